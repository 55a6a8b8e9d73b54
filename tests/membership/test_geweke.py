"""Joint-distribution tests: every kernel must leave the prior of simulated data sets alone."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro import distributions as dist

import fmodels as fm
from fmodels.models.membership.kernels import likelihood_kernels
from fmodels.models.membership.kernels.ridges import ScoreShift
from fmodels.models.membership.kernels.stretch import Stretch
from samplers.geweke import geweke_scores
from samplers.kernels.tempered import TemperedTransitions
from samplers.kernels.wrappers import Integrated
from tests.support.padded import among_absent

LARGEST_SCORE = 4.2
# The stock priors have tails in which simulated data sets overflow.
TAME = {
    "noise_var": dist.InverseGamma(5.0, 2.0),
    "membership_concentration": dist.Gamma(8.0, 2.0),
    "mean_smooth_var": dist.InverseGamma(4.0, 1.0),
    "eigen_first_shape": dist.Gamma(30.0, 20.0),
    "eigen_later_shape": dist.Gamma(20.0, 10.0),
}
VARIANTS = {
    "no covariates": {"n_features": 3, "priors": TAME},
    "mean, swapped priors": {
        "formula": "x",
        "priors": TAME
        | {
            "score": dist.Normal(0.4, 1.5),
            "effect_coef": dist.Normal(0.3, 0.5),
            "eigen_local_precision": dist.Gamma(3.0, 10.0),
            "membership": dist.Dirichlet(np.array([0.5, 2.0])),
        },
    },
    "mean and covariance": {
        "formula": "x",
        "covariance_formula": "w",
        "priors": TAME
        | {
            "effect_smooth_var": dist.InverseGamma(4.0, 1.0),
            "eigen_effect_first_shape": dist.Gamma(30.0, 20.0),
            "eigen_effect_later_shape": dist.Gamma(20.0, 10.0),
        },
    },
}


def bind(variant, **changes):
    """Five short curves; with covariates, on their own grids, one with a single value."""
    settings = {"n_basis": 3, "degree": 2, "n_eigen": 2} | VARIANTS[variant] | changes
    rng = np.random.default_rng(0)
    values, time = rng.normal(size=(5, 4)), np.linspace(0, 1, 4)
    if "formula" in settings:
        time = np.sort(rng.uniform(size=values.shape))
        values[0, 2], values[1, 1:] = np.nan, np.nan
    covariates = pd.DataFrame(rng.normal(size=(5, 2)), columns=["x", "w"])
    model = fm.MixedMembership(**settings)
    problem = model._problem(fm.Curves.from_arrays(values, time, covariates))
    target = model._target(problem)
    return target, model._full_recipe(problem, target)


def observe(target, drawn):
    data, sizes = target.args
    value = jnp.where(data.observed, drawn["value"], 0.0)
    orthonormal, root = jnp.linalg.qr(data.basis)
    rotated = (value[:, None] @ orthonormal)[:, 0]
    leftover = (value**2).sum() - (rotated**2).sum()
    data = data._replace(values=value, root=root, rotated=rotated, leftover=leftover)
    return replace(target, args=(data, sizes))


def statistics(values):
    membership, score = values["membership"], values["score"]
    return {
        "least share": membership.min(0),
        "spread of shares": membership.var(0),
        "score products": score.T @ score,
        "contrast": ((values["mean_coef"][0] - values["mean_coef"][1]) ** 2).sum(),
    }


def worst(target, kernels, **options):
    scores = geweke_scores(target, kernels, observe, statistics=statistics, **options)
    return max((score, name) for name, score in scores.items())


@pytest.mark.parametrize(
    "variant",
    [pytest.param(v, marks=[pytest.mark.slow] * (v != "mean, swapped priors")) for v in VARIANTS],
)
def test_the_sweep_keeps_the_joint_distribution(variant):
    target, recipe = bind(variant)
    plan = recipe.plan(target)
    assert plan.replaced == ()
    assert worst(target, plan.kernels, replicates=1000, sweeps=5)[0] < LARGEST_SCORE


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["no covariates", "mean and covariance"])
def test_absent_curves_change_nothing(variant):
    target, recipe = bind(variant)
    kernels = among_absent(target, recipe, map(_with_long_steps, recipe.plan(target).kernels))
    assert worst(target, kernels, replicates=1000, sweeps=5)[0] < LARGEST_SCORE


@pytest.mark.slow
def test_tempered_transitions_keep_the_joint_distribution():
    target, _ = bind("mean, swapped priors")
    kernel = TemperedTransitions(tuple(likelihood_kernels(target, reversible=True)), 3, 0.5)
    assert worst(target, [kernel], replicates=1000, sweeps=4)[0] < LARGEST_SCORE


@pytest.mark.slow
@pytest.mark.parametrize("has_jacobian", [True, False])
def test_a_long_stretch_needs_its_jacobian(has_jacobian):
    """The first steps are too short to show an error in so few curves."""

    @dataclass(frozen=True)
    class Long(Stretch):
        def move(self, target, values, shift):
            moved, log_jacobian = super().move(target, values, 20 * shift)
            return moved, jnp.where(
                jnp.isfinite(log_jacobian), has_jacobian * log_jacobian, -jnp.inf
            )

    target, _ = bind("no covariates")
    score, _ = worst(target, [Long(("mean_coef", "eigen_coef"))], replicates=1000)
    assert score < LARGEST_SCORE if has_jacobian else score > 6


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["no covariates", "mean and covariance"])
def test_each_kernel_alone_keeps_the_joint_distribution(variant):
    """Within a sweep, right kernels would wash out much of a wrong one's error."""
    target, recipe = bind(variant)
    kernels = recipe.plan(target).kernels
    for kernel in kernels:
        group = [kernel, kernel.group] if isinstance(kernel, Integrated) else [kernel]
        score = worst(target, [_with_long_steps(each) for each in group], replicates=3000)
        assert score[0] < LARGEST_SCORE, (kernel.name, score)


@pytest.mark.slow
def test_priors_outside_the_gaussian_family_fall_back_and_stay_right():
    swaps = {"mean_coef": dist.StudentT(4.0), "noise_var": dist.LogNormal(-1.0, 0.3)}
    variant = "mean, swapped priors"
    target, recipe = bind(variant, priors=VARIANTS[variant]["priors"] | swaps)
    plan = recipe.plan(target)
    assert any(isinstance(kernel, ScoreShift) for kernel in plan.kernels)
    assert worst(target, plan.kernels)[0] < LARGEST_SCORE


def _with_long_steps(kernel):
    """The kernel with a step size like the one that warm-up would reach."""

    class Tuned(type(kernel)):
        def init(self, target, values):
            tuning = super().init(target, values)
            return tuning._replace(value=jnp.asarray(0.4)) if hasattr(tuning, "value") else tuning

    return Tuned(**vars(kernel))

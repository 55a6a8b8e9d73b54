"""The joint-distribution test, on two channels with their own times and gaps."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions as dist

import fmodels as fm
from fmodels.models.registration import warping
from fmodels.models.registration.inputs import pad
from fmodels.models.registration.kernels import registration_kernels
from fmodels.models.registration.kernels.reseat import Reseat
from fmodels.models.registration.kernels.templates import CommonWarp, TemplateFit
from fmodels.models.registration.kernels.warp_hmc import WarpHMC
from samplers import Recipe
from samplers.adaptation import StepSize
from samplers.geweke import geweke_scores
from tests.support.padded import among_absent

LIMIT = 4.0
# Noisy enough for curves to change cluster often.
PRIORS = {
    "noise_var": dist.InverseGamma(6.0, 8.0),
    "scale_var": dist.InverseGamma(5.0, 0.4),
    "shift_var": dist.InverseGamma(5.0, 2.0),
}


@pytest.fixture(autouse=True)
def tuned_step_size(monkeypatch):
    cautious = WarpHMC.init

    def init(self, target, values):
        step_size = StepSize.start(jnp.full(len(values["warp"]), 0.25))
        return cautious(self, target, values)._replace(step_size=step_size)

    monkeypatch.setattr(WarpHMC, "init", init)


def make_target(**priors):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((5, 5, 2)) < 0.2, np.nan, rng.normal(size=(5, 5, 2)))
    curves = fm.Curves.from_arrays(values, time=np.sort(rng.random((5, 5))))
    model = fm.Registration(
        max_clusters=3,
        n_basis=5,
        degree=2,
        warp_steps=5,
        warp_concentration=0.8,
        priors=PRIORS | priors,
    )
    return model._target(model._problem(curves))


def observe(target, drawn):
    data, settings = target.args
    return replace(target, args=(data._replace(values=drawn["value"]), settings))


def statistics(values):
    label = values["label"]
    return {
        "n_clusters": (label[:, None] == jnp.arange(3)).any(0).sum(),
        "pairs": (label[:, None] == label).sum(),
        "own_template": values["cluster_coef"][label],
        "midpoint": values["warp"][:, :2].sum(),
    }


def worst_score(target, kernels):
    scores = geweke_scores(target, kernels, observe, statistics=statistics, replicates=2000)
    return max(scores.values())


@pytest.mark.slow
def test_sweep_keeps_the_joint_distribution():
    target = make_target()
    assert worst_score(target, registration_kernels(target, infer_count=True)) < LIMIT


@pytest.mark.slow
def test_absent_curves_change_nothing():
    target = make_target()
    kernels = registration_kernels(target, infer_count=True)
    assert worst_score(target, among_absent(target, Recipe(pad=pad), kernels)) < LIMIT


@pytest.mark.slow
def test_sweep_keeps_it_under_bounded_priors():
    target = make_target(shift=dist.Uniform(-0.5, 1.0), scale=dist.Gamma(4.0, 4.0))
    assert worst_score(target, registration_kernels(target, infer_count=True)) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("is_broken", [False, True])
def test_reseating_keeps_it_unless_a_template_is_not_integrated(monkeypatch, is_broken):
    if is_broken:
        best_fit = property(lambda fit: 0.5 * (fit.pull**2).sum((-1, -2)))
        monkeypatch.setattr(TemplateFit, "log_marginal", best_fit)
    assert (worst_score(make_target(), [Reseat()]) > LIMIT) == is_broken


@pytest.mark.slow
def test_a_lost_jacobian_is_caught(monkeypatch):
    compose = warping.compose
    monkeypatch.setattr(warping, "compose", lambda *args: (compose(*args)[0], jnp.zeros(5)))
    assert worst_score(make_target(), [CommonWarp()]) > LIMIT

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fmodels as fm
from fmodels.models.trajectory_mixture.inputs import gram_for
from samplers.adaptation import StepSize
from samplers.geweke import geweke_scores
from samplers.multilevel import Reduced, moves
from samplers.multilevel.elimination import Nested
from samplers.plan import make_plan, unchecked_plan
from tests.latent_mixture.test_geweke import LIMIT, curves
from tests.support.internals import bind, label_statistics

pytestmark = pytest.mark.slow

SETTINGS = {"n_basis": 4, "max_clusters": 3, "min_cluster_size": 2}
LINES = {"max_clusters": 3, "trajectory": "time", "random": "1"}
STUDY = {"subject": "who", "adjust": "x * time", "known": "state"}
CASES = {
    "two channels on own grids": (SETTINGS | {"tail_df": 8}, 2),
    "a given count, sticks and intercepts": (
        SETTINGS | {"n_clusters": 3, "formula": "x", "random": "1", "tail_df": 8},
        1,
    ),
    "lines with no effects": (LINES | {"random": None}, 1),
    "a Gaussian study": (LINES | STUDY | {"tail_df": 8}, 1),
    "lognormal": (LINES | {"family": "lognormal"}, 1),
    "bernoulli": (SETTINGS | {"family": "bernoulli"}, 1),
    "censored": (LINES | {"family": "censored", "bounds": (-0.5, 1), "formula": "x"}, 1),
    "ordinal": (LINES | {"family": "ordinal", "bounds": (1, 4), "random": None}, 1),
    "poisson, in a study": (LINES | STUDY | {"family": "poisson", "exposure": "days"}, 1),
    "negative binomial": (LINES | {"family": "negative_binomial", "n_clusters": 3}, 1),
    "zero-inflated beside Gaussian": (LINES | {"family": {"0": "zero_inflated"}}, 2),
}


@pytest.fixture(autouse=True)
def long_steps(monkeypatch):
    """The test has no warm-up, and short steps would hide a fault."""
    usual = StepSize.start
    monkeypatch.setattr(StepSize, "start", lambda value: usual(jnp.maximum(value, 0.25)))


def bound(case):
    (settings, n_channels), rng = CASES[case], np.random.default_rng(0)
    model, noise = fm.TrajectoryMixture(**settings), curves(n_channels, own_grids=True)
    table = noise.covariates.assign(
        who=list("aabcdde"), state=["ill", *[None] * 4, "well", None], days=rng.uniform(1, 2, 7)
    )
    target, recipe = bind(model, model._plausible(replace(noise, covariates=table)))
    data, constants = target.args
    # Wide priors would give counts in the millions.
    return replace(target, args=(data, replace(constants, scale=np.ones(n_channels) / 2))), recipe


def observe(target, drawn):
    data, settings = target.args
    data = data._replace(values=1.0 * drawn["value"] * data.observed)
    if settings.is_normal:
        is_log = settings.channels[0].family == "lognormal"
        working = jnp.log(drawn["value"]) if is_log else drawn["value"]
        n_levels = settings.has_effects + settings.has_subjects
        gram = gram_for(data, n_levels, working, 1.0 * data.observed, jnp)
        data = data._replace(guide=data.guide._replace(gram=gram))
    return replace(target, args=(data, settings))


def statistics(values):
    label = values["label"]
    return label_statistics(label, 3) | {"own level": values["cluster_mean"][label, 0, 0]}


def scores(target, kernels):
    return geweke_scores(target, kernels, observe, statistics=statistics, replicates=3000, sweeps=8)


@pytest.mark.parametrize("case", CASES)
def test_sweep_keeps_the_joint_distribution(case):
    target, recipe = bound(case)
    with jax.enable_x64():
        plan = make_plan(target, recipe.kernels, recipe.start, edited=False)
    assert not plan.replaced
    found = scores(target, plan.kernels)
    assert max(found.values()) < LIMIT, found


def test_it_fails_without_the_determinant_of_the_effects(monkeypatch):
    target, recipe = bound("two channels on own grids")
    monkeypatch.setattr(Reduced, "log_det", lambda self: jnp.zeros(len(self.gram)))
    kernels = unchecked_plan(target, recipe.kernels).kernels
    assert 2 * LIMIT < max(scores(target, kernels).values()) < np.inf


def test_it_fails_without_the_jacobian_of_the_levels(monkeypatch):
    target, recipe = bound("bernoulli")
    monkeypatch.setattr(Nested, "log_jacobian", lambda self: 0.0)
    assert 2 * LIMIT < max(scores(target, recipe.kernels[:1]).values()) < np.inf


def test_it_fails_when_the_surrogate_has_the_last_word(monkeypatch):
    target, recipe = bound("bernoulli")
    monkeypatch.setattr(moves, "metropolis", lambda key, log_ratio, new, old: (new, 1.0))
    transported = [each for each in recipe.kernels if isinstance(each, moves.Transported)]
    assert 2 * LIMIT < max(scores(target, transported).values()) < np.inf

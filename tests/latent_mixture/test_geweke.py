from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import fmodels as fm
from fmodels.components import Projection
from fmodels.models.latent_mixture.kernels.clusters import ClusterDraw
from samplers.geweke import geweke_scores
from samplers.kernels.wrappers import Redrawn
from samplers.mixtures import jumps
from samplers.mixtures.label_priors import IntegratedWeights
from samplers.plan import make_plan
from tests.support.internals import label_statistics
from tests.support.padded import among_absent

# Each score is the largest of up to eight normal variables, and there are about twenty scores.
LIMIT = 4.2
SETTINGS = {
    "n_scores": 2,
    "slope_weight": 0,
    "contrast": False,
    "n_basis": 4,
    "max_clusters": 3,
    "min_cluster_size": 2,
    "cluster_cost": 0,
    "shrinkage": 3,
}


def curves(n_channels=1, own_grids=False):
    rng = np.random.default_rng(0)
    time = np.sort(rng.uniform(size=(7, 4)), axis=1) if own_grids else np.linspace(0, 1, 4)
    values = rng.normal(size=(7, 4, n_channels))
    values[0, 2:, 0] = values[1, 1] = np.nan
    return fm.Curves.from_arrays(values, time, pd.DataFrame({"x": rng.normal(size=7)}))


def observe(target, drawn):
    data, settings = target.args
    values = drawn["value"] * data.observed
    projection = Projection.of(data.components, values, len(settings.common_root), jnp)
    return replace(target, args=(data._replace(values=values, projection=projection), settings))


def partition_statistics(values):
    label = values["label"]
    return label_statistics(label, 3) | {
        "own size": (label == label[:, None]).sum(1),
        "own cluster_root": values["cluster_root"][label, 0, 0],
        "log spread": jnp.log(values["spread"]).sum(),
    }


def varied_modes():
    """The search finds one cluster in noise, which would leave the jumps nowhere to go."""
    rng, counts = np.random.default_rng(1), np.array([1, 2, 2, 3])
    used = np.arange(3) < counts[:, None, None]
    shares = used * rng.uniform(0.1, 1, (4, 7, 3))
    return {
        "mode_log_chances": np.log([0.1, 0.4, 0.2, 0.3]),
        "mode_counts": counts,
        "mode_log_shares": np.log(np.where(used, shares / shares.sum(2, keepdims=True), 1)),
        "mode_log_scales": rng.normal(0, 0.3, shares.shape),
    }


def scores(model, data, choose=lambda kernels: kernels, padded=False):
    problem = model._problem(data)
    problem = replace(problem, estimates=problem.estimates | varied_modes())
    target = model._target(problem)
    recipe = model.recipe(problem, target)
    with jax.enable_x64():
        plan = make_plan(target, recipe.kernels, recipe.start, edited=False)
    assert not plan.replaced
    options = {"statistics": partition_statistics, "replicates": 4000, "sweeps": 8}
    kernels = among_absent(target, recipe, plan.kernels) if padded else choose(plan.kernels)
    return geweke_scores(target, kernels, observe, **options)


CASES = {"two channels with gaps": (fm.LatentMixture(**SETTINGS), curves(2))}
SLOW_CASES = {
    "sticks and repulsion on own grids": (
        fm.LatentMixture(**SETTINGS, formula="x", repulsion=2),
        curves(own_grids=True),
    ),
    "a given count, by shape, in a cycle": (
        fm.LatentMixture(**SETTINGS, n_clusters=3, shape_only=True, period=1.25),
        curves(2),
    ),
    "clusters of one curve, on five scores": (
        fm.LatentMixture(**SETTINGS | {"n_scores": 5, "min_cluster_size": 1, "cluster_cost": 0.5}),
        curves(2),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*CASES, *SLOW_CASES])
def test_sweep_keeps_the_joint_distribution(name):
    found = scores(*(CASES | SLOW_CASES)[name])
    assert max(found.values()) < LIMIT, found


@pytest.mark.slow
@pytest.mark.parametrize("name", [*CASES, "sticks and repulsion on own grids"])
def test_absent_curves_change_nothing(name):
    found = scores(*(CASES | SLOW_CASES)[name], padded=True)
    assert max(found.values()) < LIMIT, found


def only_jumps(kernels):
    return [Redrawn(kernels[0].kernel, kernels[0].group)]


@pytest.mark.slow
def test_jumps_alone_keep_it_too():
    found = scores(*CASES["two channels with gaps"], only_jumps)
    assert max(found.values()) < LIMIT, found


@pytest.mark.slow
def test_jumps_fail_without_their_proposal_density(monkeypatch):
    def explain(*args):
        log_q, matched = honest(*args)
        return jnp.where(jnp.isfinite(log_q), 0.0, log_q), matched

    honest = jumps._explain
    monkeypatch.setattr(jumps, "_explain", explain)
    found = scores(*CASES["two channels with gaps"], only_jumps)
    assert 2 * LIMIT < max(found.values()) < np.inf


@pytest.mark.slow
def test_a_cluster_draw_that_ignores_the_spreads_fails(quick_compile):
    @dataclass(frozen=True)
    class Unweighted(ClusterDraw):
        def step(self, key, target, values, tuning):
            return super().step(key, target, values | {"spread": jnp.ones(7)}, tuning)

    model, data = CASES["two channels with gaps"]
    target = model._target(model._problem(data))
    broken = Unweighted((), IntegratedWeights.of(target))
    found = geweke_scores(target, [broken], observe, replicates=6000, sweeps=1)
    assert 2 * LIMIT < max(found.values()) < np.inf

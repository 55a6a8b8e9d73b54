"""The autoregression against a dense Gaussian, and the kernels against the prior."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import fmodels as fm
from fmodels.models.local_mixture.departure import ResidualGP
from fmodels.models.local_mixture.distributions import AutoregressiveNormal
from fmodels.models.local_mixture.inputs import Estimates
from fmodels.models.local_mixture.kernels import LumpedPaths, read_lumped_clusters
from samplers.geweke import geweke_scores
from samplers.semi_markov.kernels import RunMoves, UnitPaths
from tests.local.test_geweke import statistics
from tests.support.editing import edited

LIMIT = 4.2
CURVES, SERIES = {"n_basis": 12, "degree": 1}, {"series": True, "partition_order": 2}


def bind(settings):
    """Seven gappy curves of two channels in five bundles, with strongly correlated errors."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(7, 10, 2))
    values[rng.random(values.shape) < 0.15] = np.nan
    time = np.linspace(0, 1, 10) if "series" in settings else np.sort(rng.random((7, 10)))
    model = fm.LocalMixture(**settings, max_clusters=5, cluster_cost=0.05)
    problem = model._problem(fm.Curves.from_arrays(values, time))
    known = problem.estimates
    changes = {
        "bundle": np.array([0, 1, 0, 2, 3, 4, 3]),
        "label": known["label"][:, :5],
        "reference": known["reference"][..., :5],
        "parts": np.tile([0.3, 2, 3.0, 1.0], (2, 1, 1)),
    }
    problem = replace(problem, estimates=known | changes)
    target = model._target(problem)
    return problem, target, model._full_recipe(problem, target)


def observe(target, drawn):
    data, settings = target.args
    return replace(target, args=(data.observing(drawn["value"] * data.observed, jnp), settings))


def scores(target, kernels, **length):
    return geweke_scores(target, kernels, observe, statistics=statistics, **length)


def test_first_order_noise_is_the_dense_gaussian():
    """An exponential correlation is Markov, so nothing is lost by looking back only a little."""
    time, seen = np.linspace(0, 1, 9)[None], np.arange(9)[None] != 4
    departure = ResidualGP(np.array([[0.3, 0, 2.0, 0.0]]), np.array([1.0, 2.0]), np.array([0, 1.0]))
    weights = departure.weights(time, seen, np.arange(9)[None], 2)[:, :, None]
    values = np.random.default_rng(0).normal(size=(1, 9, 1))
    data = bind(SERIES)[1].args[0]._replace(values=values, whitening=weights)
    with jax.enable_x64():
        found = AutoregressiveNormal(data, 0 * values, np.array([1.5])).log_prob(values)
    dense = stats.multivariate_normal(cov=1.5 * departure.smooth(time[seen], time[seen]))
    assert float(found[0]) == pytest.approx(dense.logpdf(values[seen, 0]))


@pytest.mark.slow
@pytest.mark.parametrize("settings", [CURVES, SERIES])
def test_the_whole_sweep_keeps_the_prior(settings):
    problem, target, recipe = bind(settings)
    assert Estimates.of(problem).lags >= 2
    assert (target.args[0].gram[:, :, 2:] < 0).any()
    found = scores(target, recipe.kernels, replicates=600, sweeps=3)
    assert max(found.values()) < LIMIT, found


@pytest.mark.slow
@pytest.mark.parametrize("kind", [RunMoves, UnitPaths, LumpedPaths])
def test_each_move_of_the_labels_keeps_it_alone(kind):
    _, target, recipe = bind(CURVES)
    kernels = [kernel for kernel in recipe.kernels if type(kernel) is kind]
    found = scores(target, [*kernels, recipe.kernels[0]], replicates=2000, sweeps=4)
    assert max(v for v in found.values() if np.isfinite(v)) < LIMIT, found


@pytest.mark.slow
def test_lumped_paths_keep_it_in_the_blocks_of_an_accelerator():
    _, target, recipe = bind(CURVES)
    kernels = [LumpedPaths(read_lumped_clusters, blocks=2), recipe.kernels[0]]
    found = scores(target, kernels, replicates=2000, sweeps=4)
    assert max(v for v in found.values() if np.isfinite(v)) < LIMIT, found


@pytest.mark.slow
def test_lumped_paths_fail_without_their_accept_step():
    @dataclass(frozen=True)
    class Uncorrected(LumpedPaths):
        def _own_excess(self, target, values):
            return None

    found = scores(bind(CURVES)[1], [Uncorrected(read_lumped_clusters)], sweeps=3)
    assert LIMIT < max(found.values()) < np.inf


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning")
def test_an_edited_cost_is_the_one_that_is_sampled():
    curves = fm.Curves.from_arrays(np.random.default_rng(0).normal(size=(4, 5)))
    function = edited(fm.LocalMixture().model, ("-settings.cluster_cost *", "-2.0 *"))
    models = {"model": function, "cluster_cost": 0}, {"cluster_cost": 2}, {"cluster_cost": 0}
    counts = [
        fm.LocalMixture(**each).fit(curves, draws=2000, progress=False)._partitions.counts.mean()
        for each in models
    ]
    assert counts[0] == pytest.approx(counts[1], abs=0.05)
    assert counts[2] > counts[1] + 0.15

"""Each block move, on its own, against enumeration."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import fmodels as fm
from fmodels.data.basis import BSplines
from fmodels.models.local.kernels import BandedCoefDraw
from fmodels.models.local.kernels.series_clusters import read_series_clusters
from fmodels.models.local.kernels.spline_clusters import SplineClusters, read_spline_clusters
from samplers import GaussianDraw
from samplers.compiling import lowered_for_options, options
from samplers.semi_markov import blocks
from samplers.semi_markov.kernels import CorrectedUnitPaths, RunMoves, UnitPaths
from samplers.starts import start_state
from tests.local import enumeration as exact

SERIES = np.array([[1.1, 1.3, 0.9, 0.4], [1.4, 1.0, -1.2, -0.8], [-0.9, -0.2, -0.6, 1.0]])
CURVES = np.array(
    [
        [0.1, 1.0, 1.3, 1.0, 1.6, 1.9, 1.2],
        [0.2, 0.6, 1.1, 0.4, 0.3, -0.4, -0.9],
        [-1.0, -0.9, -0.4, 0.2, 0.3, -0.8, -0.6],
    ]
)
COEF = (-1.0, 0.9)
TOLERANCE = 0.025


def bind(model, values):
    return model._target(model._problem(fm.Curves.from_arrays(values)))


@cache
def series_case():
    """Pitman-Yor, with unknown variances."""
    model = fm.LocalSeries(
        partition_order=2,
        persistence_order=1,
        concentration=0.7,
        discount=0.3,
        standardize=False,
        fixed={"level": 0, "level_var": 1, "typical_var": 0.3, "persistence_coef": COEF},
    )
    variances = stats.invgamma(4, scale=1.2).ppf((np.arange(400) + 0.5) / 400)
    likelihood = exact.series_likelihood(
        SERIES, lambda y: np.mean([exact.normal_cluster(var)(y) for var in variances])
    )
    return bind(model, SERIES), exact.Prior((4, 3), (2, 1), COEF, 0.7, 0.3).posterior(likelihood)


@cache
def curve_case():
    known = {"noise_var": 0.4, "coef_var": 0.5, "autoregression": 0.9}
    model = fm.LocalClustering(
        n_basis=4, standardize=False, fixed=known | {"persistence_coef": COEF}
    )
    likelihood = exact.curve_likelihood(CURVES, BSplines(4)(np.linspace(0, 1, 7)), **known)
    return bind(model, CURVES), exact.Prior((4, 3), (3, 3), COEF).posterior(likelihood)


def run_alone(target, kernels, sweeps, **start):
    """The co-clustering and the mean stays under these kernels and no others."""

    def chain(target, values):
        def sweep(values, key):
            for kernel, own in zip(kernels, jax.random.split(key, len(kernels)), strict=True):
                values = kernel.step(own, target, values, ())[0]
            return values, (values["label"], values["stay"])

        return jax.lax.scan(sweep, values, jax.random.split(jax.random.key(0), sweeps))[1]

    with jax.enable_x64():
        first = start_state(
            target, lambda _: {"label": 0, "stay": 0} | start, np.random.default_rng(0)
        )
        program = lowered_for_options(chain, target, first).compile(options())
        labels, stays = map(np.asarray, program(target, first))
    return exact.together(labels).mean(0), stays.mean(0)


def largest_error(found, expected):
    return max(np.abs(a - b).max() for a, b in zip(found, expected, strict=True))


def test_unit_paths_on_curves():
    target, expected = curve_case()
    found = run_alone(target, [BandedCoefDraw(), UnitPaths(read_spline_clusters)], 30_000)
    assert largest_error(found, expected) < TOLERANCE


@pytest.mark.parametrize("n_blocks", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_blocks_of_paths_on_curves(n_blocks):
    target, expected = curve_case()
    kernels = [BandedCoefDraw(), UnitPaths(read_spline_clusters, blocks=n_blocks)]
    assert largest_error(run_alone(target, kernels, 60_000), expected) < TOLERANCE


@pytest.mark.slow
def test_blocks_that_ignore_each_others_paths_are_caught(monkeypatch):
    def only_possible(*arguments):
        return jnp.where(jnp.isfinite(honest(*arguments)), 0.0, -jnp.inf)

    honest = blocks._log_weight
    monkeypatch.setattr(blocks, "_log_weight", only_possible)
    target, expected = curve_case()
    kernels = [BandedCoefDraw(), UnitPaths(read_spline_clusters, blocks=1)]
    assert largest_error(run_alone(target, kernels, 20_000), expected) > 3 * TOLERANCE


def test_the_label_update_as_printed_is_caught(monkeypatch):
    """Without the coefficients' prior at k and k + 1, the posterior is another one."""
    monkeypatch.setattr(SplineClusters, "_parent_scores", lambda self, coef, counts: 0 * counts)
    target, expected = curve_case()
    found = run_alone(target, [BandedCoefDraw(), UnitPaths(read_spline_clusters)], 10_000)
    assert largest_error(found, expected) > 3 * TOLERANCE


@pytest.mark.slow
def test_split_merge_on_curves():
    target, expected = curve_case()
    kernels = [BandedCoefDraw(), RunMoves(read_spline_clusters, ("cluster_coef",), 6, 0)]
    # Alone, this move redraws stays only when a split or merge is accepted, so it needs longer.
    assert largest_error(run_alone(target, kernels, 100_000), expected) < TOLERANCE


@pytest.mark.slow
def test_split_merge_on_series():
    target, expected = series_case()
    kernels = [RunMoves(read_series_clusters, ("cluster_mean", "cluster_var"), 6, 0)]
    assert largest_error(run_alone(target, kernels, 25_000), expected) < TOLERANCE


@pytest.mark.parametrize("rounds", [pytest.param((3, 0), marks=pytest.mark.slow), (0, 3)])
def test_swapping_who_is_held(rounds):
    target, _ = series_case()
    labels = np.array([[0, 0, 0], [0, 0, 1], [0, 1, 1], [0, 1, 1]])
    prior = exact.Prior((4, 3), (2, 1), COEF, 0.7, 0.3)
    expected = prior.posterior(lambda candidate: float((candidate == labels).all()))
    kernels = [RunMoves(read_series_clusters, ("cluster_mean", "cluster_var"), 0, *rounds)]
    assert largest_error(run_alone(target, kernels, 20_000, label=labels), expected) < TOLERANCE


@pytest.mark.parametrize(
    ("orders", "persistence", "kernel"),
    [
        ((1, 0), 0.6, UnitPaths),
        ((2, 6), (0.8, -1.0), UnitPaths),
        pytest.param((4, 0), 0.3, CorrectedUnitPaths, marks=pytest.mark.slow),
        pytest.param((2, 6), (0.8, -1.0), partial(UnitPaths, blocks=1), marks=pytest.mark.slow),
        pytest.param((1, 0), 0.6, partial(CorrectedUnitPaths, blocks=1), marks=pytest.mark.slow),
    ],
)
def test_unit_paths_on_series(orders, persistence, kernel):
    values = np.array([[1.0, 0.8, -1.0, 0.3, 1.2, 0.1, -0.5], [0.9, -0.6, -0.8, 0.5, -1.0, 0, 0.6]])
    site = "persistence_coef" if orders[1] else "persistence"
    model = fm.LocalSeries(
        partition_order=orders[0],
        persistence_order=orders[1],
        standardize=False,
        fixed={"level": 0, "level_var": 1, "cluster_var": 0.4, site: persistence},
    )
    likelihood = exact.series_likelihood(values, exact.normal_cluster(0.4))
    expected = exact.Prior((7, 2), orders, persistence).posterior(likelihood)
    kernels = [GaussianDraw("cluster_mean"), kernel(read_series_clusters)]
    # A block of all the units is seldom accepted, so it needs longer.
    found = run_alone(bind(model, values), kernels, 200_000 if kernels[1].blocks else 30_000)
    assert largest_error(found, expected) < TOLERANCE

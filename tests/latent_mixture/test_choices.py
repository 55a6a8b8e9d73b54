"""What is settled before sampling. Nothing here compiles a sweep."""

import numpy as np
import pytest

import fmodels as fm
from fmodels.models.latent_mixture.designs import bump_curves
from fmodels.models.latent_mixture.inputs import Estimates
from tests.support.cases import simulated
from tests.support.compiles import compilations


def likeliest_partition(curves, **settings):
    modes = Estimates.of(fm.LatentMixture(**settings)._problem(curves)).modes
    return modes.log_shares[0, :, : modes.counts[0]].argmax(1)


@pytest.mark.parametrize("n_curves", [20, 60, 200])
def test_gaussian_curves_make_one_cluster(n_curves):
    curves, _ = bump_curves(n_curves=n_curves, n_points=40, height=0, seed=n_curves)
    assert likeliest_partition(curves).max() == 0


def test_shape_only_sees_past_levels():
    rng, time, rows = np.random.default_rng(0), np.linspace(0, 1, 20), np.arange(40)[:, None]
    level, shape = rows % 2, rows // 20
    values = 30 * level + shape * np.sin(6 * time) + 0.1 * rng.normal(size=(40, 20))
    curves = fm.Curves.from_arrays(values + rng.normal(size=(40, 1)), time)
    assert fm.adjusted_rand_index(likeliest_partition(curves, shape_only=True), shape[:, 0]) == 1
    assert fm.adjusted_rand_index(likeliest_partition(curves), (2 * level + shape)[:, 0]) == 1


def test_units_and_given_choices_change_nothing():
    curves, _ = simulated("repulsive_sim")
    problem = fm.LatentMixture()._problem(curves)
    moved = fm.Curves.from_arrays(
        curves.values * [1e-6, 1, 1e3, 7] + [0, 1e4, -5, 1], 60 * curves.shared_grid + 1990
    )
    again = fm.LatentMixture(**dict(problem.settings))._problem(curves)
    for other in (fm.LatentMixture()._problem(moved), again):
        assert other.settings == problem.settings
        for name in ("common_cov", "separation", "mode_log_shares"):
            np.testing.assert_allclose(other.estimates[name], problem.estimates[name], atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_clusters": 13}, "12 curves cannot make 13 clusters"),
        ({"n_clusters": 3, "min_cluster_size": 5}, "at least 5"),
        ({"n_clusters": 3, "max_clusters": 2}, "exceeds max_clusters"),
        ({"n_scores": 9}, "exceeds the 6 components"),
        ({"formula": "age"}, "covariate"),
        ({"period": -1}, "period=-1"),
        ({"draw": 5}, "Did you mean 'draws'"),
        ({"chains": 0}, "chains=0"),
    ],
)
def test_bad_settings_are_refused_before_compiling(settings, message):
    curves, _ = bump_curves(n_curves=12, n_points=6)
    with compilations() as compiled, pytest.raises(fm.InputError, match=message):
        fm.cluster(curves, **settings)
    assert not compiled

import numpy as np
import pytest
from jax import enable_x64
from scipy import stats

import fmodels as fm
from fmodels.models.trajectory_mixture.distributions import NegativeBinomial


def mean(time, group):
    return 10 * np.exp(-(((time - 12 - 5 * group) / 2.5) ** 2) / 2)


@pytest.mark.slow
def test_bands_from_three_visits_cover():
    inside = []
    for rng in map(np.random.default_rng, range(3)):
        time = rng.uniform(9, 23, (150, 1)) + np.arange(3)
        values = rng.normal(mean(time, rng.integers(2, size=(150, 1))) + rng.normal(size=(150, 1)))
        fit = fm.cluster(fm.Curves.from_arrays(values, time), n_clusters=2, progress=False)
        assert fit.converged
        for _, band in fit.cluster_curves().groupby("cluster"):
            truth = mean(band["time"], band["time"][band["mean"].idxmax()] > 14.5)
            inside.append(truth.between(band["lower"], band["upper"]).mean())
    assert np.mean(inside) > 0.85


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"trajectory": "age"}, "in time alone"), ({"trajectory": "time", "n_basis": 5}, "n_basis")],
)
def test_impossible_trajectories_are_refused(settings, message):
    with pytest.raises(fm.InputError, match=message):
        fm.TrajectoryMixture(**settings)


def test_the_negative_binomial_is_scipys():
    counts, size = np.array([0, 1, 7, 5000])[:, None, None], np.array([0.05, 3, 1e5])
    means = np.array([[1e-8], [2.0], [4000.0]])
    with enable_x64():
        found = NegativeBinomial(means, size).log_prob(counts)
    expected = stats.nbinom.logpmf(counts, size, size / (size + means))
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-8)

"""Calibration on the paper's design."""

import numpy as np
import pytest

import fmodels as fm
from fmodels.models.spline_mixture.designs import clustered_curves
from tests.support.cases import simulated

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning")]


def test_defaults_recover_the_clusters_and_converge():
    curves, truth = simulated("repulsive_sim")
    sets = [(curves, truth), *(clustered_curves(seed=seed) for seed in range(10, 14))]
    fits = [fm.RepulsiveMixture().fit(curves, progress=False) for curves, _ in sets]
    scores = [
        fm.adjusted_rand_index(fit.labels, truth["label"])
        for fit, (_, truth) in zip(fits, sets, strict=True)
    ]
    print("ARI", scores, "converged", [fit.converged for fit in fits])
    assert np.mean(scores) >= 0.9
    assert all(fit.converged for fit in fits)
    moved = fm.RepulsiveMixture().fit(
        curves.with_values(1000 * curves.values + 1e6), progress=False
    )
    assert np.abs(moved.coclustering - fits[0].coclustering).max() < 0.02


@pytest.mark.parametrize("kind", [fm.RepulsiveMixture, fm.ProductPartition])
def test_informative_covariates_help_and_noise_does_little_harm(kind):
    def mean_rand(formula):
        scores = []
        for seed in range(8):
            curves, truth = clustered_curves(
                sizes=(12, 12, 12), n_channels=1, between_var=150, seed=seed
            )
            model = kind(formula=formula, n_basis=7, clamped=False, max_clusters=10)
            fit = model.fit(curves, chains=1, warmup=300, draws=700, progress=False)
            scores.append(
                np.mean([fm.rand_index(z, truth["label"]) for z in fit._draws("label")[::10]])
            )
        return np.mean(scores)

    plain, informed, misled = map(mean_rand, (None, "x + group", "noise + coin"))
    print(kind.name, "Rand: none", plain, "informative", informed, "noise", misled)
    assert informed > plain + 0.03
    assert misled > plain - 0.03

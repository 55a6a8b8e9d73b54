"""Default fits of the two designs: the stored draws of each, then fresh ones."""

import numpy as np
import pytest

import fmodels as fm
from fmodels.models.registration.alignment import knots_of, warp_times
from fmodels.models.registration.designs import mild_warps, strong_warps
from fmodels.results.agreement import classification_rate
from tests.support.cases import simulated

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning")]


def assert_five_clusters(fit, label):
    for chain in fit.idata.posterior["label"].to_numpy():
        assert np.mean([classification_rate(label, draw) for draw in chain[::10]]) >= 0.98
    assert fit.cluster_count.idxmax() == 5


def test_stored_paper_simulation_converges():
    curves, truth = simulated("registration_sim")
    fit = fm.Registration().fit(curves, progress=False)
    assert_five_clusters(fit, truth["label"])
    assert fit.converged


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("n_points", [30, 10])
def test_fresh_paper_simulations(n_points, seed):
    curves, truth = mild_warps(n_points=n_points, seed=seed)
    assert_five_clusters(fm.Registration().fit(curves, progress=False), truth["label"])


def test_stored_strong_warps():
    curves, truth = simulated("strong_warps")
    fit = fm.Registration(n_clusters=4).fit(curves, progress=False)
    assert fm.adjusted_rand_index(truth["label"], fit.labels) >= 0.9


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_fresh_strong_warps(seed):
    curves, truth = strong_warps(seed=seed)
    fit = fm.Registration(n_clusters=4).fit(curves, progress=False)
    assert fm.adjusted_rand_index(truth["label"], fit.labels) >= 0.9
    true = warp_times(knots_of(truth["warp"]), curves.time)
    assert np.std(fit.registered().time - true) < 0.5 * np.std(curves.time - true)

"""Default fits of problems of the paper's size."""

import pytest
from numpyro import distributions as dist

import fmodels as fm
from fmodels.models.local.designs import merging_curves, merging_series
from tests.support.cases import simulated

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning")]
SHORT = {"chains": 1, "warmup": 150, "draws": 300, "progress": False}


def stored(name):
    curves, truth = simulated(name)
    return curves, truth.pivot(index=truth.columns[1], columns="curve", values="label").to_numpy()


def test_series_chains_agree_and_find_the_truth():
    curves, truth = stored("local_series_sim")
    fit = fm.LocalSeries().fit(curves, progress=False)
    assert fit.converged
    assert fit.ari(truth)["ari"].mean() > 0.95


def test_curve_chains_agree_and_find_the_truth():
    curves, truth = stored("local_sim")
    fit = fm.LocalClustering(n_basis=20).fit(curves, progress=False)
    assert fit.converged
    assert fit.ari(truth)["rand"].mean() >= 0.97


@pytest.mark.parametrize("seed", range(1, 5))
@pytest.mark.parametrize(
    ("model", "design"),
    [
        (fm.LocalClustering(n_basis=20), merging_curves),
        (fm.LocalSeries(), merging_series),
    ],
    ids=["curves", "series"],
)
def test_fresh_draws(model, design, seed):
    curves, truth = design(seed=seed)
    assert model.fit(curves, **SHORT).ari(truth["label"])["rand"].mean() >= 0.97


def test_the_papers_priors_keep_groups_apart_throughout():
    """The reason for the default priors. One short chain may not get there."""
    curves, truth = stored("local_sim")
    priors = {"persistence_coef": dist.Normal(0.0, 1.0), "coef_var": dist.InverseGamma(1.0, 1.0)}
    fit = fm.LocalClustering(n_basis=20, concentration=1.0, priors=priors).fit(
        curves, progress=False
    )
    assert fit.ari(truth)["rand"].mean() < 0.9

"""Swapped priors and edited functions change the posterior as they should."""

import numpy as np
import pytest
from numpyro import distributions as dist
from scipy import stats

import fmodels as fm
from fmodels.models.local import model as stock
from tests.local import enumeration as exact
from tests.support.editing import edited

pytestmark = pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning")

VALUES = np.array([[1.1, 1.3, 0.9], [1.4, -0.2, -1.4], [-0.9, -0.5, 2.8]])
QUANTILES = (np.arange(500) + 0.5) / 500
KNOWN = {"level": 0, "level_var": 1, "grand_mean": 0, "grand_var": 1, "typical_var": 1}


def check(model, cluster, persistence):
    # One sweep in twenty is an effective draw, so the tolerance is over three standard errors.
    fit = model.fit(fm.Curves.from_arrays(VALUES), chains=2, draws=30000, progress=False)
    prior = exact.Prior((3, 3), (1, 0), persistence)
    expected = prior.posterior(exact.series_likelihood(VALUES, cluster))[0]
    unedited = prior.posterior(exact.series_likelihood(VALUES, exact.normal_cluster(0.1)))[0]
    assert np.abs(fit.coclustering - expected).max() < 0.03 < np.abs(unedited - expected).max() / 3
    return fit.plan


@pytest.mark.slow
def test_a_swapped_variance_prior():
    model = fm.LocalSeries(
        standardize=False,
        priors={"cluster_var": dist.LogNormal(0.0, 0.6)},
        fixed=KNOWN | {"persistence": 0.5},
    )
    variances = stats.lognorm(0.6).ppf(QUANTILES)
    plan = check(model, lambda y: np.mean([exact.normal_cluster(v)(y) for v in variances]), 0.5)
    assert plan.kernels_for("label") == ("RunMoves", "UnitPaths")
    assert "NUTS" in plan.kernels_for("cluster_var")


def test_heavy_tailed_noise():
    function = edited(
        stock.local_series, ("likelihood = dist.Normal(", "likelihood = dist.StudentT(2.0, ")
    )
    fixed = KNOWN | {"persistence": 0.5, "cluster_var": 0.1}
    means = stats.norm.ppf(QUANTILES)[:, None]
    plan = check(
        fm.LocalSeries(model=function, standardize=False, fixed=fixed),
        lambda y: stats.t.pdf(y, 2, means, 0.1**0.5).prod(1).mean(),
        0.5,
    )
    assert plan.kernels_for("label") == ("CorrectedRunMoves", "CorrectedUnitPaths")


@pytest.mark.slow
def test_swaps_cost_the_curve_model_only_the_kernels_they_touch():
    priors = {"persistence_coef": dist.Laplace(0.0, 1.0), "coef_var": dist.HalfNormal(1.0)}
    model = fm.LocalClustering(
        n_basis=4, priors=priors | {"noise_var": dist.InverseGamma(3.0, 1.0)}
    )
    problem = model._problem(fm.Curves.from_arrays(VALUES))
    target = model._target(problem)
    plan = model._full_recipe(problem, target).plan(target)
    assert {step.sites for step in plan.replaced} == {("persistence_coef",), ("coef_var",)}
    assert plan.kernels_for("persistence_coef") == ("CarriedStays", "NUTS")

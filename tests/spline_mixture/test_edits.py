"""Edited models against importance sampling, which shares no code with the package."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gammaln

import fmodels as fm
from tests.support.cases import TOLERANCE
from tests.support.editing import edited

pytestmark = pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning")
TIME = np.linspace(0, 1, 5)
BASIS = np.column_stack([1 - TIME, TIME])
VALUES = np.array(
    [
        [-0.9, -0.3, 0.1, 0.5, 0.8],
        [-0.6, -0.5, 0.2, 0.3, -2.4],
        [0.3, 0.1, 0, -0.1, -0.4],
        [0.9, 0.4, 0.1, -0.6, -0.9],
    ]
)
X = np.array([-1.0, -0.5, 1.0, 1.5])
CURVES = fm.Curves.from_arrays(VALUES, TIME, pd.DataFrame({"x": X}))
FIXED = {
    "intercept_mean": 0,
    "intercept_var": 0.1,
    "noise_var": 0.2,
    "grand_coef": 0,
    "smooth_scale": 0.5,
}
SETTINGS = {
    "n_basis": 2,
    "degree": 1,
    "max_clusters": 2,
    "max_cluster_sd": 0.6,
    "standardize": False,
}
LABELLINGS = np.array(list(itertools.product(range(2), repeat=4)))

MODELS = {
    "dirichlet": lambda **given: fm.RepulsiveMixture(repulsion=0.05, **given),
    "sticks": lambda **given: fm.RepulsiveMixture(repulsion=0.05, formula="x", **given),
    "partition": lambda **given: fm.ProductPartition(formula="x", **given),
}
EDITS = {
    "none": [],
    "half-Cauchy": [("dist.InverseGamma(1.0, smooth_scale)", "dist.HalfCauchy(0.05)")],
    "Student-t": [("dist.Normal(mean, noise_sd)", "dist.StudentT(3.0, mean, noise_sd)")],
    "hyperparameter": [
        (
            "    # What all clusters share.",
            "    room = numpyro.sample('room', dist.LogNormal(0.0, 0.5))",
        ),
        ("dist.Uniform(0.0, settings.max_cluster_sd)", "dist.HalfNormal(room * jnp.ones(1))"),
    ],
}


def label_prior(kind, rng, size):
    """(draw, labelling), up to a constant."""
    if kind == "sticks":
        first = stats.logistic.cdf(rng.normal(0, 2, (size, 2)) @ np.stack([np.ones(4), X]))
        return np.where(LABELLINGS == 0, first[:, None], 1 - first[:, None]).prod(2)
    sizes = np.stack([(slot == LABELLINGS).sum(1) for slot in range(2)])
    if kind == "dirichlet":
        return np.exp(gammaln(sizes + 0.5).sum(0))
    factors = [
        [
            np.exp(gammaln(len(x))) * stats.multivariate_normal(cov=np.eye(len(x)) + 10).pdf(x)
            for x in (X[z == 0], X[z == 1])
            if len(x)
        ]
        for z in LABELLINGS
    ]
    return np.array([np.prod(each) for each in factors])


def reference(kind, edit, size=150_000, inner=3):
    """The posterior co-clustering, and the mean of the first curve's `cluster_sd`."""
    rng = np.random.default_rng(1)
    variance = (
        np.abs(0.05 * rng.standard_cauchy((size, 2)))
        if edit == "half-Cauchy"
        else 0.5 / rng.gamma(1, size=(size, 2))
    )
    centre = np.sqrt(variance)[..., None] * rng.normal(size=(size, 2, 2)).cumsum(2)
    spread = rng.uniform(0, 0.6, (size, 2))
    if edit == "hyperparameter":
        spread = np.abs(rng.normal(size=(size, 2))) * rng.lognormal(0, 0.5, (size, 1))
    # An unbiased estimate of each curve's likelihood in each slot.
    likelihood = np.zeros((size, 4, 2))
    for _ in range(inner):
        coef = centre[:, None] + spread[:, None, :, None] * rng.normal(size=(size, 4, 2, 2))
        error = VALUES[:, None] - coef @ BASIS.T - rng.normal(0, 0.1**0.5, (size, 4, 2, 1))
        if edit == "Student-t":
            likelihood += (1 + error**2 / 0.6).prod(3) ** -2
        else:
            likelihood += np.exp(-(error**2).sum(3) / 0.4)
    weight = likelihood[:, np.arange(4), LABELLINGS].prod(2) * label_prior(kind, rng, size)
    if kind != "partition":
        weight *= np.exp(-0.05 / ((centre[:, 0] - centre[:, 1]) @ BASIS.T).var(1))[:, None]
    weight /= weight.sum()
    together = LABELLINGS[:, :, None] == LABELLINGS[:, None]
    return np.tensordot(weight.sum(0), together, 1), (weight * spread[:, LABELLINGS[:, 0]]).sum()


def check(kind, edit, warmup=300, draws=10_000, **options):
    stock = MODELS[kind]().model
    function = edited(stock, *EDITS[edit]) if EDITS[edit] else None
    model = MODELS[kind](model=function, fixed=FIXED, **SETTINGS, **options)
    # Long enough that the slowest edit's Monte Carlo sd is about a quarter of the tolerance.
    fit = model.fit(CURVES, warmup=warmup, draws=draws, progress=False)
    together, spread = reference(kind, edit, size=600_000)
    own = np.take_along_axis(fit._draws("cluster_sd")[..., 0], fit._draws("label")[:, :1], axis=1)
    assert np.abs(fit.coclustering.to_numpy() - together).max() < TOLERANCE
    assert own.mean() == pytest.approx(spread, rel=0.06)
    return fit


def replaced(fit):
    return {(step.kernel, step.sites[0]) for step in fit.plan.replaced}


@pytest.mark.parametrize(
    "kind",
    [pytest.param(kind, marks=[pytest.mark.slow] * (kind != "dirichlet")) for kind in MODELS],
)
def test_half_cauchy_variance_costs_one_kernel(kind):
    fit = check(kind, "half-Cauchy")
    assert replaced(fit) == {("InverseGammaDraw", "smooth_var")}
    assert "NUTS" in fit.plan.kernels_for("smooth_var")


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_student_likelihood_stops_integrating_the_curves_out(kind):
    # A short warm-up can end while cluster_sd is near zero, and leave the curves' HMC tiny steps.
    fit = check(kind, "Student-t", warmup=3000)
    assert ("CurveDraw", "curve_coef") in replaced(fit)
    assert "LaneHMC" in fit.plan.kernels_for("curve_coef")
    assert "SpreadWalk" in fit.plan.kernels_for("cluster_sd")
    assert "SplitMerge" in fit.plan.kernels_for("label")
    assert fit._changed == ["value"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_new_hyperparameter_is_sampled(kind):
    fit = check(kind, "hyperparameter")
    assert fit.plan.kernels_for("room") == ("NUTS",)
    assert "room" in fit.diagnostics().index


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_conjugate_false_gives_the_same_posterior(kind):
    fit = check(kind, "none", draws=80_000, conjugate=False)
    for site in ("cluster_coef", "cluster_sd", "smooth_var", "curve_coef", "intercept"):
        assert fit.plan.kernels_for(site) == ("NUTS",)


@pytest.mark.slow
@pytest.mark.parametrize("edit", ["half-Cauchy", "Student-t", "hyperparameter"])
def test_each_edit_matters(edit):
    change = reference("dirichlet", edit)[0] - reference("dirichlet", "none")[0]
    assert np.abs(change).max() > 2 * TOLERANCE

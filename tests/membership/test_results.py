"""What a fit reports, checked against the truth and against direct computation."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import linear_sum_assignment
from scipy.stats import multivariate_normal

import fmodels as fm
from fmodels.data.basis import BSplines
from fmodels.models.membership import designs
from fmodels.models.membership.results.choice import FeatureChoice


def grid(table, points, column="mean"):
    return table[column].to_numpy().reshape(-1, points)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def test_every_chain_recovers_the_memberships_and_the_noise(paper_fit, paper_memberships):
    assert paper_fit.problems == []
    assert paper_fit.plan.replaced == ()
    for shares in paper_fit._invariants()["memberships"].mean(1):
        errors = [rms(shares - paper_memberships[:, order]) for order in ([0, 1], [1, 0])]
        assert min(errors) < 0.03
    noise_var = paper_fit._chains("noise_var").mean(1) * paper_fit.curves.values.var()
    assert noise_var == pytest.approx(0.01, rel=0.1)


def test_extreme_curves_are_pure_and_intervals_hold_the_means(paper_fit):
    assert paper_fit.memberships.dims == ("curve", "feature")
    assert np.allclose(paper_fit.memberships.sum("feature"), 1)
    assert np.allclose(paper_fit._membership_draws.max(1), 1)
    table = paper_fit.membership_intervals()
    assert ((table["lower"] <= table["mean"]) & (table["mean"] <= table["upper"])).all()


@pytest.mark.slow
def test_identifying_changes_no_fitted_curve(ragged):
    fit, _ = ragged
    samples, rows = fit._spread(20), np.arange(len(fit.curves))
    features, terms = fit._features.at(samples), [each.matrix for each in fit._terms]
    scores = fit._draws("score", samples)[:, :, None, :, None]
    own = features.mean_at(*terms) + (scores * features.loadings_at(terms[1])).sum(3)
    blended = (fit._membership_draws[samples][..., None] * own).sum(2)
    assert np.allclose(blended, fit._curve_coefficients(rows, samples), atol=1e-6)


def test_effects_and_trajectories_agree_with_the_feature_curves(paper_fit):
    means = grid(paper_fit.feature_curves({"x1": [1.0, 3.0]}), 101).reshape(2, 2, -1)
    assert np.allclose(grid(paper_fit.covariate_effects(), 101), (means[1] - means[0]) / 2)
    assert np.allclose(
        grid(paper_fit.trajectory([0.3, 0.7], {"x1": 3}), 101), [0.3, 0.7] @ means[1]
    )


def test_simultaneous_bands_hold_whole_curves(paper_fit):
    draws = paper_fit._mean_draws(np.eye(2), paper_fit._rows(None)[1:], 101)[:, 0, :, 0]

    def share_inside(table):
        lower, upper = grid(table, 101, "lower"), grid(table, 101, "upper")
        return ((lower <= draws) & (draws <= upper)).all(-1).mean(0)

    assert share_inside(paper_fit.feature_curves(simultaneous=True)) == pytest.approx(
        0.95, abs=0.01
    )
    assert (share_inside(paper_fit.feature_curves()) < 0.93).all()


@pytest.mark.slow
def test_ragged_curves_in_other_units_are_recovered(ragged):
    fit, truth = ragged
    errors = np.abs(fit.memberships.to_numpy()[:, :, None] - truth["membership"][:, None])
    order = errors.mean(0).argmin(0)
    assert np.median(errors[:, order, range(3)]) < 0.02
    basis = BSplines(8)(np.linspace(0, 1, 101))
    found = (grid(fit.feature_curves({"x1": 0}), 101)[order] - 5e6) / 1e3
    assert rms(found - truth["feature_coef"][:, 0] @ basis.T) < 0.6
    table = fit.membership_intervals().assign(width=lambda t: t["upper"] - t["lower"])
    assert table.groupby("curve")["width"].mean().idxmax() == 5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning")
def test_the_covariance_follows_its_covariate():
    curves, truth = designs.two_features(n_curves=300, n_covariates=0)
    wide, splines = np.arange(len(curves)) % 2 == 1, BSplines(8)
    change = np.random.default_rng(0).normal(size=truth["eigen_coef"].shape)
    blends = np.einsum("ck,cm,kmp->cp", truth["membership"], truth["score"], change)
    values = curves.values[..., 0] + wide[:, None] * blends @ splines(curves.time[0]).T
    curves = fm.Curves.from_arrays(values, curves.time, pd.DataFrame({"wide": 1.0 * wide}))
    model = fm.MixedMembership(n_basis=8, n_eigen=change.shape[1], covariance_formula="wide")
    fit = model.fit(curves, chains=1, warmup=200, draws=400, progress=False)

    order = linear_sum_assignment(truth["membership"].T @ fit.memberships.to_numpy(), True)[1]
    pairs = [[0, 0], [0, 1], [1, 1]]
    for kind in (0, 1):
        loadings = (truth["eigen_coef"] + kind * change) @ splines(np.linspace(0, 1, 51)).T
        true = np.array([loadings[first].T @ loadings[second] for first, second in pairs])
        found = xr.concat([fit.covariance(*order[pair], {"wide": kind}) for pair in pairs], "pair")
        # With known scores, a covariance from these 300 curves would be off by about a tenth.
        assert rms(found["mean"] - true) < 0.25 * rms(true)
        assert ((found["lower"] < true) & (true < found["upper"])).mean() > 0.85
        total = fit.eigenvalues(covariates={"wide": kind})["mean"].sum()
        assert total == pytest.approx((loadings**2).mean(-1).sum(), rel=0.2)


def test_eigenfunctions_are_orthonormal_and_rebuild_the_surfaces(paper_fit):
    coefficients, variances, _ = paper_fit._decompose(None, None)
    functions, time = paper_fit._on_grid(coefficients, 201)[..., 0, :], np.linspace(0, 1, 201)
    products = np.trapezoid((functions[0, :, None] * functions[0]).sum(2), time)
    assert np.allclose(products, np.eye(3), atol=0.01)
    first, second = functions[:, :, 0, ::10], functions[:, :, 1, ::10]
    rebuilt = ((variances[..., None] * first).mT @ second).mean(0)
    assert np.allclose(rebuilt, paper_fit.covariance(0, 1, n_points=21)["mean"])
    # Unaligned signs would average to nothing.
    leading = grid(paper_fit.eigenfunctions(feature=1), 101)[0]
    assert np.mean(leading**2) > 0.8


def test_the_log_likelihood_has_the_scores_integrated_out(paper_fit):
    draw = paper_fit.idata.posterior.isel(chain=1, draw=7)
    values, x = paper_fit.curves.values[..., 0], paper_fit.curves.covariates["x1"].to_numpy()
    basis = values.std() * BSplines(8)(paper_fit.curves.time[0])
    membership = draw["membership"].to_numpy()[3]
    effect = (x[3] - x.mean()) / x.std() * draw["effect_coef"].to_numpy()[:, 0]
    mean = values.mean() + basis @ (membership @ (draw["mean_coef"].to_numpy() + effect))
    loadings = np.tensordot(membership, draw["eigen_coef"].to_numpy(), 1) @ basis.T
    covariance = loadings.T @ loadings + float(draw["noise_var"]) * values.var() * np.eye(25)
    stored = float(paper_fit.idata.log_likelihood["value"][1, 7, 3])
    assert stored == pytest.approx(multivariate_normal.logpdf(values[3], mean, covariance))
    assert paper_fit.curve_criteria()["log_cpo"].sum() == pytest.approx(
        paper_fit.criteria()["lpml"]
    )


def test_information_criteria_follow_the_paper(paper_fit):
    found, (n, p, k, m, r) = paper_fit.information_criteria(), (100, 8, 2, 3, 1)
    count = (n + p) * k + 2 * m * k * p + 4 * k + (n + k) * m + 2 + p * r * k + k * r
    assert found["parameters"] == count
    assert found["bic"] == pytest.approx(count * np.log(2500) - 2 * found["log_likelihood"])
    draws = np.concatenate(paper_fit.idata.log_likelihood["value"].to_numpy())
    dic = -4 * draws.mean(0).sum() + 2 * np.log(np.exp(draws).mean(0)).sum()
    assert found["dic"] == pytest.approx(dic)
    # Given the scores, each curve has a membership and three scores of its own to pay for.
    parameters = (found["dic_by_point"] + 2 * found["log_likelihood"]) / 2
    assert 0.6 * n * (k - 1 + m) < parameters < 1.2 * (n * (k - 1 + m) + k * p * (1 + r + m))


@pytest.mark.slow
def test_predicting_the_fitted_curves_gives_their_memberships(ragged):
    fit, _ = ragged
    some = fit.curves.select(list(range(6, 26)))
    difference = fit.predict(some).memberships - fit.memberships
    assert np.abs(difference).mean() < 0.01


def test_predict_completes_a_curve_from_its_first_half(paper_fit):
    values = paper_fit.curves.values[..., 0]
    halves = paper_fit.curves.with_values(np.where(np.arange(25) < 14, values, np.nan))
    table = paper_fit.predict(halves).curves
    hidden = np.s_[:, 14:]
    inside = (grid(table, 25, "lower") <= values) & (values <= grid(table, 25, "upper"))
    assert 0.9 < inside[hidden].mean() < 0.995
    assert rms((grid(table, 25) - values)[hidden]) < 0.15 * values[hidden].std()


@pytest.mark.slow
def test_a_saved_fit_gives_the_same_results(ragged, tmp_path):
    fit, _ = ragged
    loaded = fm.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.memberships.equals(fit.memberships)
    pd.testing.assert_frame_equal(loaded.eigenfunctions(), fit.eigenfunctions())
    pd.testing.assert_series_equal(loaded.information_criteria(), fit.information_criteria())


@pytest.mark.slow
def test_the_report_shows_every_figure(ragged, tmp_path):
    page = ragged[0].report(tmp_path / "report.html").read_text()
    assert page.count("<img") == 8
    assert "no more points than n_basis" in page


def test_the_choice_is_the_lowest_bic_and_draws_the_elbow(paper_fit):
    curves = designs.two_features(seed=3).curves
    choice = paper_fit.model.choose_features(curves, [2], chains=2, draws=500, progress=False)
    assert choice.table.loc[2, "bic"] == choice.best.information_criteria()["bic"]
    worse = choice.table.rename({2: 3}).assign(bic=1e9)
    longer = FeatureChoice(choice.fits, pd.concat([choice.table, worse]))
    assert longer.n_features == 2
    assert "elbow" in longer.plot().axes[0].get_title()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.trajectory([0.5, 0.6]), "sum to 1"),
        (lambda fit: fit.feature_curves({"x2": 1}), "x1"),
        (lambda fit: fit.feature_curves({"x1": []}), "must be a table"),
        (lambda fit: fit.feature_curves(n_points=1), "n_points"),
        (lambda fit: fit.covariance(2), "no feature 2"),
        (lambda fit: fit.covariance(covariates={"x1": 0}), "covariance_formula"),
        (lambda fit: fit.plot(by="x1"), "100 groups"),
        (lambda fit: fit.model.choose_features(fit.curves, 3), "list the numbers"),
    ],
)
def test_bad_requests_name_their_cause(paper_fit, call, message):
    with pytest.raises(fm.InputError, match=message):
        call(paper_fit)

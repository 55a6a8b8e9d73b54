import numpy as np
import pandas as pd
import pytest

import fmodels as fm
from fmodels.models.latent_blend.pilot import feature_chances
from fmodels.models.latent_blend.pilot.choice import CLEAR_GAIN
from fmodels.models.membership.designs import three_features, two_features
from fmodels.models.membership.terms import formula_terms
from fmodels.models.simulation import smooth_departures
from tests.support.cases import DATA

TIME = np.linspace(0, 1, 30)


def chosen(curves, **settings):
    return fm.LatentBlend(**settings)._problem(curves)


def chances(problem):
    return feature_chances(problem, formula_terms(problem)[0].matrix)


def bumps(seed, n_curves=160):
    """A bump in two channels, of a bounded height, under a larger smooth departure."""
    rng = np.random.default_rng(seed)
    share, bump = rng.beta(0.5, 0.5, n_curves), np.exp(-(((TIME - 0.5) / 0.06) ** 2) / 2)
    departure = np.stack([smooth_departures(rng, n_curves, TIME, 0.4) for _ in range(2)], axis=2)
    mean = share[:, None, None] * bump[:, None] * [2, -1] + departure
    return fm.Curves.from_arrays(rng.normal(mean, 0.05), TIME), share


@pytest.mark.parametrize(("design", "count"), [(two_features, 2), (three_features, 3)])
@pytest.mark.slow
def test_the_number_of_features_is_chosen(design, count):
    problem = chosen(design().curves, formula="x1")
    assert problem.settings.n_features == count
    assert problem.estimates["gain"] > CLEAR_GAIN
    assert chances(problem)[count - 1] > 0.8


@pytest.mark.parametrize("seed", range(3))
def test_one_feature_does_for_gaussian_curves(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(smooth_departures(rng, 60, TIME), 0.1)
    problem = chosen(fm.Curves.from_arrays(values, TIME))
    assert (problem.settings.n_features, problem.estimates["gain"] < CLEAR_GAIN) == (2, True)
    assert chances(problem)[0] > 0.5


def test_a_small_blend_is_found_in_two_channels_and_new_curves_are_placed(tmp_path):
    (curves, share), (new, new_share) = bumps(0), bumps(1, 20)
    fit = fm.unmix(curves, progress=False)
    assert fit.converged
    assert "One feature would" not in fit.summary()
    assert fit.feature_count.sum() == pytest.approx(1)
    assert fit.feature_count.sel(n_features=2) > 0.9
    peaks = (
        fit.feature_curves(n_points=3)
        .query("time == 0.5")
        .pivot(index="feature", columns="channel", values="mean")
    )
    tall = int(peaks.iloc[:, 0].idxmax())
    np.testing.assert_allclose(peaks.loc[tall] - peaks.loc[1 - tall], [2, -1], atol=0.6)
    assert np.sqrt(np.mean((fit.memberships[:, tall] - share) ** 2)) < 0.08
    assert np.sqrt(np.mean((fit.predict(new).memberships[:, tall] - new_share) ** 2)) < 0.08
    with pytest.raises(fm.InputError, match="no covariance of their own"):
        fit.covariance()
    assert "Trajectories" in fit.report(tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_gaussian_curves_are_placed_along_their_main_change_of_shape():
    rng = np.random.default_rng(0)
    level, tilt = rng.normal(size=(2, 80, 1))
    values = rng.normal(3 * level + 3 * tilt * (TIME - 0.5), 0.1)
    fit = fm.unmix(fm.Curves.from_arrays(values, TIME), progress=False)
    assert fit.converged
    assert "One feature would describe the curves as well" in fit.summary()
    assert abs(np.corrcoef(fit.memberships[:, 0], tilt[:, 0])[0, 1]) > 0.95


@pytest.mark.slow
def test_the_papers_design_is_recovered():
    folder = DATA / "simulated"
    covariates = folder / "membership_sim_covariates.csv"
    curves = fm.read_curves(folder / "membership_sim.csv", covariates=covariates)
    truth = pd.read_csv(folder / "membership_sim_truth.csv")[["z1", "z2"]].to_numpy()
    fit = fm.unmix(curves, formula="x1", progress=False)
    assert fit.converged
    assert fit._recovery({"membership": truth})["membership_rmse"] < 0.03


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"n_features": 1}, "n_features=1"), ({"n_scores": 30, "n_basis": 4}, "components")],
)
def test_impossible_sizes_are_refused(settings, message):
    with pytest.raises(fm.InputError, match=message):
        fm.unmix(bumps(0)[0], **settings)

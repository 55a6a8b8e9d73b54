"""One study with every part of a design, in each model that takes it."""

import numpy as np
import pandas as pd
import pytest

import fmodels as fm
from fmodels.models.trajectory_mixture.families import FAMILIES
from tests.support.editing import edited
from tests.support.lowering import host_calls_on_cuda

pytestmark = [
    pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning"),
    pytest.mark.usefixtures("quick_compile"),
]

TIME = np.linspace(0, 10, 20)
DESIGN = {"subject": "who", "adjust": "site * time + dose", "known": "state"}
RUN = {"chains": 2, "warmup": 60, "draws": 60, "progress": False}
SUBJECT = np.repeat(np.arange(16), 3)
GROUP = SUBJECT % 2


def study(counts=False, seed=0):
    rng, site = np.random.default_rng(seed), SUBJECT // 2 % 2
    dose = rng.normal(size=(48, 20))
    eta = np.outer(2 * GROUP - 1, np.sin(TIME / 2)) + np.outer(site, 1 + 0.1 * TIME) + 0.3 * dose
    eta += rng.normal(0, 0.2, (16, 1))[SUBJECT] + rng.normal(0, 0.1, (48, 1))
    days = rng.uniform(2, 6, 48)
    values = rng.poisson(days[:, None] * np.exp(eta)) if counts else rng.normal(100 + 5 * eta, 0.5)
    table = {"who": [f"s{each}" for each in SUBJECT], "site": np.array(["a", "b"])[site]}
    table |= {"state": ["well", None, None, None, "ill", *[None] * 43], "days": days}
    both = np.stack([values, dose], axis=2)
    return fm.Curves.from_arrays(both, TIME, pd.DataFrame(table), channels=["value", "dose"])


MODELS = {
    "gaussian": lambda: fm.TrajectoryMixture(**DESIGN, n_basis=6, max_clusters=3, random="1"),
    "poisson": lambda: fm.TrajectoryMixture(
        **DESIGN, n_basis=6, max_clusters=3, random="1", exposure="days", family="poisson"
    ),
    "modal": lambda: fm.ModalMixture(**DESIGN, n_scores=2, slope_weight=0),
    "modal-warped": lambda: fm.ModalWarpedMixture(
        **DESIGN, n_shape_scores=2, n_timing_scores=0, warp_steps=3, template=5
    ),
}


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=[pytest.mark.slow] * (name != "poisson")) for name in MODELS],
)
def fit(request, quick_compile):
    return MODELS[request.param]().fit(study(request.param == "poisson"), **RUN)


def has_counts(fit):
    return getattr(fit.settings, "family", None) == "poisson"


def test_the_groups_are_found_and_the_design_is_told(fit):
    assert fm.adjusted_rand_index(fit.labels, GROUP) == 1
    assert fit.curves.channels == ("value",)
    assert fit.idata.posterior["label"].dims == ("chain", "draw", "subject")
    summary = fit.summary()
    assert "Subjects in each estimated cluster: 8, 8." in summary
    assert f"'ill' is cluster {int(fit.labels[4])}" in summary
    assert "between trials of a subject" in summary


def test_fitted_curves_have_the_shared_effects_in_them(fit):
    values = fit.curves.values.ravel()
    assert np.std(fit.fitted()["mean"] - values) < 0.3 * values.std()
    made = fit.posterior_predictive(5).posterior_predictive["value"].mean(("chain", "draw"))
    assert np.corrcoef(made.to_numpy().ravel(), values)[0, 1] > 0.9


def test_clusters_curves_are_at_the_average_covariates(fit):
    found = fit.cluster_curves().query(f"cluster == {int(fit.labels[0])}")
    own, site = -np.sin(found["time"] / 2), 1 + 0.1 * found["time"]
    if has_counts(fit):
        expected = np.exp(own + (0.3**2 + 0.2**2 + 0.1**2) / 2) * (1 + np.exp(site)) / 2
        np.testing.assert_allclose(found["mean"], expected, rtol=0.3)
    else:
        np.testing.assert_allclose(found["mean"], 100 + 5 * (own + site / 2), atol=1.5)


def test_new_curves_are_completed_at_their_own_covariates(fit):
    new = study(has_counts(fit), 1).select([0, 3, 6, 9])
    hidden = new.values.copy()
    hidden[:, 1::2, 0] = np.nan
    found, truth = fit.predict(new.with_values(hidden)), new.values[..., 0].ravel()
    assert list(found.probabilities.idxmax("cluster")) == list(fit.labels[[0, 3, 6, 9]])
    assert np.mean((found.curves["lower"] <= truth) & (truth <= found.curves["upper"])) > 0.85
    assert np.std(found.curves["mean"] - truth) < 0.4 * truth.std()
    assert np.isfinite(fit.log_predictive(new)).all()


def test_it_is_saved_whole_and_reported(fit, tmp_path):
    loaded = fm.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.summary() == fit.summary()
    for name, table in fit._tables().items():
        pd.testing.assert_frame_equal(loaded._tables()[name], table)
    assert loaded.extend(4, progress=False).idata.posterior.sizes["draw"] == 64
    assert "between trials" in fit.report(tmp_path / "report.html").read_text()


def test_subjects_are_held_out_whole(fit, monkeypatch):
    trained = []

    class Refit:
        def log_predictive(self, curves, *_):
            assert not set(curves.covariates["who"]) & set(trained[-1].covariates["who"])
            return np.zeros((len(curves), 2))

    monkeypatch.setattr(fit.model, "_refit", lambda _, some: trained.append(some) or Refit())
    assert fit.held_out(4, progress=False)["refitted"].all()
    assert list(map(len, trained)) == [36] * 4


def test_shared_effects_are_in_the_users_units(fit):
    if not hasattr(fit, "effects"):
        pytest.skip("the pilot's estimate has no interval")
    found, unit = fit.effects().set_index("term"), 1 if has_counts(fit) else 5
    assert list(found.index) == ["site[T.b]", "dose", "site[T.b]:time"]
    assert (np.abs(found["mean"] - unit * np.array([1, 0.3, 0.1])) < 3 * found["sd"]).all()


@pytest.mark.slow
def test_a_study_lowers_for_cuda(fit):
    assert host_calls_on_cuda(fit) == []


@pytest.mark.slow
def test_every_family_lowers_for_cuda():
    """Each is a channel of one fit."""
    bounds = {"censored": (0, None), "ordinal": (0, 3)}
    model = fm.TrajectoryMixture(
        family={name: name for name in FAMILIES}, bounds=bounds, trajectory="time", random="1"
    )
    noise = np.random.default_rng(0).normal(size=(12, 5, len(FAMILIES)))
    curves = model._plausible(fm.Curves.from_arrays(noise, channels=list(FAMILIES)))
    assert host_calls_on_cuda(model.fit(curves, 2, 2, 4, progress=False)) == []


@pytest.mark.slow
def test_one_gaussian_cluster_is_least_squares():
    curves = study()
    model = fm.TrajectoryMixture(
        n_clusters=1, trajectory="time + I(time**2)", random=None, adjust="site:time + dose"
    )
    found, time = model.fit(curves, 2, 100, 500, progress=False).effects(), np.tile(TIME, 48)
    site, (values, dose) = np.repeat(SUBJECT // 2 % 2, 20), curves.values.reshape(-1, 2).T
    columns = np.column_stack([time**0, time, time**2, dose, site * time])
    expected = np.linalg.lstsq(columns, values)[0]
    assert list(found["term"])[3:] == ["dose", "site[T.b]:time"]
    assert (np.abs(found["mean"] - expected) < 0.15 * found["sd"]).all()


@pytest.mark.slow
def test_clusters_of_all_zeros_and_all_ones_give_finite_answers():
    values = np.repeat([0.0, 1.0], 15)[:, None] * np.ones(8)
    fit = fm.TrajectoryMixture(random=None).fit(fm.Curves.from_arrays(values), **RUN)
    assert fm.adjusted_rand_index(fit.labels, values[:, 0]) == 1
    bands = fit.cluster_curves()[["mean", "lower", "upper"]]
    assert ((bands >= 0) & (bands <= 1 + 1e-12)).all(axis=None)
    assert np.isfinite(fit.criteria()["waic"])
    assert np.isfinite(fit.log_predictive(fit.curves.select([0, 29]))).all()


@pytest.mark.slow
def test_a_further_family_is_one_line(tmp_path):
    rng, group = np.random.default_rng(0), np.arange(40) % 2
    mean = np.exp(np.outer(group, TIME / 5))
    gamma = "dist.Gamma(family['noise_sd'] ** -2, family['noise_sd'] ** -2 / jnp.exp(eta))"
    function = edited(
        fm.TrajectoryMixture().model, ("response(settings.channels, eta, size, family)", gamma)
    )
    model = fm.TrajectoryMixture(model=function, family="lognormal", trajectory="time", random="1")
    fit = model.fit(
        fm.Curves.from_arrays(rng.gamma(2, mean / 2), TIME), 2, 150, 150, progress=False
    )
    assert "LevelNUTS" in fit.plan.kernels_for("cluster_mean")
    assert fm.adjusted_rand_index(fit.labels, group) == 1
    loaded = fm.load(fit.save(tmp_path / "fit.nc"))
    found = loaded.cluster_curves().query(f"cluster == {int(fit.labels[1])}")
    np.testing.assert_allclose(found["mean"], np.exp(found["time"] / 5), rtol=0.2)


@pytest.mark.slow
def test_a_covariate_that_looks_like_an_id_is_asked_about():
    curves = study().select_channels("value")
    assert "subject='who'" in fm.ModalMixture(n_scores=2).fit(curves, **RUN).summary()


@pytest.mark.slow
@pytest.mark.parametrize("form", ["id", "curve", "values"])
def test_curves_line_up_with_the_template(form):
    time, rng = np.linspace(0, 1, 60), np.random.default_rng(0)
    peaks = np.linspace(0.35, 0.65, 20)
    values = np.exp(-(((time - peaks[:, None]) / 0.08) ** 2)) + rng.normal(0, 0.02, (20, 60))
    curves = fm.Curves.from_arrays(values, time)
    template = {"id": 2, "curve": curves.select([2]), "values": values[2]}[form]
    fit = fm.ModalWarpedMixture(n_clusters=1, template=template).fit(curves, **RUN)
    found = time[np.nanargmax(fit.registered(60).values[..., 0], axis=1)]
    np.testing.assert_allclose(found, peaks[2], atol=0.03)

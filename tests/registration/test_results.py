"""One short fit of the paper's design, and all that it reports."""

import warnings

import numpy as np
import pandas as pd
import pytest

import fmodels as fm
from fmodels.models.registration.alignment import knots_of, warp_times
from fmodels.models.registration.designs import mild_warps

CURVES, TRUTH = mild_warps(seed=0)
TIME = CURVES.time[0]


@pytest.fixture(scope="module")
def fit():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fm.ConvergenceWarning)
        return fm.Registration().fit(CURVES, chains=2, warmup=200, draws=250, progress=False)


def wide(table, column="mean"):
    return table[column].to_numpy().reshape(table["curve"].nunique(), -1)


def test_finds_the_five_clusters(fit):
    assert fm.adjusted_rand_index(TRUTH["label"], fit.labels) == 1
    assert fit.cluster_count.sel(n_clusters=5) > 0.9
    assert not fit.plan.replaced


def test_warps_are_close_and_their_bands_cover(fit):
    true, raw = warp_times(knots_of(TRUTH["warp"]), TIME), fit.warps(centred=False)
    assert np.std(wide(fit.warps()) - true) < 0.5 * np.std(TIME - true)
    covered = (wide(raw, "lower") <= true) & (true <= wide(raw, "upper"))
    assert covered[:, 1:-1].mean() > 0.85
    grid = wide(fit.warps(n_points=11))
    assert (np.diff(grid) > 0).all()
    np.testing.assert_allclose(grid[:, [0, -1]], [[0, 1]] * 56, atol=1e-12)


def test_warp_size_is_near_that_of_the_true_warps(fit):
    true = np.abs(warp_times(knots_of(TRUTH["warp"]), TIME) - TIME).mean(1).sum()
    assert 0.7 * true < fit.warp_size() < 1.1 * true


def test_scales_and_shifts_are_identified(fit):
    scale, shift = wide(fit.amplitudes()).T
    by_cluster = pd.DataFrame({"scale": scale, "shift": shift}).groupby(fit.labels.to_numpy())
    np.testing.assert_allclose(by_cluster.mean(), [[1, 0]] * 5, atol=0.01)
    true = pd.Series(TRUTH["shift"][:, 0])
    assert np.std(shift - (true - true.groupby(TRUTH["label"]).transform("mean"))) < 0.1


def test_registered_curves_lie_on_their_templates(fit):
    templates = fit.cluster_curves(n_points=40)["mean"].to_numpy().reshape(5, 40)
    registered = fit.registered(n_points=40, amplitude=True)
    assert registered.shared_grid is not None
    assert np.std(registered.values[..., 0] - templates[fit.labels]) < 0.13
    np.testing.assert_array_equal(fit.registered().values, CURVES.values)
    np.testing.assert_allclose(fit.registered().time, wide(fit.warps()))


def test_fitted_values_leave_only_noise(fit):
    assert 0.05 < np.std(wide(fit.fitted()) - CURVES.values[..., 0]) < 0.1


def test_predicts_and_completes_new_curves(fit):
    new, truth = mild_warps(seed=1)
    rows = np.arange(0, 56, 2)
    values = new.values[rows, :, 0]
    seen = fm.Curves.from_arrays(np.where(TIME < 0.7, values, np.nan), time=TIME)
    prediction = fit.predict(seen)
    assert (
        fm.adjusted_rand_index(truth["label"][rows], prediction.probabilities.argmax("cluster"))
        == 1
    )
    np.testing.assert_allclose(prediction.probabilities.sum("cluster"), 1)
    lower, upper = (wide(prediction.curves, side) for side in ("lower", "upper"))
    assert ((lower <= values) & (values <= upper))[:, TIME >= 0.7].mean() > 0.85


def test_a_strange_curve_is_new_and_a_single_point_is_in_doubt(fit):
    values = np.stack([2 * np.sin(20 * TIME), np.where(TIME[9] == TIME, 0.0, np.nan)])
    strange, point = fit.predict(fm.Curves.from_arrays(values, time=TIME)).probabilities
    assert strange.sel(cluster=-1) > 0.99
    assert point.max() < 0.6


def test_a_loaded_fit_reports_the_same(fit, tmp_path):
    loaded = fm.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.warps(), fit.warps())
    page = loaded.report(tmp_path / "report.html").read_text()
    assert "Scales and shifts" in page
    assert "warp size" in page


def test_bad_requests_name_the_cause(fit):
    with pytest.raises(fm.InputError, match="n_points"):
        fit.registered(n_points=1)
    with pytest.raises(fm.InputError, match="no channel 'valeu'"):
        fit.plot("valeu")

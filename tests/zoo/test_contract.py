"""What every model promises, run over the whole zoo."""

import re
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fmodels as fm
from fmodels.files import write_csv
from fmodels.models import limits
from fmodels.models.registry import MODELS
from fmodels.results.arviz_compat import arviz
from samplers.runner import Runner
from tests.support.browser import page_after_scripts
from tests.support.compiles import compilations
from tests.support.internals import bind
from tests.support.lowering import host_calls_on_cuda
from tests.zoo import table
from tests.zoo.table import CHANNEL, IDS, RUN, ZOO

pytestmark = [
    pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning"),
    pytest.mark.usefixtures("quick_compile"),
]


@pytest.fixture(scope="module", params=[*table.NAMES, "custom"])
def name(request):
    """A user's own model of counts makes the same promises, but for those about units."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "custom":
            patch.setattr(table, "curves", table.as_counts(table.curves))
        yield request.param


@pytest.fixture(scope="module")
def fit(name, quick_compile):
    with pytest.warns(fm.ConvergenceWarning, match="has not converged"):
        return table.model(name).fit(table.curves(), **RUN)


def same_draws(first, second):
    xr.testing.assert_equal(*(each._record.groups["posterior"] for each in (first, second)))


def test_the_table_lists_every_model():
    assert ZOO.keys() == MODELS.keys()


def test_results_have_the_promised_form(fit):
    fitted = fit.fitted()
    assert list(fitted) == ["curve", "time", "channel", "mean", "lower", "upper"]
    assert (len(fitted), list(fitted["curve"].unique())) == (79, IDS)
    observed = fit.curves.to_frame()["value"].dropna().to_numpy()
    assert np.sqrt(np.mean((fitted["mean"] - observed) ** 2)) < (
        0.3 if fit.settings.standardize else 4
    )
    assert list(fit.diagnostics()) == ["r_hat", "ess_bulk", "ess_tail"]
    assert "log_likelihood" in fit.diagnostics().index
    assert np.isfinite(fit.criteria()[["loo", "waic", "lpml"]]).all()
    assert np.isfinite(fit.idata.sample_stats["lp"]).all()
    for group in ("posterior", "sample_stats", "log_likelihood", "observed_data"):
        assert set(fit.idata[group].sizes) <= set(fit.idata[group].coords)
    if "effect_coef" in fit.idata.posterior:
        assert list(fit.idata.posterior["term"]) == ["age"]
    assert fit.idata.log_likelihood["value"].dims == ("chain", "draw", "curve")
    assert not fit.converged
    assert "has not converged" in fit.summary()
    assert "divergences" in fit.summary()
    assert " ~ " in repr(fit.model)
    assert len(arviz().summary(fit.idata, var_names=[*fit.idata.posterior][:1]))


def test_the_seed_decides_the_draws_and_a_second_fit_compiles_nothing(name, fit):
    changed = {"repulsion": 0.7} if name == "repulsive" else {}
    with compilations() as compiled:
        again = table.model(name).fit(table.curves(), **RUN)
        other = table.model(name, **changed).fit(table.curves(table.values() ** 3), **RUN, seed=1)
    assert not compiled
    same_draws(again, fit)
    assert not other.fitted().equals(fit.fitted())


def test_one_curve_fewer_uses_the_same_compiled_sweep(name, fit):
    if bind(fit.model, fit.curves)[1].pad is None:
        assert name in ("trajectory", "local-mixture", "blend", "custom")
        return
    with compilations() as compiled:
        fewer = table.model(name).fit(table.curves(table.values(7)), **RUN)
    assert not [program for program in compiled if re.search("advance|begin", program)]
    each, total = (fewer.idata[group] for group in ("log_likelihood", "sample_stats"))
    assert each.sizes["curve"] == fewer.idata.posterior.sizes["curve"] == 7
    np.testing.assert_allclose(each["value"].sum("curve"), total["log_likelihood"])


def test_units_do_not_matter(name, fit):
    if name == "custom":
        pytest.skip("counts have no units")
    moved = table.model(name).fit(table.curves(1000 * table.values() + 1e6), **RUN)
    restored = (moved.fitted()["mean"] - 1e6) / 1000
    np.testing.assert_allclose(restored, fit.fitted()["mean"], atol=0.15)
    assert moved.settings == fit.settings


@pytest.mark.slow
def test_a_change_of_units_shifts_the_held_out_density_by_the_jacobian(name, fit):
    if name == "custom":
        pytest.skip("counts have no units")
    # A power of two leaves the standardised values, and so the chains, exactly as they were.
    scaled = table.model(name).fit(table.curves(1024 * table.values()), **RUN)
    one, other = (each.held_out(folds=2, progress=False) for each in (fit, scaled))
    jacobian = fit.curves.observed.sum((1, 2)) * np.log(1024)
    np.testing.assert_allclose(other["log_predictive"] + jacobian, one["log_predictive"], atol=1e-6)
    assert one["refitted"].equals(~(one["pareto_k"] <= 0.7))


def test_interrupted_extended_and_unbroken_runs_agree(name, fit, tmp_path, monkeypatch):
    def prepare(runner, _):
        if runner.kept >= 10:
            raise KeyboardInterrupt
        return usual(runner, 5)

    usual, model, path = Runner.prepare, table.model(name), tmp_path / "checkpoint"
    with monkeypatch.context() as patch:
        patch.setattr(Runner, "prepare", prepare)
        partial = model.fit(table.curves(), **RUN, checkpoint=path)
    assert partial.idata.posterior.sizes["draw"] == 10
    assert "interrupted" in partial.summary()
    with pytest.raises(fm.InputError, match="other data"):
        model.fit(table.curves(table.values()[::-1]), **RUN, checkpoint=path, resume=True)
    with pytest.raises(fm.InputError, match="resume=True"):
        model.fit(table.curves(), **RUN, checkpoint=path)
    same_draws(model.fit(table.curves(), **RUN, checkpoint=path, resume=True), fit)
    loaded = fm.load(partial.save(tmp_path / "fit.nc"), model.model if name == "custom" else None)
    same_draws(loaded.extend(20, progress=False), fit)


def test_a_saved_fit_loads_whole(fit, tmp_path):
    loaded = fm.load(fit.save(tmp_path / "fit.nc"))
    (tmp_path / "fit.nc").write_bytes(b"")
    same_draws(loaded, fit)
    assert loaded.curves.equals(fit.curves)
    assert (loaded.summary(), loaded.settings) == (fit.summary(), fit.settings)
    with pytest.raises(fm.InputError, match="overwrite=True"):
        fit.save(tmp_path / "fit.nc")


@pytest.mark.slow
def test_a_saved_fit_gives_the_same_tables_in_a_new_process(fit, tmp_path):
    path = fit.save(tmp_path / "fit.nc")
    code = (
        "import sys, fmodels as fm; fit = fm.load(sys.argv[1]);"
        "print(ascii([fit.summary(), fit.plan, fit.settings, fit.criteria().tolist(),"
        " [table.to_csv() for table in fit._tables().values()]]))"
    )
    found = subprocess.run(
        [sys.executable, "-c", code, path], capture_output=True, text=True, check=True
    )
    tables = [each.to_csv() for each in fit._tables().values()]
    assert found.stdout.strip() == ascii(
        [fit.summary(), fit.plan, fit.settings, fit.criteria().tolist(), tables]
    )


def test_prediction_completes_unfinished_curves(fit):
    values = table.values()
    values[:, 6:] = np.nan
    found = fit.predict(table.curves(values))
    assert len(found.curves) == 80
    assert (found.curves["lower"] < found.curves["upper"]).all()
    assignment = found.memberships if found.probabilities is None else found.probabilities
    np.testing.assert_allclose(assignment.sum(assignment.dims[-1]), 1, atol=1e-6)
    assert list(assignment["curve"]) == IDS


def test_names_stay_text(fit, tmp_path):
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page + fit._repr_html_()
    assert "onerror=alert(1)>" not in page + fit._repr_html_()
    assert not re.search(r'(src|href)="(?!data:)', page)
    for stem, frame in fit._tables().items():
        write_csv(frame, tmp_path / f"{stem}.csv")
        cells = pd.read_csv(tmp_path / f"{stem}.csv", dtype=str, keep_default_na=False)
        assert not any(cell.startswith(("=", "@")) for cell in cells.to_numpy().ravel())
    written = pd.read_csv(tmp_path / "fitted.csv", dtype=str, keep_default_na=False)
    assert [text.removeprefix("'") for text in written["curve"].unique()] == IDS
    assert set(written["channel"]) == {CHANNEL}


def test_the_report_opens_in_a_browser(fit, tmp_path):
    shown = page_after_scripts(fit.report(tmp_path / "report.html"), tmp_path)
    assert f"<title>{type(fit.model).__name__} fit of 8 curves</title>" in shown
    assert "&lt;img src=x onerror=alert(1)&gt;" in shown
    assert shown.count("<img alt=") >= 2


@pytest.mark.slow
def test_vectorized_sweep_lowers_for_cuda_without_callbacks(fit):
    assert host_calls_on_cuda(fit) == []


@pytest.fixture
def clustering(fit):
    if not hasattr(fit, "relate"):
        pytest.skip("it does not cluster whole curves")
    return fit


def test_clusters_are_numbered_alike_everywhere(clustering):
    fit, labels = clustering, clustering.labels.to_numpy()
    chances, clusters = fit.probabilities.to_numpy(), list(range(labels.max() + 1))
    assert fit.probabilities.dims == ("curve", "cluster")
    np.testing.assert_allclose(chances.sum(1), 1)
    np.testing.assert_array_equal(chances.argmax(1), labels)
    np.testing.assert_allclose(fit._tables()["labels"]["probability"], chances.max(1))
    assert set(fit.doubtful(0.99)["curve"]) == set(fit.curves.ids[chances.max(1) < 0.99])
    assert list(fit.quality()["size"]) == list(np.bincount(labels))
    assert list(fit.relate("age")["cluster"]) == clusters
    np.testing.assert_allclose(fit.relate("group").groupby("cluster")["mean"].sum(), 1)
    predicted = fit.predict(fit.curves).probabilities.sel(cluster=clusters)
    assert np.abs(predicted - chances).mean() < 0.15

    aligned = fit.aligned.posterior
    assert list(aligned["cluster"]) == clusters
    np.testing.assert_allclose(
        (aligned["label"] == 0).mean(("chain", "draw")), chances[:, 0], atol=0.2
    )
    assert len(arviz().summary(fit.aligned, var_names=["share"])) == len(clusters)
    means = fit.cluster_curves().set_index(["cluster", "time"])["mean"]
    for (one, other), gap in fit.cluster_differences().groupby(["cluster", "other"]):
        np.testing.assert_allclose(gap["mean"], means[one] - means[other], atol=1e-9)


def test_the_methods_say_what_was_done(clustering):
    text = clustering.methods()
    for part in ("8 curves", "2 Markov chains", "NOT converged", " ~ ", jax.__version__, "(2019)"):
        assert part in text
    assert "\n" not in text


def test_every_plot_takes_the_users_axes_and_names(fit, tmp_path):
    from matplotlib import pyplot

    pyplot.close("all")
    figure, axis = pyplot.subplots()
    style = {"names": ["$first^$"], "colors": ["red"], "units": {CHANNEL: "mm", "time": "days"}}
    assert fit.plot(ax=axis, channels={CHANNEL: "Height"}, **style) is figure
    assert (pyplot.get_fignums(), axis.has_data()) == ([figure.number], True)
    texts = [text.get_text() for text in figure.findobj(pyplot.Text)]
    assert any("Height (mm)" in text for text in texts)
    assert "time (days)" in texts
    narrow = fit.plot(width=3.4, **style)
    assert narrow.get_figwidth() == 3.4
    for ending in ("pdf", "svg"):
        narrow.savefig(tmp_path / f"figure.{ending}")
    pyplot.close("all")


def with_gaps(rows, points):
    values = table.values()
    values[rows, points] = np.nan
    return values


def flat_first_three():
    values = table.values()
    values[:3] = [[0.0], [0.0], [0.5]]
    return values


SAME_SHAPE = {
    "one point": lambda: with_gaps(1, slice(1, None)),
    "follow-up stops early": lambda: with_gaps(slice(0, 5), slice(5, None)),
    "constant curves": flat_first_three,
}


@pytest.mark.parametrize("case", SAME_SHAPE)
def test_awkward_curves_are_fitted(name, fit, case):
    found = table.model(name).fit(table.curves(SAME_SHAPE[case]()), **RUN)
    assert np.isfinite(found.fitted()[["mean", "lower", "upper"]]).all(axis=None)


def ragged_channels():
    values = np.stack([table.values(), table.values()[::-1]], axis=2)
    values[1, :5, 0] = values[2, 3:, 1] = values[3, :, 1] = np.nan
    return values


NEW_SHAPE = {
    "one curve": (lambda: table.values(1), {}),
    "two curves": (lambda: table.values(2), {}),
    "channels missing at different times": (ragged_channels, {}),
    "more clusters than curves": (table.values, {"max_clusters": 12, "n_features": 9}),
    "more basis functions than points": (table.values, {"n_basis": 14}),
}


@pytest.mark.parametrize("run", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", NEW_SHAPE)
def test_odd_sizes_work_or_are_refused_before_compiling(name, case, run):
    values, changes = NEW_SHAPE[case]
    changes = {key: value for key, value in changes.items() if key in ZOO.get(name, ())}
    if "formula" in ZOO.get(name, ()) and len(values()) < 3:
        changes["formula"] = None
    model, curves = table.model(name, **changes), table.curves(values())
    try:
        with compilations() as compiled:
            problem = model._problem(curves)
            start = model.recipe(problem, model._target(problem)).start
    except fm.InputError as error:
        assert not compiled
        assert re.search("channel|curves", str(error))
        return
    if run:
        assert np.isfinite(model.fit(curves, **RUN).fitted()["mean"]).all()
    else:
        assert callable(start) or name == "custom"


REFUSED = {
    "a curve with no value": (lambda m: m().fit(table.curves(with_gaps(3, slice(None)))), "007"),
    "an infinity": (lambda m: m().fit(table.curves(table.values() + np.inf)), "inf"),
    "all curves constant": (lambda m: m().fit(table.curves(np.ones((8, 10)))), "constant"),
    "repeated times": (lambda m: m().fit(fm.Curves.from_arrays([[1, 2, 3]], [0, 1, 1])), "time"),
    "not curves": (lambda m: m().fit(table.values()), "from_arrays"),
    "a misspelt setting": (lambda m: m(standardise=False), "Did you mean 'standardize'"),
    "no draws": (lambda m: m().fit(table.curves(), draws=0), "draws=0"),
    "too many draws": (
        lambda m: m().fit(table.curves(), chains=1000, draws=10**9, thin=1),
        "GB.*thin",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_bad_input_is_refused_before_compiling(name, case):
    attempt, message = REFUSED[case]
    with compilations() as compiled, pytest.raises(fm.InputError, match=message):
        attempt(lambda **changes: table.model(name, **changes))
    assert not compiled


def test_misspelt_and_impossible_sites_are_refused(name):
    others = {"local-series": "cluster_var", "trajectory": "noise_sd", "custom": "level_var"}
    site = others.get(name, "noise_var")
    with pytest.raises(fm.InputError, match=f"Did you mean '{site}'"):
        table.model(name, priors={site + "s": {"dist": "HalfNormal", "scale": 1}}).fit(
            table.curves()
        )
    with pytest.raises(fm.InputError, match="negative"):
        table.model(name, priors={site: {"dist": "Normal"}}).fit(table.curves())
    with pytest.raises(fm.InputError, match="outside the support"):
        table.model(name, fixed={site: -1}).fit(table.curves())


def test_big_fits_are_thinned(name, fit, monkeypatch):
    monkeypatch.setattr(limits, "DRAW_BYTES", 1000)
    thinned = table.model(name).fit(table.curves(), **RUN | {"draws": 300})
    assert thinned.idata.posterior.sizes["draw"] == 100
    assert "one sweep in 3" in thinned.summary()


@pytest.mark.slow
def test_the_prior_can_be_simulated(name):
    curves, truth = table.model(name).simulate(like=table.curves(), seed=1)
    assert (curves.observed == table.curves().observed).all()
    assert not np.allclose(curves.values, table.curves().values, equal_nan=True)
    assert {"label", "membership"} & truth.keys()


@pytest.mark.slow
def test_every_kernel_serves_tempered_replicas(name):
    fit = table.model(name, replicas=2).fit(table.curves(), **RUN)
    assert not fit.plan.replaced
    assert 0 < fit.idata.sample_stats["swap_rate"].mean() < 1


@pytest.mark.slow
def test_conjugate_false_leaves_continuous_sites_to_nuts_alone(name):
    fit = table.model(name, conjugate=False).fit(table.curves(), **RUN)
    for site in fit.model._target(fit._problem).structure.latent:
        if fit.idata.posterior[site].dtype.kind == "f":
            assert fit.plan.kernels_for(site) == ("NUTS",), site
    assert np.isfinite(fit.fitted()["mean"]).all()

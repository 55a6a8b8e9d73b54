"""One cohort, from its fit to a paper."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.special import expit
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks
from typer.testing import CliRunner

import fmodels as fm
from fmodels.cli.app import app
from fmodels.results.arviz_compat import arviz
from tests.support.browser import page_after_scripts
from tests.support.compiles import compilations

pytestmark = [
    pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning"),
    pytest.mark.usefixtures("quick_compile"),
]

HOSTILE = "<img src=x onerror=alert(1)>"
RUN = {"chains": 2, "warmup": 40, "draws": 100}
LINES = {"trajectory": "time", "random": "1", "family": "gaussian", "n_clusters": 2}


def cohort(n=120):
    rng, time = np.random.default_rng(0), np.arange(6.0)
    age = rng.normal(60, 8, n)
    group = 1 * (rng.random(n) < expit(0.15 * (age - 64)))
    values = rng.normal(25 + rng.normal(size=(n, 1)) - np.outer(group, time))
    later = np.where(np.arange(n) % 10 == 0, np.nan, rng.normal(100 + 20 * group, 5))
    table = {"age": age, "later": later, "same": 1, HOSTILE: np.array(["=a", HOSTILE])[group]}
    return fm.Curves.from_arrays(values, time, pd.DataFrame(table)), group


@pytest.fixture(scope="module")
def fit(quick_compile):
    return fm.cluster(cohort()[0], formula="age", **LINES, **RUN, progress=False)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def test_odds_outcomes_and_differences_are_in_the_users_units(fit):
    effects = fit.effects().set_index(["part", "cluster", "term"])
    for key, truth in {"Intercept": -9.6, "age": 0.15}.items():
        row = effects.loc["odds", 1, key]
        assert row["lower"] < truth < row["upper"]
        assert row["lower"] * row["upper"] > 0
    outcome = fit.relate("later")
    assert (list(outcome), outcome.attrs) == (
        ["cluster", "mean", "lower", "upper"],
        {"missing": 12},
    )
    np.testing.assert_allclose(outcome["mean"], [100, 120], atol=2)
    pd.testing.assert_frame_equal(fit.relate(fit.curves.covariates["later"][::-1]), outcome)
    pointwise, whole = (fit.cluster_differences(simultaneous=x) for x in (False, True))
    assert whole["time"].between(whole["lower"], whole["upper"]).all()
    assert (whole["upper"] - whole["lower"]).mean() > (
        pointwise["upper"] - pointwise["lower"]
    ).mean()


def test_a_fitted_covariate_is_not_corrected_twice(fit):
    chances, age = fit.probabilities.to_numpy(), fit.curves.covariates["age"].to_numpy()
    np.testing.assert_allclose(fit.relate("age")["mean"], age @ chances / chances.sum(0))


def test_aligned_draws_go_straight_into_arviz(fit):
    slopes = fit.aligned.posterior["cluster_mean"].isel(channel=0, time_term=1)
    assert (slopes.sel(cluster=0) > slopes.sel(cluster=1)).all()
    assert (
        arviz().summary(fit.aligned, var_names=["cluster_mean"])["r_hat"].astype(float).max() < 1.1
    )
    arviz().plot_trace(fit.aligned, var_names=["share"])
    assert "weight_coef" in fit.idata.posterior


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.relate("latter"), "Did you mean 'later'"),
        (lambda fit: fit.relate("same"), "is constant"),
        (lambda fit: fit.relate(pd.Series([1, 2], ["x", "y"])), "curves' ids"),
        (lambda fit: fit.relate("later", level=95), "between 0 and 1"),
        (lambda fit: fit.stability(0), "at least 1"),
        (lambda fit: fit.by_count([0, 1]), "from 1 up"),
        (lambda fit: fit.plot(colors=["nope"]), "no colour"),
        (lambda fit: fit.plot(units={"valeu": "m"}), "Did you mean 'value'"),
        (lambda fit: fit.plot(ax=pyplot.subplots(1, 3)[1]), "1 by 2 panels"),
        (lambda fit: fit.plot(ax=pyplot.gca(), width=3), "only one of"),
        (lambda fit: fit.curves.plot(by="agee"), "Did you mean 'age'"),
    ],
)
def test_bad_requests_name_their_cause(fit, ask, message):
    with pytest.raises(fm.InputError, match=message):
        ask(fit)


@pytest.mark.parametrize(
    "name", ["plot", "plot_differences", "plot_odds", "plot_covariates", "plot_coclustering"]
)
def test_a_figure_goes_into_one_axes_with_the_users_names(fit, name):
    figure, (axis, other) = pyplot.subplots(2)
    assert getattr(fit, name)(ax=axis, names=["_Steady", "Declining"]) is figure
    figure.canvas.draw()
    texts = " ".join(text.get_text() for text in axis.findobj(pyplot.Text))
    assert ("_Steady" in texts, "Declining" in texts) == (True, True)
    assert not other.has_data()


def test_clusters_differ_in_grey_and_keep_the_users_colours(fit):
    means = fit.plot(width=3.4, colors=["red", "blue"]).axes[0].get_legend_handles_labels()[0]
    assert [line.get_color() for line in means] == [(1, 0, 0, 1), (0, 0, 1, 1)]
    assert len({line.get_linestyle() for line in means}) == 2


def test_the_report_answers_in_a_readers_order(fit, tmp_path):
    fit.relate(HOSTILE)
    page = page_after_scripts(fit.report(tmp_path / "report.html"), tmp_path)
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "Are there groups?",
        "How many?",
        "Who is in them?",
        "Where do they differ?",
        "Does the model fit?",
        "Methods",
        "The engine's details",
    ]
    assert "<h3>Outcome: &lt;img src=x onerror=alert(1)&gt;</h3>" in page
    assert "<img src=x" not in page


def test_the_command_writes_the_same_tables(fit, tmp_path):
    fit.curves.to_frame().to_csv(tmp_path / "curves.csv", index=False)
    fit.curves.covariates.to_csv(tmp_path / "people.csv", index_label="curve")
    command = ["cluster", f"{tmp_path}/curves.csv", "--covariates", f"{tmp_path}/people.csv"]
    command += [f"--set={name}={x}" for name, x in (LINES | RUN | {"formula": "age"}).items()]
    command += ["--out", f"{tmp_path}/out", "--quiet", "--relate", "later", "--relate"]
    refused = CliRunner().invoke(app, [*command, "same"])
    assert (refused.exit_code, (tmp_path / "out" / "fit.nc").exists()) == (2, False)
    assert CliRunner().invoke(app, [*command, HOSTILE]).exit_code == 0
    written = {path.stem: pd.read_csv(path) for path in (tmp_path / "out").glob("*.csv")}
    for name, table in {"quality": fit.quality(), "effects": fit.effects()}.items():
        np.testing.assert_allclose(written[name]["lower"], table["lower"], atol=1e-6)
    np.testing.assert_allclose(written["outcomes"]["mean"][:2], fit.relate("later")["mean"])
    assert "'=a" in set(written["outcomes"]["level"])


def test_the_estimator_works_in_a_pipeline(fit):
    values, group = fit.curves.values[..., 0], cohort()[1]
    estimator = clone(fm.CurveClusterer(**LINES, **RUN, seed=3).set_params(seed=0, gap=0))
    assert (estimator.seed, estimator.get_params()["gap"]) == (0, 0)
    pipeline = make_pipeline(FunctionTransformer(np.negative), estimator)
    assert fm.adjusted_rand_index(pipeline.fit_predict(values), group) > 0.85
    chances = pipeline.predict_proba(values[:10])
    np.testing.assert_allclose(chances, estimator.fit_.probabilities[:10], atol=0.1)
    np.testing.assert_array_equal(pipeline.predict(values[:10]), chances.argmax(1))
    assert pipeline.score(values[:10]) > pipeline.score(values[:10, ::-1])


@pytest.mark.slow
@parametrize_with_checks([fm.CurveClusterer(chains=2, warmup=10, draws=40)])
def test_the_estimator_passes_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
def test_the_count_is_defended(fit, capsys, tmp_path):
    table = fit.by_count(3, folds=2).set_index("n_clusters")
    assert "Counts" in capsys.readouterr().err
    assert table["probability"][2] > 0.8
    assert table["difference"][1] < -3 * table["difference_se"][1]
    assert table["smallest_cluster"][2] == fit.quality()["size"].min()
    assert table["entropy"][2] == fit.quality()["entropy"][0] > table["entropy"][3]
    with compilations() as compiled:
        page = fit.report(tmp_path / "report.html").read_text()
    assert "<h3>By count</h3>" in page
    assert not [name for name in compiled if "advance" in name]


@pytest.mark.slow
@pytest.mark.parametrize("settings", [LINES, {"n_clusters": 2}], ids=["trajectory", "modal"])
def test_real_clusters_are_found_again_with_the_same_compiled_code(settings):
    curves = cohort()[0]
    fit = fm.cluster(curves, **settings, **RUN, progress=False)
    fit.stability(1, progress=False)
    with compilations() as compiled:
        assert (fit.stability(4, seed=1, progress=False)["found_again"] == 1).all()
    assert not [name for name in compiled if "advance" in name]
    noise = curves.with_values(np.random.default_rng(0).normal(size=curves.values.shape))
    forced = fm.cluster(noise, **settings, **RUN, progress=False)
    assert forced.stability(4, progress=False)["jaccard"].min() < 0.75


@pytest.mark.slow
def test_one_cluster_gets_answers_or_reasons(tmp_path):
    fit = fm.cluster(cohort()[0], **LINES | {"n_clusters": 1}, **RUN, progress=False)
    assert (fit.probabilities == 1).all()
    assert fit.cluster_differences().empty
    assert fit.relate("later")["mean"][0] == pytest.approx(fit.curves.covariates["later"].mean())
    for plot in (fit.plot_differences, fit.plot_odds):
        with pytest.raises(fm.InputError, match="cluster"):
            plot()
    assert "There is one cluster" in fit.report(tmp_path / "report.html").read_text()

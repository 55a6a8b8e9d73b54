import re
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import fmodels as fm
from fmodels.cli.app import app
from fmodels.config import Config, parse_assignments, read_toml
from samplers.snapshot import Snapshot
from tests.support.cases import DATA
from tests.zoo import table

pytestmark = [
    pytest.mark.filterwarnings("default::fmodels.ConvergenceWarning"),
    pytest.mark.usefixtures("quick_compile"),
]
COMMAND = [sys.executable, "-m", "fmodels"]
TINY = [
    "--set",
    "n_basis=4",
    "--set",
    "max_clusters=4",
    "--chains",
    "2",
    "--warmup",
    "30",
    "--quiet",
]

ROOT = DATA.parents[1]


def run(*words):
    return CliRunner().invoke(app, [str(word) for word in words])


def test_an_unknown_analysis_is_refused_by_name(data, tmp_path):
    result = run("fit", "registration", data, "--as-published", "yaest", "--out", tmp_path / "out")
    assert (result.exit_code, "yeast" in result.output) == (2, True)


@pytest.fixture(scope="module")
def done(data, tmp_path_factory, quick_compile):
    out = tmp_path_factory.mktemp("done")
    result = run("fit", "repulsive", data, *TINY, "--draws", 40, "--out", out)
    assert result.exit_code == 0, result.output
    assert "Warning: The fit has not converged" in result.stderr
    return out


def test_one_channel_can_be_kept_of_a_file_or_an_example(tmp_path):
    path = tmp_path / "long.csv"
    fm.load_example("gait").to_frame().to_csv(path, index=False)
    for source in (path, "example:gait"):
        shown = run("check", source, "--only", "knee").output
        assert "knee" in shown and "hip" not in shown
        refused = run("fit", "local", source, "--out", tmp_path / "out")
        assert (refused.exit_code, "--only NAME" in refused.stderr) == (2, True)
    assert "leave out value" in run("check", "example:gait", "--value", "knee").stderr


def test_help_and_check_do_not_import_jax(data):
    code = (
        "import sys; from fmodels.cli.app import app\n"
        "for words in (['--help'], ['fit', '--help'], ['check', sys.argv[1]]):\n"
        "    app(words, standalone_mode=False)\n"
        "sys.exit('jax' in sys.modules)"
    )
    shown = subprocess.run(
        [sys.executable, "-c", code, data], capture_output=True, text=True, check=True
    )
    assert "predict" in shown.stdout
    assert "79" in shown.stdout


def test_time_range_cuts_the_curves(data):
    assert fm.read_curves(data, time_range=(4, 7)).shared_grid.tolist() == [4, 5, 6, 7]
    assert "No time lies between" in run("check", data, "--time-range", 20, 30).stderr


def test_fit_and_predict_write_their_files(data, done, tmp_path):
    assert {"fit.nc", "labels.csv", "fitted.csv", "report.html"} <= {p.name for p in done.iterdir()}
    assert not (done / "checkpoint.npz").exists()
    assert run("predict", done / "fit.nc", data, "--out", tmp_path).exit_code == 0
    probabilities = pd.read_csv(tmp_path / "probabilities.csv").drop(columns="curve")
    assert list(probabilities.to_numpy().argmax(1)) == list(
        pd.read_csv(done / "labels.csv")["label"]
    )
    assert run("predict", done, data, "--out", tmp_path).exit_code == 2


def test_results_are_not_overwritten_unasked_and_can_be_extended(data, done):
    before = (done / "fit.nc").read_bytes()
    refused = run("fit", "repulsive", data, *TINY, "--out", done)
    assert (refused.exit_code, "--overwrite" in refused.stderr) == (2, True)
    other = run("fit", "repulsive", data, *TINY, "--seed", 5, "--resume", "--out", done)
    assert (other.exit_code, "other seed" in other.stderr) == (2, True)
    assert (done / "fit.nc").read_bytes() == before
    assert (
        run("fit", "repulsive", data, *TINY, "--draws", 60, "--resume", "--out", done).exit_code
        == 0
    )
    assert fm.load(done / "fit.nc").idata.posterior.sizes["draw"] == 60


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_resumes_in_a_new_process(data, done, tmp_path, stop):
    words = ["fit", "repulsive", str(data), *TINY, "--thin", "20", "--out", str(tmp_path / "run")]
    with subprocess.Popen([*COMMAND, *words, "--draws", "200000"]) as process:
        while not (tmp_path / "run" / "checkpoint.npz").exists() and process.poll() is None:
            time.sleep(0.1)
        process.send_signal(stop)
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    draws = Snapshot.load(tmp_path / "run" / "checkpoint.npz").sweep // 20 * 20 + 200
    subprocess.run([*COMMAND, *words, "--draws", str(draws), "--resume"], check=True)
    assert run(*words[:-1], tmp_path / "whole", "--draws", draws).exit_code == 0
    fits = [fm.load(tmp_path / name / "fit.nc") for name in ("run", "whole")]
    xr.testing.assert_equal(*(fit._record.groups["posterior"] for fit in fits))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["repulsiv", "{data}"], "Did you mean 'repulsive'"),
        (["repulsive", "absent.csv"], "absent.csv"),
        (["repulsive", "example:gate"], "Did you mean 'gait'"),
        (["repulsive", "{data}", "--set", "nbasis=4"], "Did you mean 'n_basis'"),
        (["repulsive", "{data}", "--set", "n_basis"], "NAME=VALUE"),
        (["repulsive", "{data}", "--set", "n_basis=ten"], "n_basis='ten'"),
        (["repulsive", "{data}", "--set", "formula=age"], "covariate"),
        (["repulsive", "{data}", "--set", "formula=__import__('os')"], "__import__"),
        (
            ["repulsive", "{data}", "--set", 'priors.cluster_sd={{dist="HalfNorml"}}'],
            "'HalfNormal'",
        ),
        (["repulsive", "{data}", "--config", "{data}"], "not valid TOML"),
        (["repulsive", "{data}", "--model-file", "absent.py:f"], "no model file"),
        (["repulsive", "{data}", "--chains", "0"], "chains=0"),
        (["repulsive", "{data}", "--out", "{data}/inside"], "Cannot write"),
    ],
)
def test_bad_input_exits_with_2_and_a_remedy(data, tmp_path, words, message):
    result = run("fit", "--out", tmp_path, *(word.format(data=data) for word in words))
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.slow
def test_a_model_file_is_used(data, tmp_path):
    (tmp_path / "edit.py").write_text(
        "import numpyro, fmodels\n"
        "def mine(*args):\n"
        "    numpyro.sample('extra', numpyro.distributions.Normal(3, 0.1))\n"
        "    fmodels.RepulsiveMixture().model(*args)\n"
    )
    result = run(
        "fit",
        "repulsive",
        data,
        *TINY,
        "--model-file",
        f"{tmp_path / 'edit.py'}:mine",
        "--out",
        tmp_path,
    )
    assert result.exit_code == 0, result.output
    fit = fm.load(tmp_path / "fit.nc")
    assert float(fit.idata.posterior["extra"].mean()) == pytest.approx(3, abs=0.1)
    with pytest.raises(fm.InputError, match="holds no code"):
        fit.extend(10)


def test_cluster_writes_its_files_and_keeps_earlier_ones(data, tmp_path):
    settings = table.ZOO["latent"] | {"chains": 2, "warmup": 30, "draws": 30}
    words = [word for pair in settings.items() for word in ("--set", "{}={}".format(*pair))]
    result = run("cluster", data, *words, "--seed", 3, "--out", tmp_path, "--quiet")
    assert result.exit_code == 0, result.output
    assert "Warning: The fit has not converged" in result.stderr
    assert "To repeat the fit: fm.ModalMixture(" in result.stdout
    assert "seed=3" in result.stdout
    tables = {f"{stem}.csv" for stem in ("labels", "fitted", "scores", "outliers")}
    assert {"fit.nc", "report.html", *tables} <= {path.name for path in tmp_path.iterdir()}
    refused = run("cluster", data, "--out", tmp_path)
    assert (refused.exit_code, "--overwrite" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("nclusters=2", "Did you mean 'n_clusters'"),
        ("n_clusters=9", "8 curves cannot make 9 clusters"),
        ("period=0", "period=0"),
        ("model=repulsive", "use fmodels fit"),
        ("progress=1", "no setting 'progress'"),
    ],
)
def test_cluster_refuses_bad_settings(data, tmp_path, assignment, message):
    result = run("cluster", data, "--set", assignment, "--out", tmp_path)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["growth", "gait", "weather"])
def test_cluster_converges_on_each_example(name, tmp_path):
    result = run("cluster", f"example:{name}", "--out", tmp_path, "--quiet")
    assert (result.exit_code, "The chains have converged" in result.stdout) == (0, True)


@pytest.mark.parametrize("command", ["register", "cluster-locally", "unmix"])
def test_the_other_questions_name_a_misspelt_setting(data, tmp_path, command):
    result = run(command, data, "--set", "nbasis=5", "--out", tmp_path)
    assert (result.exit_code, "Did you mean 'n_basis'" in result.stderr) == (2, True)


def starter_commands():
    """Those at the top of the configs, and those of the manual's section on the questions."""
    for path in sorted((ROOT / "configs").glob("*.toml")):
        yield pytest.param(path.read_text(encoding="utf-8").splitlines()[0][2:], id=path.stem)
    page = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    for line in re.findall(r"^fmodels \S+ example:.*", page, re.M):
        yield pytest.param(line, id=line.split()[1])


@pytest.mark.slow
@pytest.mark.parametrize("line", list(starter_commands()))
def test_every_starter_command_converges(line, tmp_path, monkeypatch):
    # These runs are long enough for optimised code to pay.
    monkeypatch.delenv("JAX_DISABLE_MOST_OPTIMIZATIONS")
    words = [*COMMAND, *line.split()[1:-1], tmp_path, "--quiet"]
    result = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "The chains have converged" in result.stdout, result.stdout
    assert (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_demo_converges(tmp_path):
    result = run("demo", "--out", tmp_path, "--quiet")
    assert (result.exit_code, "The chains have converged" in result.stdout) == (0, True)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    st.one_of(
        st.integers(-(2**62), 2**62), st.floats(allow_nan=False), st.lists(st.integers(0, 99))
    )
)
def test_numbers_and_lists_are_read_back(value):
    assert parse_assignments([f" repulsion = {value} "]) == {"repulsion": value}


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.text())
def test_any_formula_stays_text(text):
    assert isinstance(parse_assignments([f"formula={text}"])["formula"], str)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows_is_read(tmp_path, encoding):
    source = DATA / "formats" / "1" / "config.toml"
    (tmp_path / "config.toml").write_text(source.read_text(), encoding=encoding, newline="\r\n")
    assert Config().updated(read_toml(tmp_path / "config.toml")) == Config().updated(
        read_toml(source)
    )

"""A folder holds one run, and a run that is stopped at any moment loses nothing."""

import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import fmodels as fm
from fmodels.cli import folder, outputs
from fmodels.cli.app import app
from fmodels.models import doubling
from fmodels.results import diagnostics
from fmodels.results.fit import Fit
from fmodels.results.record import RunRecord
from samplers.runner import Runner

pytestmark = [
    pytest.mark.filterwarnings("default::fmodels.ConvergenceWarning"),
    pytest.mark.usefixtures("quick_compile"),
]
SHORT = ["--set", "chains=2", "--set", "warmup=10"]
FIT = ["repulsive", "--set", "n_basis=4", "--set", "max_clusters=4", *SHORT]


def run(*words):
    return CliRunner().invoke(app, [str(word) for word in words])


def contents(out):
    paths = (path for path in out.rglob("[!.]*") if path.is_file())
    return {p.relative_to(out).as_posix(): p.read_bytes() for p in paths if "/." not in str(p)}


def draws(out):
    return fm.load(out / "fit.nc")._record.groups["posterior"]


@pytest.fixture(scope="module")
def unmixed(data, tmp_path_factory, quick_compile):
    out = tmp_path_factory.mktemp("unmixed")
    assert run("unmix", data, *SHORT, "--set", "draws=20", "--out", out).exit_code == 0
    return out


@pytest.fixture
def out(unmixed, tmp_path):
    shutil.copytree(unmixed, tmp_path / "out")
    (tmp_path / "out" / "notes.txt").write_text("mine")
    return tmp_path / "out"


@pytest.fixture
def twice_doubled(monkeypatch):
    """A run of 20, 40 and 80 draws."""
    monkeypatch.setattr(diagnostics, "SMALLEST_ESS", 10**6)
    monkeypatch.setattr("fmodels.models.base.FIRST_DRAWS", 20)
    monkeypatch.setattr("fmodels.models.base.MOST_DOUBLINGS", 2)


def fit(data, out, *flags):
    return run("fit", FIT[0], data, *FIT[1:], "--draws", "auto", "--out", out, *flags)


@pytest.mark.parametrize("is_listed", [True, False])
def test_a_run_replaces_the_last_whole_and_spares_the_users_files(
    data, out, twice_doubled, is_listed
):
    if is_listed:
        (out / "labels.csv").write_text("mine too")
    else:
        (out / ".fmodels-files.json").unlink()
        (out / "feature_count.csv").unlink()  # no release without a list wrote these
        (out / "blend_gain.csv").unlink(missing_ok=True)
    result = fit(data, out, "--overwrite")
    assert "Doubling to 80 draws, since " in result.stderr
    assert fit(data, out.with_name("fresh")).exit_code == 0
    found, fresh = contents(out), contents(out.with_name("fresh"))
    own = {name: found[name] for name in found.keys() - fresh.keys()}
    assert own == {"notes.txt": b"mine"} | ({"labels-yours.csv": b"mine too"} if is_listed else {})
    assert found["labels.csv"] == fresh["labels.csv"]


def test_names_that_a_user_may_well_choose_are_left_to_them(data, out, twice_doubled):
    (out / ".fmodels-files.json").unlink()
    (out / "outcomes.csv").write_text("mine")
    assert fit(data, out, "--overwrite").exit_code == 0
    assert (out / "outcomes.csv").read_text() == "mine"
    (out / "other" / "checkpoints").mkdir(parents=True)
    assert fit(data, out / "other").exit_code == 0
    assert (out / "other" / "checkpoints").is_dir()


def test_a_prediction_leaves_the_fits_files_alone(data, out, unmixed):
    before = contents(out)
    for flags in ([], ["--overwrite"]):
        assert run("predict", out, data, "--out", out, *flags).exit_code == 0
    after = contents(out)
    assert after.keys() - before.keys() == {"predicted.csv", "predicted_memberships.csv"}
    assert before.items() <= after.items()
    assert "another fit" in run("predict", unmixed, data, "--out", out, "--overwrite").stderr


MOMENTS = {
    "in the first round": (Runner, "prepare", 2),
    "as a round ends": (Runner, "snapshot", 1),
    "just after a round": (RunRecord, "of", 1),
    "while it is judged": (diagnostics, "diagnose", 1),
    "between two rounds": (doubling, "_thinned", 2),
    "as a round starts": (Runner, "restore", 1),
    "after the last round": (diagnostics, "diagnose", 3),
    "while the tables are written": (outputs, "_write_tables", 1),
    "while the report is written": (Fit, "report", 1),
    "while the files are replaced": (folder, "_make_way", 2),
}
QUICK = ("just after a round", "between two rounds", "while the files are replaced")


def interrupt(monkeypatch, owner, name, call):
    real, calls = getattr(owner, name), []

    def stopping(*args, **options):
        calls.append(None)
        if len(calls) == call:
            raise KeyboardInterrupt
        return real(*args, **options)

    monkeypatch.setattr(owner, name, stopping)


@pytest.mark.parametrize(
    "moment", [pytest.param(x, marks=[pytest.mark.slow] * (x not in QUICK)) for x in MOMENTS]
)
def test_an_interrupt_keeps_the_draws_and_says_how_to_go_on(
    data, out, twice_doubled, monkeypatch, moment, tmp_path_factory
):
    whole, before = tmp_path_factory.getbasetemp() / "unbroken", contents(out)
    assert whole.exists() or fit(data, whole).exit_code == 0
    interrupt(monkeypatch, *MOMENTS[moment])
    result = fit(data, out, "--overwrite")
    assert (result.exit_code, "--resume" in result.stderr) == (130, True), result.output
    after = contents(out)
    assert after.pop("checkpoint.npz")
    assert after == before or before.items() & after.items() == {("notes.txt", b"mine")}
    assert fit(data, out, "--overwrite", "--resume").exit_code == 0
    xr.testing.assert_equal(draws(out), draws(whole))
    assert contents(out).keys() == contents(whole).keys() | {"notes.txt"}


def test_a_kill_while_files_are_replaced_is_mended_by_the_next_command(
    data, out, twice_doubled, monkeypatch
):
    class Killed(BaseException): ...

    def die_at_the_report(path):
        if path.name == "report.html":
            raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr("fmodels.cli.folder._make_way", die_at_the_report)
        fit(data, out, "--overwrite")
    assert not (out / "memberships.csv").exists()
    assert fit(data, out).exit_code == 2
    assert {"fit.nc", "labels.csv", "report.html", "notes.txt"} <= contents(out).keys()


def test_a_question_resumes_with_the_draws_of_an_unbroken_run(data, tmp_path, monkeypatch):
    monkeypatch.setattr(diagnostics, "SMALLEST_ESS", 10**6)
    monkeypatch.setattr("fmodels.questions.running._FIRST_RUN", {"warmup": 10, "draws": 20})
    monkeypatch.setattr("fmodels.questions.running._DOUBLINGS", {"unmix": 2})
    curves, given = fm.read_curves(data), {"chains": 2, "progress": False}
    whole, given["checkpoint"] = fm.unmix(curves, **given), tmp_path / "run.npz"
    interrupt(monkeypatch, doubling, "_thinned", 2)
    part = fm.unmix(curves, **given)
    assert part._record.budget.draws == 40 and "interrupted" in part.problems[0]
    with pytest.raises(fm.InputError, match="resume=True"):
        fm.unmix(curves, **given)
    resumed = fm.unmix(curves, **given, resume=True)
    xr.testing.assert_equal(*(each._record.groups["posterior"] for each in (whole, resumed)))


COMMANDS = {
    "cluster": [],
    "register": [],
    "unmix": [],
    "cluster-locally": [],
    "explore": ["--set", "questions=['unmix']", "--set", "folds=2", "--workers", "1"],
}


def written(folder, pattern):
    with suppress(FileNotFoundError):
        return {(x, x.stat().st_mtime_ns) for x in folder.rglob(pattern)} if pattern else set()
    return set()


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_survives_signals_and_kills(data, out, command):
    words = [command, data, *SHORT, "--set", "draws=600", *COMMANDS[command], "--quiet", "--out"]
    whole, before = out.with_name("whole"), contents(out)
    assert run(*words, whole).exit_code == 0
    stops = [(signal.SIGKILL, "", 3), (signal.SIGTERM, "*.npz", 0), (signal.SIGKILL, "fit.nc", 0)]
    for stop, sign, wait in stops:
        line = [sys.executable, "-m", "fmodels", *map(str, words), out, "--overwrite", "--resume"]
        place = out / ".fmodels-new" if sign == "fit.nc" else out
        # A file of the last attempt would have the signal sent before Python has even started.
        earlier = written(place, sign)
        with subprocess.Popen(line) as process:
            while sign and written(place, sign) <= earlier and process.poll() is None:
                time.sleep(0.02)
            time.sleep(wait)
            process.send_signal(stop)
        assert process.returncode == (130 if stop == signal.SIGTERM else -stop)
        kept = before.items() & contents(out).items()
        assert kept in (before.items(), {("notes.txt", b"mine")})
    assert run(*words, out, "--overwrite", "--resume").exit_code == 0
    found, right = contents(out), contents(whole)
    assert found.keys() == right.keys() | {"notes.txt"}
    assert all(found[name] == right[name] for name in right if name.endswith("fitted.csv"))


def test_a_users_own_samplers_file_is_named(tmp_path):
    (tmp_path / "samplers.py").write_text("rate = 1\n")
    (tmp_path / "study.py").write_text("import fmodels as fm\nfm.cluster\n")
    done = subprocess.run([sys.executable, tmp_path / "study.py"], capture_output=True, text=True)
    assert "samplers.py hides the package" in done.stderr.splitlines()[-1]


def test_a_part_of_the_cycle_that_no_curve_covers_has_no_band():
    rng, hours = np.random.default_rng(0), np.arange(6, 19.0)
    values = rng.normal(1, 0.3, (20, 1)) * np.sin(hours / 24 * 2 * np.pi) + rng.normal(
        0, 0.05, (20, 13)
    )
    curves = fm.Curves.from_arrays(values, hours)
    fit = fm.unmix(curves, period=24, chains=2, warmup=10, draws=20, progress=False)
    with pytest.warns(UserWarning, match="covers the part of the cycle that holds the time 2"):
        found = fit.predict(curves.select([0]), time=[2, 6, 12.5, 18, 30]).curves
    assert np.isinf(found["upper"]).tolist() == [True, False, False, False, False]
    with pytest.raises(fm.InputError, match="list of finite times"):
        fit.predict(curves, time=[])

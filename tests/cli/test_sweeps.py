import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import fmodels as fm
from fmodels.cli.app import app
from fmodels.config import Config, read_toml
from fmodels.sweeps.executors import on_processes
from fmodels.sweeps.grid import expand
from samplers.snapshot import Snapshot
from tests.zoo import table

pytestmark = pytest.mark.usefixtures("quick_compile")
CONFIGS = Path(__file__).parents[2] / "configs"
SWEEP = """
model = "repulsive"
data = "curves.csv"
[settings]
n_basis = 4
max_clusters = 4
[run]
chains = 2
warmup = 30
draws = 30
[grid]
repulsion = [0, 0.1, 1]
seed = [0, 1]
"""


@pytest.fixture
def config(tmp_path):
    table.curves().to_frame().to_csv(tmp_path / "curves.csv", index=False)
    (tmp_path / "sweep.toml").write_text(SWEEP)
    return tmp_path / "sweep.toml"


def test_one_failure_spares_the_rest_and_a_rerun_skips_what_is_done(config, tmp_path):
    entries = read_toml(config) | {"data": table.curves(), "grid": {"repulsion": [0, [1, 2], 1]}}
    with ThreadPoolExecutor(2) as executor:
        first = fm.sweep(entries, tmp_path / "out", executor, progress=False)
        assert [bool(error) for error in first["error"]] == [False, True, False]
        assert "2 values" in first["error"][1]
        saved = tmp_path / "out" / "fits" / f"{first['fit'][2]}.nc"
        written = saved.stat().st_mtime_ns
        entries["grid"] = {"repulsion": [1, 2]}
        second = fm.sweep(entries, tmp_path / "out", executor, progress=False)
    assert (second["fit"][0], saved.stat().st_mtime_ns) == (first["fit"][2], written)
    assert fm.load(saved).criteria()["loo"] == pytest.approx(second["loo"][0])
    assert (tmp_path / "out" / "sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_spawned_processes_are_the_default(config, tmp_path):
    result = CliRunner().invoke(
        app, ["sweep", str(config), "--out", str(tmp_path / "out"), "--quiet"]
    )
    assert (result.exit_code, "6 of 6 fits are done" in result.stdout) == (0, True), result.output
    found = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert found[["repulsion", "seed"]].to_numpy().tolist() == [
        [r, s] for r in (0, 0.1, 1) for s in (0, 1)
    ]
    assert found["loo"].nunique() == 6


def test_a_fit_that_has_not_converged_is_doubled(config, tmp_path):
    entries = read_toml(config) | {"data": table.curves(), "grid": {"doublings": [0, 1]}}
    with ThreadPoolExecutor(1) as executor:
        found = fm.sweep(entries, tmp_path / "out", executor, progress=False)
    assert found["sweeps"].tolist() == [30, 60]
    assert (found["cluster_distance"] > 0).all()
    with pytest.raises(fm.InputError, match="doublings must be"):
        expand(entries | {"grid": {"doublings": ["two"]}}, tmp_path)


def test_a_process_that_dies_costs_one_job():
    finished = dict(on_processes(1, eval, ["1", "__import__('os')._exit(1)", "3"]))
    assert [future.exception() is None for future in finished.values()] == [True, False, True]


def test_workers_are_counted_by_the_cores_allowed_and_share_a_gpu(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 5}, raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    asked = "(os := __import__('os')).getpid(), os.environ['XLA_PYTHON_CLIENT_PREALLOCATE']"
    (answer,) = {future.result() for _, future in on_processes(None, eval, [asked] * 3)}
    assert answer[1] == "false"


@pytest.mark.slow
def test_a_polite_kill_stops_the_fits_and_a_rerun_continues_them(config, tmp_path):
    config.write_text("draws = 10_000_000\nthin = 1000\n" + re.sub("draws = .*", "", SWEEP))
    words = [sys.executable, "-m", "fmodels", "sweep", config, "--out", tmp_path / "out", "--quiet"]
    reached = [0]
    for _ in range(2):
        process = subprocess.Popen(words, start_new_session=True)
        while process.poll() is None and _sweeps_done(tmp_path / "out") <= reached[-1]:
            time.sleep(0.2)
            assert _sweeps_done(tmp_path / "out") >= reached[-1]
        process.terminate()
        assert process.wait(30) == 130
        reached.append(_sweeps_done(tmp_path / "out"))
        time.sleep(7)
        assert _sweeps_done(tmp_path / "out") == reached[-1] > reached[-2]


def _sweeps_done(out):
    return sum(Snapshot.load(path).sweep for path in out.glob("fits/[!.]*.npz"))


@pytest.mark.slow
def test_dask_finishes_after_a_worker_is_killed(config, tmp_path):
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor(1) as background,
    ):
        process_ids = client.run(os.getpid)
        running = background.submit(
            fm.sweep, config, tmp_path / "out", scheduler=cluster.scheduler_address, progress=False
        )
        busy = []
        while not busy and not running.done():
            time.sleep(0.05)
            busy = [worker for worker, tasks in client.processing().items() if tasks]
        os.kill(process_ids[busy[0]], signal.SIGKILL)
        found = running.result()
        assert process_ids[busy[0]] not in client.run(os.getpid).values()
    assert (len(found), set(found["error"])) == (6, {""})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid": {"repulsoin": [1]}}, "Did you mean 'repulsion'"),
        ({"grid": {"repulsion": 1}}, "must be a list"),
        ({"data": {"design": "clustered_curve"}}, "Did you mean 'clustered_curves'"),
        ({"data": {"file": "example:gait", "sheets": "a"}}, "Did you mean 'sheet'"),
        ({"replicates": 0}, "replicates"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_fit(change, message, tmp_path):
    with pytest.raises(fm.InputError, match=message):
        fm.sweep({"model": "repulsive", "data": "example:gait"} | change, tmp_path)


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.toml")), ids=lambda path: path.name)
def test_starter_configs_build_their_model(path):
    assert Config().updated(read_toml(path)).build().name == path.stem


@pytest.mark.parametrize(
    "path", sorted(CONFIGS.glob("analyses/*.toml")), ids=lambda path: path.name
)
def test_analysis_configs_build_the_model_of_their_command(path):
    assert Config().updated(read_toml(path)).build().name == path.read_text().split()[3]


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("studies/*.toml")), ids=lambda path: path.name)
def test_study_configs_expand(path):
    entries = read_toml(path)
    entries.pop("keep_fits", None)
    jobs = expand(entries, path.parent)
    assert len({job.name for job in jobs}) == len(jobs) > 1

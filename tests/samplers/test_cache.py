"""Compiled programs are kept between processes, and are never stale."""

import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from samplers import cache
from samplers.compiling import start_compiling

_FIT = """
import json, jax, numpy as np
from samplers import Budget, sample
import numpyro
from numpyro import distributions as dist
from samplers import Target

def model(y):
    numpyro.sample("y", dist.Normal(numpyro.sample("mean", dist.Normal(PRIOR, 1.0)), 1.0), obs=y)

events = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, fun_name="", **__: events.append((event, fun_name))
)
before = dict(jax.config.values)
run = sample(Target.create(model, np.zeros(3)), budget=Budget(1, 20, 20))
compiled = sum("backend_compile" in event and "advance" in name for event, name in events)
same = before == dict(jax.config.values)
print(json.dumps([run.posterior["mean"].ravel().tolist(), compiled, same]))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "fmodels"


def lowered(function, *args):
    return jax.jit(function, keep_unused=True).lower(*args)


def entry(function, *args):
    return cache.entry_for(lowered(function, *args), {})


def stored(function, *args):
    found = entry(function, *args)
    found.store(lowered(function, *args).compile())
    return found


def test_a_stored_program_gives_the_same_result(folder):
    x = np.arange(3, dtype="float32")
    assert entry(jnp.sin, x).load() is None
    stored(jnp.sin, x)
    np.testing.assert_array_equal(entry(jnp.sin, x).load()(x), jnp.sin(x))


def test_other_code_constants_shapes_or_options_have_other_entries(folder):
    x, table = np.ones(500, "float32"), np.arange(500, dtype="float32")
    changed = table.copy()
    changed[250] = 0
    entries = [
        entry(lambda x: x * table, x),
        entry(lambda x: x + table, x),
        entry(lambda x: x * changed, x),
        entry(lambda x: x * table, x[:1]),
    ]
    quick = {"xla_backend_optimization_level": 0}
    entries.append(cache.entry_for(lowered(lambda x: x * table, x), quick))
    assert len({each.path for each in entries}) == len(entries)
    assert entry(lambda x: x * table.copy(), x).path == entries[0].path


@pytest.mark.parametrize("damage", [lambda b: b[:-9], lambda b: b[:99] + b"\0\1" + b[101:]])
def test_a_damaged_entry_is_not_run(folder, damage):
    found = stored(jnp.cos, np.float32(1))
    found.path.write_bytes(damage(found.path.read_bytes()))
    assert found.load() is None


def test_a_program_that_calls_python_is_not_kept(folder):
    assert entry(lambda x: jax.pure_callback(np.sin, x, x), np.float32(1)) is None


def test_the_folder_is_private_and_keeps_its_newest_entries(folder, monkeypatch):
    folder.mkdir(0o755)
    for age in range(4):
        (old := folder / f"{age:064}-cache").write_bytes(bytes(100_000))
        os.utime(old, (9 - age, 9 - age))
    monkeypatch.setattr(cache, "MOST_BYTES", 250_000)
    new = stored(jnp.sin, np.float32(1))
    assert folder.stat().st_mode & 0o777 == 0o700
    assert {path.name for path in folder.iterdir()} == {
        f"{0:064}-cache",
        f"{1:064}-cache",
        new.path.name,
    }


@pytest.mark.parametrize("mode", [0o770, 0o777])
def test_what_others_could_have_written_is_dropped_and_their_files_stay(folder, mode):
    found = stored(jnp.sin, np.float32(1))
    (theirs := folder / "thumbnail-cache").write_text("not ours")
    folder.chmod(mode)
    assert entry(jnp.sin, np.float32(1)).path == found.path
    assert not found.path.exists() and theirs.exists()


def test_without_a_writable_home_programs_are_just_compiled(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file" / "home"))
    x = np.float32(2)
    assert entry(jnp.sin, x) is None
    assert start_compiling(lambda power, x: x**power, 3, x).result()(x) == 8


def test_the_switch_of_jax_turns_it_off(folder):
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        assert entry(jnp.sin, np.float32(1)) is None
    finally:
        jax.config.update("jax_enable_compilation_cache", True)
    assert not folder.exists()


def test_a_stored_program_can_call_lapack_in_a_new_process(folder):
    code = (
        "import numpy as np; from samplers import compiling, linalg; x = 4 * np.eye(80, dtype='f');"
        "print(compiling.Compilation(linalg.cholesky, (x,), {}).result()(x)[0, 0])"
    )
    assert [float(subprocess.check_output([sys.executable, "-c", code])) for _ in "ab"] == [2, 2]


@pytest.mark.slow
def test_a_new_process_reuses_a_sweep_unless_the_model_changed(folder):
    def run(prior):
        code = _FIT.replace("PRIOR", prior)
        return json.loads(subprocess.check_output([sys.executable, "-c", code]))

    first, again, edited = run("0.0"), run("0.0"), run("40.0")
    assert [each[1] > 0 for each in (first, again, edited)] == [True, False, True]
    assert again[0] == first[0]
    assert np.mean(edited[0]) == pytest.approx(10, abs=1)
    assert all(settings_are_unchanged for *_, settings_are_unchanged in (first, again))

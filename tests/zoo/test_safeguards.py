"""Nothing that a user may reasonably do loses a fit."""

import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist

import fmodels as fm
from fmodels import memory
from fmodels.results import diagnostics
from tests.support.compiles import compilations
from tests.zoo import table
from tests.zoo.table import RUN

pytestmark = [
    pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning"),
    pytest.mark.usefixtures("quick_compile"),
]
ODD_NAMES = ("a/b", "cluster", "component", "curve", "draw")


def with_odd_names(data, settings):
    for name in ODD_NAMES[:3]:
        numpyro.sample(name, dist.Normal(5.0, 0.1).expand([2]).to_event())
    fm.LatentMixture().model(data, settings)
    for name in ODD_NAMES[3:]:
        numpyro.deterministic(name, 5.0 * jax.numpy.ones(2))


@pytest.mark.slow
def test_sites_of_any_name_and_priors_of_any_type_are_saved_and_continued(tmp_path):
    priors = {"spread": dist.InverseGamma(3, 2), "noise_var": dist.InverseGamma(np.float32(2.1), 2)}
    fit = table.model("latent", model=with_odd_names, priors=priors).fit(table.curves(), **RUN)
    loaded = fm.load(fit.save(tmp_path / "fit.nc"), with_odd_names).extend(5, progress=False)
    for name in ("a/b", "cluster_", "component_", "curve_", "draw_"):
        draws = loaded._record.groups["posterior"][name]
        assert draws.shape == (2, 35, 2)
        assert draws.mean() == pytest.approx(5, abs=0.2)
    assert list(loaded.idata.posterior["curve"]) == table.IDS
    assert loaded.report(tmp_path / "report.html").exists()


@pytest.mark.slow
def test_a_failure_after_sampling_keeps_the_draws(monkeypatch):
    monkeypatch.setattr(diagnostics, "diagnose", lambda _: 1 / 0)
    with pytest.warns(fm.ConvergenceWarning, match="draws are kept.*ZeroDivision"):
        fit = fm.cluster(table.curves(), **table.ZOO["latent"], chains=2, warmup=30, progress=False)
    assert fit.labels.shape == (8,)


@pytest.mark.slow
def test_arviz_is_imported_without_a_writable_home(tmp_path):
    (tmp_path / "file").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "file" / "home"))
    code = "from fmodels.results.arviz_compat import arviz; arviz().rhat"
    assert subprocess.run([sys.executable, "-c", code], env=os.environ | nowhere).returncode == 0


@pytest.mark.parametrize(
    "prior",
    [
        lambda: dist.Uniform(2, 1),
        lambda: dist.Uniform(0, np.inf),
        lambda: dist.Gamma(-1.0, validate_args=False).expand([1]),
        lambda: dist.TruncatedNormal(1.0, 1.0, low=3.0, high=2.0),
        lambda: {"dist": "Uniform", "low": 2, "high": 1},
        lambda: {"dist": "Gamma", "concentration": float("nan")},
    ],
)
def test_a_prior_that_is_no_distribution_is_refused(prior):
    with pytest.raises(fm.InputError, match=r"'spread'.*not valid"):
        table.model("latent", priors={"spread": prior()})


def test_so_is_one_in_an_edited_function():
    def edited(data, settings):
        fm.Registration().model(data, settings)
        numpyro.sample("extra", dist.Uniform(2.0, 1.0))

    with pytest.raises(fm.InputError, match=r"'extra'.*below its high"):
        table.model("registration", model=edited).fit(table.curves(), **RUN)


@pytest.mark.parametrize(
    ("own", "file"),
    [
        ("4:memory:/job/7\n", "memory/job/memory.limit_in_bytes"),
        ("4:memory:/elsewhere\n", "memory/memory.limit_in_bytes"),
        ("0::/job/7\n", "job/7/memory.max"),
    ],
)
def test_the_limits_of_control_groups_count(own, file, tmp_path, monkeypatch):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("123456\n")
    (tmp_path / "own").write_text(own)
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    assert memory.memory_limit() == 123456


def test_a_devices_memory_counts(monkeypatch):
    device = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 1000})
    monkeypatch.setattr(jax, "local_devices", lambda: [device])
    with compilations() as compiled, pytest.raises(fm.InputError, match="the device has"):
        table.model("registration").fit(table.curves(), **RUN)
    assert not compiled


@pytest.mark.slow
def test_a_broken_entry_of_the_cache_of_jax_is_replaced(tmp_path):
    code = (
        "from fmodels.cli.process import command\nwith command():\n import jax; jax.jit(abs)(1.0)"
    )
    settings = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

    def run():
        return subprocess.run(
            [sys.executable, "-c", code], env=os.environ | settings, capture_output=True, check=True
        )

    run()
    (entry,) = tmp_path.glob("*-cache")
    entry.write_bytes(b"broken")
    assert not run().stderr
    assert len(entry.read_bytes()) > 100

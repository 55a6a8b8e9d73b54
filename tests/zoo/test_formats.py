"""Files written by earlier releases. Add to tests/data/formats; never rewrite what is there."""

import json
import shutil

import h5py
import jax
import numpy as np
import pytest
from numpyro import distributions as dist

import fmodels as fm
from fmodels.config import Config, read_toml
from fmodels.models.priors import parse_prior, prior_table
from samplers.snapshot import Snapshot
from tests.support.cases import DATA
from tests.support.own_model import count_lines
from tests.zoo import table
from tests.zoo.table import IDS, ZOO

FIRST, SECOND = DATA / "formats" / "1", DATA / "formats" / "2"
STORED = pytest.mark.parametrize(
    "path",
    sorted((DATA / "formats").glob("*/*.nc")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)


def test_every_model_has_a_stored_fit():
    assert {path.stem for path in (DATA / "formats").glob("*/*.nc")} == {*ZOO, "custom"}


@STORED
def test_a_stored_fit_opens_whole(path):
    fit, name = fm.load(path), path.stem
    expected = json.loads((path.parent / "expected.json").read_text())[name]
    assert (fit.model.name, list(fit.curves.ids)) == (name, IDS)
    assert sorted(fit.idata.posterior) == expected["sites"]
    assert [step.kernel for step in fit.plan.steps] == expected["kernels"]
    np.testing.assert_allclose(fit.fitted()["mean"][::20], expected["fitted"])
    assert fit.criteria()["waic"] == pytest.approx(expected["waic"])
    assert all(len(frame.columns) for frame in fit._tables().values())


@STORED
def test_a_stored_fit_gives_the_findings_of_later_releases(path):
    fit = fm.load(path)
    if hasattr(fit, "relate"):
        assert np.isfinite(fit.relate("age")["mean"]).all()
        assert fit.aligned.posterior.sizes["cluster"] == len(fit.quality())
        assert "fmodels 0.1.0, on JAX" in fit.methods()
    else:
        assert path.stem.startswith(("local", "membership", "blend"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning")
@STORED
def test_a_stored_fit_can_be_extended(path):
    fit = fm.load(path, count_lines if path.stem == "custom" else None)
    assert fit.extend(5, progress=False).idata.posterior.sizes["draw"] == 15


def test_a_second_format_fit_remembers_who_chose_its_model():
    assert "fm.cluster chose this model" in fm.load(SECOND / "latent.nc").summary()


def test_a_first_format_checkpoint_and_config_open():
    stored = Snapshot.load(FIRST / "checkpoint.npz")
    saved = fm.load(FIRST / "repulsive.nc")
    np.testing.assert_array_equal(
        stored.draws["posterior"]["label"], saved.idata.posterior["label"]
    )
    assert stored.identity == saved._record.state.identity
    config = Config().updated(read_toml(FIRST / "config.toml"))
    model = config.build()
    assert (model.settings.n_basis, model.settings.formula, config.run) == (6, None, {"chains": 2})
    assert (model.priors["cluster_sd"].scale, model.fixed["intercept_var"]) == (0.5, 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning")
@pytest.mark.parametrize("folder", [FIRST, SECOND], ids=["1", "2"])
def test_a_stored_checkpoint_can_be_resumed(folder, tmp_path):
    path = shutil.copy(folder / "checkpoint.npz", tmp_path)
    stored = Snapshot.load(folder / "checkpoint.npz")
    run = {name: int(stored.identity[name]) for name in ("chains", "warmup", "seed")}
    curves = fm.load(FIRST / "repulsive.nc").curves
    fit = table.model("repulsive").fit(curves, **run, draws=15, checkpoint=path, resume=True)
    label = fit.idata.posterior["label"]
    assert label.shape == (run["chains"], 15, 8)
    np.testing.assert_array_equal(label[:, :10], stored.draws["posterior"]["label"])


def test_damaged_newer_and_foreign_files_are_named(tmp_path):
    path = shutil.copy(FIRST / "repulsive.nc", tmp_path / "fit.nc")
    with h5py.File(path, "r+") as file:
        file.attrs["fmodels_format"] = 99
    with pytest.raises(fm.InputError, match="newer release"):
        fm.load(path)
    for content in (path.read_bytes()[:9000], b"", b"curve,time,value"):
        path.write_bytes(content)
        with pytest.raises(fm.InputError, match="truncated, damaged or of another kind"):
            fm.load(path)
    with pytest.raises(fm.InputError, match="no file"):
        fm.load(tmp_path / "absent.nc")


@pytest.mark.parametrize(
    "make",
    [
        lambda: dist.LogNormal(0.0, 0.3),
        lambda: dist.InverseGamma(2.0, np.array([1.0, 3.0])),
        lambda: dist.TruncatedNormal(0.5, 2.0, low=0.0, high=3.0),
        lambda: dist.Dirichlet(np.ones(2)),
        lambda: dist.MultivariateNormal(np.zeros(2), np.array([[2.0, 0.5], [0.5, 1.0]])),
        lambda: dist.HalfCauchy(1.0).expand([2]).to_event(),
    ],
)
def test_priors_survive_as_text(make):
    prior = make()
    restored = parse_prior("site", json.loads(json.dumps(prior_table(prior))))
    at = np.array([0.4, 0.6])
    with jax.enable_x64():
        np.testing.assert_allclose(restored.log_prob(at), prior.log_prob(at), rtol=1e-5)

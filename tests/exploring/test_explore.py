from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import fmodels as fm
from fmodels import questions
from fmodels.cli.app import app
from fmodels.exploring.verdict import verdict
from tests.support.browser import page_after_scripts
from tests.support.compiles import compilations
from tests.zoo import table

pytestmark = [
    pytest.mark.usefixtures("quick_compile"),
    pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning"),
]
QUICK = {"chains": 2, "warmup": 30, "draws": 30, "n_basis": 5, "n_scores": 2, "folds": 2}


def two_groups():
    return fm.Curves.from_arrays(table.values(40), table.TIME, channels=[table.CHANNEL])


@pytest.mark.slow
def test_a_failure_is_reported_and_the_rest_are_ranked(monkeypatch, tmp_path):
    monkeypatch.setattr(questions, "unmix", lambda *_, **__: 1 / 0)
    with ThreadPoolExecutor(2) as pool:
        found = fm.explore(
            two_groups(), pool, questions=["unmix", "cluster"], **QUICK, progress=False
        )
    assert list(found.table.index) == ["cluster", "baseline", "unmix"]
    assert (found.best, set(found.fits)) == ("cluster", {"cluster", "baseline"})
    assert "ZeroDivisionError" in found.table.loc["unmix", "error"]
    assert "Groups help: fm.cluster finds 2" in found.summary()
    with compilations() as compiled:
        again = fm.compare(found.fits, "held_out", folds=2)
    assert not compiled
    assert again["difference"].tolist() == found.table["difference"][:2].tolist()
    shown = page_after_scripts(found.report(tmp_path / "report.html"), tmp_path)
    assert "fm.unmix has no score" in shown
    assert shown.count("<img alt=") == 3


@pytest.mark.slow
def test_the_command_writes_a_page_and_each_fit(tmp_path):
    two_groups().to_frame().to_csv(tmp_path / "curves.csv", index=False)
    settings = [word for name, value in QUICK.items() for word in ("--set", f"{name}={value}")]
    words = ["explore", str(tmp_path / "curves.csv"), "--out", str(tmp_path / "out"), *settings]
    result = CliRunner().invoke(app, words)
    assert result.exit_code == 0, result.output
    ranking = pd.read_csv(tmp_path / "out" / "comparison.csv")
    assert ranking["held_out"].notna().sum() == 5
    for name in ranking["function"]:
        assert len(fm.load(tmp_path / "out" / name / "fit.nc").curves) == 40
    assert "--overwrite" in CliRunner().invoke(app, words).stderr


@pytest.mark.slow
def test_no_component_has_seen_the_curve_that_it_scores(monkeypatch):
    seen, pilot = [], fm.LatentMixture.estimate
    monkeypatch.setattr(
        fm.LatentMixture, "estimate", lambda _, p: seen.append(set(p.curves.ids)) or pilot(p)
    )
    found = fm.explore(table.curves(), questions=[], **QUICK, progress=False)
    assert seen[1] | seen[2] == seen[0] == set(table.IDS)
    assert not seen[1] & seen[2]
    assert found.best == "baseline"
    assert found.fits["baseline"].held_out(2)["refitted"].all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"peroid": 3}, "period"),
        ({"folds": 1}, "folds must"),
        ({"questions": ["clustr"]}, "cluster"),
        ({"n_features": 0}, "n_features"),
        ({"executor": 4}, "executor must"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_refused_before_compiling(given, message):
    with compilations() as compiled, pytest.raises(fm.InputError, match=message):
        fm.explore(two_groups(), **given)
    assert not compiled


@pytest.mark.parametrize(
    ("gains", "counts", "ending"),
    [
        ({"cluster": 0.01}, [2], "show no groups: nothing predicts"),
        ({"cluster": 2}, [3], "Groups help: fm.cluster finds 3"),
        ({"register": 2, "cluster": 0}, [1, 1], "show no groups: the gain comes"),
        ({"register": 2, "cluster": 0}, [4, 1], "fm.register finds 4 groups"),
        ({"unmix": 2, "cluster": 0}, [0, 1], "show no groups: the gain comes"),
    ],
)
def test_the_verdict_follows_the_gains(gains, counts, ending):
    noise = pd.Series(np.resize([1.0, -1.0], 50))
    shares = {name: gain + noise for name, gain in gains.items()} | {"baseline": 0 * noise}
    fits = {
        name: SimpleNamespace(labels=np.arange(n)) for name, n in zip(gains, counts, strict=True)
    }
    lines = verdict(shares, fits)
    assert f"best by fm.{next(iter(gains))}" in lines[0]
    assert ending in lines[-1]

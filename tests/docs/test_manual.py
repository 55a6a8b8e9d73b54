"""The code in the README, the manual and the notebooks runs, with short chains."""

import re
import runpy
from functools import partial
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

import fmodels as fm
import samplers
from fmodels import questions
from fmodels.models.base import Model

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
SHORT = {"chains": 2, "warmup": 10, "draws": 20}

pytestmark = [
    pytest.mark.usefixtures("quick_compile"),
    pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning"),
]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def cases(paths, slow):
    """Each page and notebook compiles its models anew, which is most of their cost."""
    return [pytest.param(p, id=p.name, marks=[pytest.mark.slow] * slow(p)) for p in paths]


@pytest.mark.parametrize(
    "page", cases(filter(python_blocks, PAGES), lambda page: page.name != "README.md")
)
def test_code_runs(page, tmp_path, monkeypatch):
    fit = Model.fit
    monkeypatch.setattr(
        Model, "fit", lambda model, curves, **given: fit(model, curves, **given | SHORT)
    )
    for question in (*questions.__all__, "explore"):
        monkeypatch.setattr(fm, question, partial(getattr(fm, question), **SHORT))
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in python_blocks(page):
        exec(compile(block, page.name, "exec"), names)
    assert any(isinstance(value, fm.Curves | fm.Fit | Model) for value in names.values())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8"))
    for path, anchor in links:
        target = page.parent / (path or page.name)
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in fm.__all__ if f"`{name}" not in reference] == []
    engine = reference + (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    assert [name for name in samplers.__all__ if f"`{name}" not in engine] == []


def images(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


def write_stand_ins(folder):
    """Small made-up files in the place of the public data that may not be shipped."""
    prepare = runpy.run_path(str(ROOT / "configs" / "analyses" / "prepare.py"))
    rng, time = np.random.default_rng(0), np.arange(4, 16, 0.5)
    values = np.sin(time + rng.normal(size=(20, 1))) + rng.normal(0, 0.1, (20, len(time)))
    fm.Curves.from_arrays(values, time).to_frame().to_csv(folder / "yeast.csv", index=False)
    for name in ("height", "velocity", "acceleration", "tides", "alpha"):
        curves = prepare[name](*[folder / "yeast.csv"] * (name in ("tides", "alpha")))
        curves.to_frame()[["curve", "time", "value"]].to_csv(folder / f"{name}.csv", index=False)
    known = {
        "label": ["M/G1", "G1", "S", "G2", "M"] * 4,
        "age": range(6, 26),
        "sex_code": [1, 2] * 10,
    }
    for name in ("genes", "subjects"):
        pd.DataFrame(known).to_csv(folder / f"{name}.csv", index_label="curve")


@pytest.mark.parametrize("path", cases(NOTEBOOKS, lambda _: True))
def test_notebook_runs_and_keeps_its_figures(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    committed, shortened = images(notebook), 0
    for cell in notebook.cells:
        cell.source, count = re.subn(r"^RUN = .*$", f"RUN = {SHORT}", cell.source, flags=re.M)
        shortened += count
    assert shortened == 1
    if path.stem == "papers":
        write_stand_ins(tmp_path)
    monkeypatch.delenv("MPLBACKEND")
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert images(notebook) == committed > 0

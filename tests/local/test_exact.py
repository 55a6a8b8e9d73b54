"""Fits of tiny problems whose posterior is known by enumeration."""

import json
from pathlib import Path

import numpy as np
import pytest

import fmodels as fm

CASES = Path(__file__).parents[1] / "data" / "exact"


@pytest.mark.parametrize("name", ["local", "local_series", "temporal"])
def test_coclustering_matches_enumeration(name):
    case = json.loads((CASES / f"{name}.json").read_text())
    model = getattr(fm, case["model"])(**case["settings"], fixed=case["fixed"])
    curves = fm.Curves.from_arrays(case["values"], time=case["time"])
    fit = model.fit(curves, chains=4, draws=5000, progress=False)
    assert not fit.plan.replaced
    assert np.abs(fit.coclustering - np.array(case["coclustering"])).max() < 0.03

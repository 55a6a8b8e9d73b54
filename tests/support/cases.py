"""Tiny problems whose posterior is known, and the simulated data sets."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import fmodels as fm

DATA = Path(__file__).parents[1] / "data"
TOLERANCE = 0.03


def exact_case(name):
    """The case's model arguments, curves and posterior co-clustering."""
    case = json.loads((DATA / "exact" / f"{name}.json").read_text())
    covariates = pd.DataFrame(case["covariates"]) if "covariates" in case else None
    curves = fm.Curves.from_arrays(np.array(case["values"]), case["time"], covariates)
    arguments = case["settings"] | {"priors": case.get("priors", {}), "fixed": case["fixed"]}
    return getattr(fm, case["model"]), arguments, curves, np.array(case["coclustering"])


def coclustering_error(model, curves, expected, draws=5000):
    fit = model.fit(curves, chains=4, draws=draws, seed=0, progress=False)
    return np.abs(fit.coclustering.to_numpy() - expected).max()


def simulated(name):
    """The curves, and the table of their truth."""
    folder = DATA / "simulated"
    return fm.read_curves(folder / f"{name}.csv"), pd.read_csv(folder / f"{name}_truth.csv")

"""Two fits that the tests share, since compiling is most of their cost."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fmodels as fm
from fmodels.models.membership import designs

SIMULATED = Path(__file__).parents[1] / "data" / "simulated"


@pytest.fixture(scope="session")
def paper_fit():
    curves = fm.read_curves(
        SIMULATED / "membership_sim.csv", SIMULATED / "membership_sim_covariates.csv"
    )
    return fm.MixedMembership(n_basis=8, formula="x1").fit(curves, draws=500, progress=False)


@pytest.fixture(scope="session")
def paper_memberships():
    return pd.read_csv(SIMULATED / "membership_sim_truth.csv")[["z1", "z2"]].to_numpy()


@pytest.fixture(scope="session")
def ragged():
    """Three features in other units, with gaps, early ends, a single point and a covariance that
    changes with a covariate."""
    curves, truth = designs.three_features(n_curves=150, seed=11)
    rng = np.random.default_rng(0)
    wide = np.arange(len(curves)) % 2 == 1
    truth["change"] = change = rng.normal(size=truth["eigen_coef"].shape)
    blends = np.einsum("ck,cm,kmp->cp", truth["membership"], truth["score"], change)
    values = curves.values[..., 0] + wide[:, None] * blends @ designs._SPLINES(curves.time[0]).T
    missing = rng.uniform(size=values.shape) < 0.15
    missing[:5, 15:], missing[5] = True, np.arange(25) != 3
    values[missing] = np.nan
    covariates = curves.covariates.assign(kind=np.where(wide, "wide", "narrow"))
    curves = fm.Curves.from_arrays(5e6 + 1e3 * values, 10 + 5 * curves.time, covariates)
    model = fm.MixedMembership(n_features=3, n_basis=8, formula="x1", covariance_formula="kind")
    with pytest.warns(fm.ConvergenceWarning, match="no more points than n_basis"):
        return model.fit(curves, chains=2, warmup=200, draws=300, progress=False), truth

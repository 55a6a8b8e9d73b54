"""The simulation studies of Marco et al. (2024), supplement sections 3.1 and 3.2."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fmodels.data import Curves
from fmodels.data.basis import BSplines
from fmodels.errors import InputError
from fmodels.models.simulation import Simulation

_SPLINES = BSplines(8)
_FALLING = np.linspace(6, -8, 8)
_EIGEN_SD = np.array([1.5, 1.0, 0.7])
_AUTHORS_NOISE_SD = 0.001**0.5


class _Design(NamedTuple):
    """`corner` is the share of curves near each feature, and their Dirichlet weight on it.

    In the authors' scripts the walk is also tied down after its last coefficient.
    """

    centres: np.ndarray
    eigen_sd: np.ndarray
    corner: tuple[float, float]
    covariate_sd: float
    is_tied: bool = False
    idle_sd: float = 1.0


def two_features(
    *,
    n_curves: int = 100,
    n_covariates: int = 1,
    n_idle: int = 0,
    n_points: int = 25,
    noise_sd: float = 0.1,
    seed: int = 0,
) -> Simulation:
    """The first study, as printed. Its scenarios have 2, 1 and 0 covariates, named x1 and x2.

    `n_idle` further covariates, numbered on from those, affect nothing. A seed gives the same
    features at every number of curves.
    """
    eigen_sd = _EIGEN_SD if n_covariates else _EIGEN_SD[:2]
    design = _Design(_two(n_covariates), eigen_sd, (0.3, 10.0), 3.0 if n_covariates == 1 else 1.0)
    return _simulate(design, (n_curves, n_points), noise_sd, seed, n_idle)


def three_features(
    *, n_curves: int = 150, n_points: int = 25, noise_sd: float = 0.1, seed: int = 0
) -> Simulation:
    """The second study, with the covariate x1.

    The paper does not print the third feature. Here it is a hump, with an effect centred on zero.
    """
    centres = np.concatenate([_two(1), [[[-6, -2, 2, 6, 6, 2, -2, -6], np.zeros(8)]]])
    design = _Design(centres, _EIGEN_SD, (0.2, 30.0), 3.0)
    return _simulate(design, (n_curves, n_points), noise_sd, seed)


def authors_two_features(
    *, n_curves: int = 100, n_covariates: int = 1, seed: int = 0
) -> Simulation:
    """The first study, as the authors' scripts run it. With no covariates, x1 affects nothing."""
    design = _Design(_two(n_covariates), _EIGEN_SD, (0.3, 10.0), 1.0, True, idle_sd=2.0)
    return _simulate(design, (n_curves, 25), _AUTHORS_NOISE_SD, seed, int(not n_covariates))


def authors_three_features(*, n_curves: int = 150, seed: int = 0) -> Simulation:
    """The second study, as the authors' scripts run it, with the covariate x1."""
    centres = np.concatenate([_two(1), [[np.zeros(8), np.arange(1, 9)]]])
    design = _Design(centres, np.array([1.0, 0.5, 0.2]), (0.2, 30.0), 3.0, True)
    return _simulate(design, (n_curves, 25), _AUTHORS_NOISE_SD, seed)


def _two(n_covariates: int) -> np.ndarray:
    """(feature, term, basis): what the coefficients of two features are drawn about."""
    if n_covariates not in (0, 1, 2):
        raise InputError(f"The study has 0, 1 or 2 covariates, not {n_covariates!r}.")
    centres = np.zeros((2, 1 + n_covariates, 8))
    centres[:, 0] = _FALLING, _FALLING[::-1]
    if n_covariates == 1:
        centres[:, 1] = [[2], [-2]]
    elif n_covariates == 2:
        centres[:, 1], centres[:, 2] = 1, _FALLING / 2
    return centres


def _simulate(
    design: _Design, sizes: tuple[int, int], noise_sd: float, seed: int, n_idle: int = 0
) -> Simulation:
    rng = np.random.default_rng(seed)
    centres, eigen_sd, corner, covariate_sd, is_tied, idle_sd = design
    (features, terms, size), (curves, points) = centres.shape, sizes
    # The paper's covariance for the coefficients is the random walk's penalty matrix.
    steps = np.diff(np.eye(size + is_tied, size), axis=0)
    wiggles = rng.normal(size=(features, terms, len(steps))) @ steps
    feature_coef = centres + np.where(np.arange(terms) == 0, 2.0, 1.0)[:, None] * wiggles
    eigen_coef = eigen_sd[:, None] * rng.normal(size=(features, len(eigen_sd), size))
    kind = rng.choice(features + 1, curves, p=[corner[0]] * features + [1 - features * corner[0]])
    weights = rng.gamma(np.where(kind[:, None] == np.arange(features), corner[1], 1.0))
    membership = weights / weights.sum(1, keepdims=True)
    covariates = covariate_sd * rng.normal(size=(curves, terms - 1))
    score = rng.normal(size=(curves, len(eigen_sd)))
    regressors = np.column_stack([np.ones(curves), covariates, score])
    stacked = np.concatenate([feature_coef, eigen_coef], axis=1)
    time = np.linspace(0, 1, points)
    fitted = np.einsum("ck,cj,kjp->cp", membership, regressors, stacked) @ _SPLINES(time).T
    values = fitted + noise_sd * rng.normal(size=fitted.shape)
    columns = np.column_stack([covariates, idle_sd * rng.normal(size=(curves, n_idle))])
    table = pd.DataFrame(columns, columns=[f"x{term}" for term in range(1, terms + n_idle)])
    truth = {
        "membership": membership,
        "score": score,
        "covariates": covariates,
        "feature_coef": feature_coef,
        "eigen_coef": eigen_coef,
        "noise_var": np.asarray(noise_sd**2),
        "fitted": fitted,
    }
    return Simulation(Curves.from_arrays(values, time, None if table.empty else table), truth)

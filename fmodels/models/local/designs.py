"""Data like the paper's studies: five reference paths through local clusters, replicated."""

import numpy as np

from fmodels.data import Curves
from fmodels.data.basis import BSplines
from fmodels.errors import InputError
from fmodels.models.simulation import Simulation, smooth_departures

_REFERENCES = 5


def _reference_paths(
    rng: np.random.Generator, n_indices: int, run_length: int, n_levels: int, n_replicates: int
) -> tuple[np.ndarray, np.ndarray]:
    """Labels and centres (index, curve). Two references change level after every run."""
    if min(n_indices, run_length, n_replicates) < 1:
        raise InputError("The numbers of indices and replicates, and run_length, must be positive.")
    levels = rng.permutation(np.arange(_REFERENCES) % n_levels)
    runs = []
    for _ in range(-(-n_indices // run_length)):
        runs.append(levels.copy())
        moving = rng.choice(_REFERENCES, 2, replace=False)
        levels[moving] = (levels[moving] + rng.integers(1, n_levels, 2)) % n_levels
    label = np.repeat(runs, run_length, axis=0)[:n_indices].repeat(n_replicates, axis=1)
    centres = 4.0 * (np.arange(n_levels) - (n_levels - 1) / 2)
    centres = centres + rng.normal(0, 0.25, (n_indices, n_levels))
    return label, np.take_along_axis(centres, label, axis=1)


def merging_curves(
    *,
    n_replicates: int = 10,
    noise_sd: float = 1.0,
    n_basis: int = 20,
    n_points: int = 100,
    run_length: int = 5,
    departure_sd: float = 0.0,
    degree: int = 3,
    seed: int = 0,
) -> Simulation:
    """Splines whose coefficients sit on three levels, 4 apart.

    Each curve departs smoothly from its spline by `departure_sd`. The truth holds `label` (index,
    curve), `mean` (curve, point) and `degree`.
    """
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, n_points)
    label, coef = _reference_paths(rng, n_basis, run_length, 3, n_replicates)
    mean = (BSplines(n_basis, degree)(time) @ coef).T
    values = rng.normal(mean, noise_sd)
    departure = departure_sd * smooth_departures(rng, len(mean), time)
    curves = Curves.from_arrays(values + departure, time=time)
    return Simulation(curves, {"label": label, "mean": mean, "degree": np.asarray(degree)})


def merging_series(
    *,
    n_replicates: int = 10,
    noise_sd: float = 1.0,
    n_times: int = 20,
    run_length: int = 4,
    seed: int = 0,
) -> Simulation:
    """Series whose means sit on four levels, 4 apart.

    The truth holds `label` (index, curve) and `mean` (curve, point).
    """
    rng = np.random.default_rng(seed)
    label, mean = _reference_paths(rng, n_times, run_length, 4, n_replicates)
    curves = Curves.from_arrays(rng.normal(mean.T, noise_sd), time=np.arange(1, n_times + 1))
    return Simulation(curves, {"label": label, "mean": mean.T})

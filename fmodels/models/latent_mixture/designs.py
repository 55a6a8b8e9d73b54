"""Curves that vary smoothly and widely, with or without a small mark that parts two groups."""

import numpy as np

from fmodels.data import Curves
from fmodels.models.simulation import Simulation


def bump_curves(
    *,
    n_curves: int = 100,
    n_points: int = 100,
    height: float = 0.3,
    width: float = 0.02,
    length: float = 0.2,
    noise_sd: float = 0.05,
    seed: int = 0,
) -> Simulation:
    """Gaussian processes of sd 1 and correlation `length`. Every second one has a bump as well.

    With `height=0` there are no groups.
    """
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, n_points)
    covariance = np.exp(-0.5 * ((time[:, None] - time) / length) ** 2) + 1e-10 * np.eye(n_points)
    label = np.arange(n_curves) % 2 * (height != 0)
    mean = rng.normal(size=(n_curves, n_points)) @ np.linalg.cholesky(covariance).T
    mean += label[:, None] * height * np.exp(-0.5 * ((time - 0.6) / width) ** 2)
    values = mean + noise_sd * rng.normal(size=mean.shape)
    return Simulation(Curves.from_arrays(values, time), {"label": label, "mean": mean[..., None]})

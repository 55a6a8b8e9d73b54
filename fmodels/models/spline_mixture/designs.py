"""The repulsive paper's simulation study."""

import numpy as np
import pandas as pd

from fmodels.data import Curves
from fmodels.data.basis import BSplines
from fmodels.models.simulation import Simulation

_CORRELATION = np.array([[1, 0.9, -0.9, 0], [0.9, 1, -0.9, 0], [-0.9, -0.9, 1, 0], [0, 0, 0, 1]])


def clustered_curves(
    *,
    sizes: tuple[int, ...] = (8, 8, 12, 12),
    n_points: int = 30,
    n_channels: int = 4,
    between_var: float = 200.0,
    within_var: float = 100.0,
    seed: int = 0,
) -> Simulation:
    """Clusters of curves with up to four channels of correlated noise.

    The covariates `x` and `group` follow the cluster; `noise` and `coin` are unrelated to it.
    """
    rng = np.random.default_rng(seed)
    label, time = np.repeat(np.arange(len(sizes)), sizes), np.linspace(0, 1, n_points)
    basis, n_curves = BSplines(7, clamped=False)(time), len(label)
    cluster_coef = rng.normal(0, between_var**0.5, (len(sizes), n_channels, 7))
    curve_coef = rng.normal(cluster_coef[label], within_var**0.5)
    mean = rng.normal(10, 2, (n_curves, 1, n_channels)) + basis @ curve_coef.mT
    mixing = np.linalg.cholesky(_CORRELATION[:n_channels, :n_channels])
    noise_sd = np.sqrt(rng.uniform(0.1, 4, (n_curves, 1, n_channels)))
    values = mean + noise_sd * (rng.normal(size=mean.shape) @ mixing.T)
    covariates = pd.DataFrame(
        {
            "x": rng.normal(label + 1, 0.1**0.5),
            "group": [f"g{cluster}" for cluster in label],
            "noise": rng.normal(size=n_curves),
            "coin": rng.permutation(np.resize(["heads", "tails"], n_curves)),
        }
    )
    return Simulation(Curves.from_arrays(values, time, covariates), {"label": label, "mean": mean})

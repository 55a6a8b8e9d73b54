"""Starting states that differ from chain to chain."""

from typing import Any

import numpy as np

from fmodels.models.local.constants import Constants
from fmodels.models.local.inputs import SeriesData, SplineData, cell_sums

_MOST_CLUSTERS = 8


def spline_start(
    data: SplineData, constants: Constants, rng: np.random.Generator
) -> dict[str, Any]:
    cover = data.basis.weight * data.observed[..., None]
    total, weight = (
        cell_sums(data.basis.index, part, constants.n_indices)
        for part in (cover * data.values[..., None], cover)
    )
    return _partitions(rng, total, weight, constants) | {
        "autoregression": 0.5,
        "coef_var": data.values[data.observed].var(),
        "noise_var": np.mean(data.spare_sd**2) / 4,
    }


def series_start(
    data: SeriesData, constants: Constants, rng: np.random.Generator
) -> dict[str, Any]:
    total, weight = (
        cell_sums(data.index, part, constants.n_indices)
        for part in (data.values * data.observed, data.observed)
    )
    spread = data.values[data.observed].var()
    variances = {"cluster_var": spread / 50, "typical_var": spread / 50, "level_var": spread}
    return _partitions(rng, total, weight, constants) | variances


def _partitions(
    rng: np.random.Generator, total: np.ndarray, weight: np.ndarray, constants: Constants
) -> dict[str, Any]:
    """A random number of k-means clusters at each index, of the averages `total / weight`."""
    n_indices, n_curves = total.shape
    overall = total.sum(1, keepdims=True) / (weight.sum(1, keepdims=True) + 1e-9)
    position = (total + 1e-6 * overall) / (weight + 1e-6)
    most = min(constants.max_clusters, n_curves, _MOST_CLUSTERS)
    n_clusters = rng.integers(min(2, most), most + 1)
    centres = rng.permuted(position, axis=1)[:, :n_clusters]
    for _ in range(5):
        label = np.abs(position[..., None] - centres[:, None]).argmin(-1)
        member = label[..., None] == np.arange(n_clusters)
        sizes = member.sum(1)
        centres = np.where(sizes, (member * position[..., None]).sum(1) / sizes.clip(1), centres)

    # Curves that are never apart can be held anywhere.
    twins = (label == label[:, rng.integers(n_curves), None]).all(0)
    stay = twins & (rng.random(label.shape) < 0.5) & (np.arange(n_indices) > 0)[:, None]
    return {
        "label": label,
        "stay": stay,
        "persistence": constants.stay_chance,
        "persistence_coef": np.array([np.log(constants.stay_chance), 0.0]),
    }

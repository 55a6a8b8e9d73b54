"""Starting points: k-means on smoothed curves, with a random number of clusters."""

import warnings
from typing import Any

import numpy as np
from scipy.cluster.vq import kmeans2

from fmodels.models.spline_mixture.inputs import Constants, MixtureData


def start(data: MixtureData, settings: Constants, rng: np.random.Generator) -> dict[str, Any]:
    noise_var, n_slots = 2 * settings.noise_scale, settings.max_clusters
    smooth = _smooth(data, noise_var)
    intercept = smooth.mean(2)
    coef = smooth - intercept[..., None]
    n_curves, n_channels, n_basis = coef.shape
    label = _cluster(coef, min(int(rng.integers(2, 9)), n_slots, n_curves), rng)
    sizes = np.bincount(label, minlength=n_slots)

    grand_coef = coef.mean(0)
    steps = np.diff(coef - grand_coef, prepend=0.0)
    smooth_var = (steps**2).mean((0, 2)) + 0.01 * noise_var
    walks = rng.normal(size=(n_slots, n_channels, n_basis)).cumsum(2)
    cluster_coef = grand_coef + np.sqrt(smooth_var)[:, None] * walks
    for slot in np.flatnonzero(sizes):
        # Pulled a little toward the walk, so that equal curves still give distinct clusters.
        cluster_coef[slot] += 0.99 * (coef[label == slot].mean(0) - cluster_coef[slot])
    spread = np.sqrt(((coef - cluster_coef[label]) ** 2).mean((0, 2)) + 0.01 * noise_var)
    return {
        "label": label,
        "weights": (sizes + 0.01) / (sizes + 0.01).sum(),
        "weight_coef": 0.0,
        "grand_coef": grand_coef,
        "smooth_scale": smooth_var.mean(),
        "smooth_var": np.tile(smooth_var, (n_slots, 1)),
        "cluster_coef": cluster_coef,
        "cluster_sd": np.tile(np.minimum(spread, 0.9 * settings.max_cluster_sd), (n_slots, 1)),
        "curve_coef": coef,
        "intercept": intercept,
        "intercept_mean": intercept.mean(0),
        "intercept_var": intercept.var(0) + noise_var,
        "noise_var": np.tile(noise_var, (n_curves, 1)),
        "noise_cov": np.tile(np.diag(noise_var), (n_curves, 1, 1)),
    }


def rough_start(data: MixtureData, settings: Constants, rng: np.random.Generator) -> dict[str, Any]:
    """A start for the plan's checks, whose `noise_cov` can still be inverted after their jitter.

    They add up to 2 to each entry below the diagonal of its Cholesky factor, so its condition
    number grows like (1 / sd)^(2 channels). This least sd keeps that under about 1e9. Past 1e12
    rounding would fail exact kernels, and NUTS would take their place.
    """
    values, n_channels = start(data, settings, rng), data.values.shape[2]
    least_sd = n_channels * 1e-3 ** (1 / n_channels)
    return values | {"noise_cov": np.maximum(values["noise_cov"], least_sd**2 * np.eye(n_channels))}


def _smooth(data: MixtureData, noise_var: np.ndarray) -> np.ndarray:
    """(curve, channel, spline): least squares, shrunk to the mean curve where data are thin."""
    rotation, strength, estimate, _ = data.projection
    seen = np.ma.array(data.values, mask=~data.observed)
    centre, ridge = seen.mean((0, 1)).data, (noise_var / seen.var((0, 1)).data)[:, None]
    gram = (rotation * strength[..., None, :]) @ rotation.mT
    gram = np.broadcast_to(gram, estimate.shape + estimate.shape[-1:]).sum(0)
    moment = (rotation @ (strength * estimate)[..., None]).sum(0) + (ridge * centre[:, None])[
        ..., None
    ]
    mean = np.linalg.solve(gram + ridge[..., None] * np.eye(gram.shape[-1]), moment)
    departure = (estimate - (mean.mT @ rotation)[..., 0, :]) * strength / (strength + 4 * ridge)
    return (mean + rotation @ departure[..., None])[..., 0]


def _cluster(coef: np.ndarray, n_clusters: int, rng: np.random.Generator) -> np.ndarray:
    centred = coef - coef.mean(0)
    scaled = centred / (centred.std((0, 2), keepdims=True) + 1e-12)
    features = scaled.reshape(len(coef), -1) + 1e-3 * rng.normal(size=(len(coef), coef[0].size))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        seeds = features[rng.choice(len(features), n_clusters, replace=False)]
        return kmeans2(features, seeds, minit="matrix")[1]

"""The posterior of a tiny problem with one score, by quadrature and by listing all labels."""

from itertools import product

import numpy as np
from scipy import stats
from scipy.special import gammaln

import fmodels as fm

NODES = (np.arange(40) + 0.5) / 40
SETTINGS = {
    "n_scores": 1,
    "max_clusters": 3,
    "min_cluster_size": 2,
    "cluster_cost": 0,
    "shrinkage": 3,
}


def tiny_curves():
    levels = np.array([-3.0, -2.9, -2.8, 2.2, 2.8, 3.0, 3.1])[:, None]
    values = levels + 0.5 * np.random.default_rng(0).normal(size=(7, 4))
    values[2, 2:] = values[4, 1:] = np.nan
    return fm.Curves.from_arrays(values)


def curve_likelihood(data, row, tail_df, mean, variance):
    """On a grid of a cluster's mean and variance, with the curve's own parameters averaged out."""
    seen = data.observed[row]
    centre, loadings, precision = (
        np.broadcast_to(part, (len(data.values), *part.shape[1:]))[row][seen]
        for part in data.components
    )
    rest = loadings[:, 1:] @ loadings[:, 1:].T + np.diag(1 / precision)
    both = np.stack([loadings[:, 0], data.values[row][seen] - centre])
    (strength, pull), (_, squares) = both @ np.linalg.solve(rest, both.T)
    scales = stats.invgamma(tail_df / 2, scale=tail_df / 2).ppf(NODES)
    noise, spread = scales, scales[:, None]
    weights = noise ** (-(seen.sum() - 1) / 2) * np.exp(-(squares - pull**2 / strength) / noise / 2)
    sd = np.sqrt(spread * variance[..., None, None] + noise / strength)
    return (weights * stats.norm.pdf(pull / strength, mean[..., None, None], sd)).mean((-1, -2))


def exact_coclustering(data, settings):
    common, shrinkage = settings.common_root[0, 0] ** 2, settings.shrinkage
    variance = stats.invgamma(1 + shrinkage / 2, scale=shrinkage * common / 2).ppf(NODES)
    # The modal mixture has no separation: its means are standard normal.
    mean_var = 1.0 if settings.separation is None else settings.separation * variance
    mean = stats.norm.ppf(NODES)[:, None] * np.sqrt(mean_var)
    rows = range(len(data.values))
    each = np.stack([curve_likelihood(data, row, settings.tail_df, mean, variance) for row in rows])
    together, total = 0.0, 0.0
    for labels in map(np.array, product(range(settings.max_clusters), repeat=len(each))):
        sizes = np.bincount(labels, minlength=settings.max_clusters)
        if sizes[sizes > 0].min() >= settings.min_cluster_size:
            log_prior = gammaln(sizes + settings.concentration).sum()
            weight = np.exp(log_prior - settings.cluster_cost * ((sizes > 0).sum() - 1))
            weight *= np.prod([each[labels == slot].prod(0).mean() for slot in np.unique(labels)])
            together, total = together + weight * (labels == labels[:, None]), total + weight
    return together / total

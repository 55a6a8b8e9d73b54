"""Exact posteriors of tiny problems, written apart from the package's own densities."""

from functools import cache
from itertools import product

import numpy as np
from scipy.special import expit
from scipy.stats import multivariate_normal


@cache
def all_partitions(n_units):
    """Every partition, as labels numbered in order of first appearance."""
    found = [()]
    for _ in range(n_units):
        found = [(*old, new) for old in found for new in range(max(old, default=-1) + 2)]
    return np.array(found, int)


def seating_probability(labels, concentration, discount):
    probability, sizes = 1.0, {}
    for seated, label in enumerate(labels):
        new = concentration + discount * len(sizes)
        weight = sizes[label] - discount if label in sizes else new
        probability *= weight / (concentration + seated)
        sizes[label] = sizes.get(label, 0) + 1
    return probability


def together(labels):
    return labels[..., :, None] == labels[..., None, :]


def transition_tables(n_units, concentration, discount):
    """(held set as bits, from, to): the law, restricted to compatible partitions and rescaled."""
    partitions = all_partitions(n_units)
    law = np.array([seating_probability(row, concentration, discount) for row in partitions])
    tables = []
    for bits in range(2**n_units):
        reduced = together(partitions[:, (bits >> np.arange(n_units)) % 2 == 1])
        weights = (reduced[:, None] == reduced).all((2, 3)) * law
        tables.append(weights / weights.sum(1, keepdims=True))
    return np.array(tables)


class Prior:
    """All stays and all sequences of partitions, with `joint` (stays, sequence)."""

    def __init__(self, shape, orders, persistence, concentration=1.0, discount=0.0):
        (n_indices, n_units), (order, memory) = shape, orders
        free = np.array(list(product((0, 1), repeat=(n_indices - 1) * n_units)))
        self.stays = np.pad(free.reshape(len(free), -1, n_units), [(0, 0), (1, 0), (0, 0)])
        partitions = all_partitions(n_units)
        steps = np.array(list(product(range(len(partitions)), repeat=n_indices)))
        self.labels = partitions[steps]

        tables = transition_tables(n_units, concentration, discount)
        self.joint = np.tile(tables[0, 0, steps[:, 0]], (len(free), 1))
        for k in range(1, n_indices):
            recent = self.stays[:, max(k - memory, 0) : k].sum(1)
            chance = expit(persistence[0] + persistence[1] * recent) if memory else persistence
            stays = np.where(self.stays[:, k], chance, 1 - chance).prod(1)
            held = self.stays[:, max(k - order + 1, 0) : k + 1].max(1) @ 2 ** np.arange(n_units)
            self.joint *= stays[:, None] * tables[:, steps[:, k - 1], steps[:, k]][held]

    def posterior(self, likelihood):
        """The co-clustering (index, unit, unit) and the mean stays (index, unit)."""
        joint = self.joint * np.array([likelihood(labels) for labels in self.labels])
        joint /= joint.sum()
        return (
            np.tensordot(joint.sum(0), together(self.labels), 1),
            np.tensordot(joint.sum(1), self.stays, 1),
        )


def series_likelihood(values, density):
    """For `values` (series, time), where `density` gives one cluster's marginal likelihood."""
    cluster = cache(lambda members: density(np.array(members)))

    def likelihood(labels):
        pairs = zip(labels, values.T, strict=True)
        return np.prod([cluster(tuple(y[row == c])) for row, y in pairs for c in set(row)])

    return likelihood


def normal_cluster(var):
    """A cluster with known variance and a standard normal mean."""
    return lambda y: multivariate_normal.pdf(y, cov=var * np.eye(len(y)) + 1)


def curve_likelihood(values, design, noise_var, coef_var, autoregression):
    """For `values` (curve, point) on the spline basis `design`, coefficients integrated out."""

    def likelihood(labels):
        # Each coefficient as a combination of independent innovations.
        innovations, loadings = iter(np.eye(labels.size)), np.zeros((*labels.shape, labels.size))
        for k, row in enumerate(labels):
            for cluster in set(row):
                members = np.flatnonzero(row == cluster)
                parents = {labels[k - 1, i]: loadings[k - 1, i] for i in members}
                inherited = np.mean(list(parents.values()), axis=0) if k else 0.0
                loadings[k, members] = autoregression * inherited + next(innovations)
        factor = np.einsum("pk,kci->cpi", design, loadings).reshape(values.size, -1)
        cov = coef_var * factor @ factor.T + noise_var * np.eye(values.size)
        quadratic = values.ravel() @ np.linalg.solve(cov, values.ravel())
        return np.exp(-0.5 * (quadratic + np.linalg.slogdet(cov)[1]))

    return likelihood

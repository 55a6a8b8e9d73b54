"""The smallest simplex around each draw's memberships, and the order of its corners."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import ConvexHull, QhullError

_MOST_ITERATIONS = 80
_SMALLEST_GAP = 1e-9
_BATCH = 500


def enclosing_maps(membership: np.ndarray) -> np.ndarray:
    """For draws (draw, curve, feature), matrices A such that `membership @ A` is identified.

    The new memberships are coordinates in the smallest simplex that holds every curve. With three
    features or more that is a local minimum, reached by shrinking the draw's own simplex. Curves
    too few or too alike to span a simplex are left as they are.
    """
    draws, _, features = membership.shape
    maps = np.tile(np.eye(features), (draws, 1, 1))
    spread = np.linalg.eigvalsh(membership.mT @ membership)
    spanning = np.flatnonzero((spread[:, 0] > 1e-13 * spread[:, -1]) & (features > 1))
    for first in range(0, len(spanning), _BATCH):
        batch = spanning[first : first + _BATCH]
        points = membership[batch]
        if features > 2:
            maps[batch] = _shrink(_extreme_points(points))
        maps[batch] = maps[batch] @ _tighten(points @ maps[batch])
    return maps


def matching_orders(membership: np.ndarray) -> np.ndarray:
    """For each draw, the order of its features that best matches the other draws'.

    The features end up sorted by their average membership, largest first.
    """
    reference, orders = membership[-1], np.empty((0, 0), int)
    for _ in range(10):
        agreement = (reference - reference.mean(0)).T @ membership
        found = np.array([linear_sum_assignment(table, maximize=True)[1] for table in agreement])
        if np.array_equal(found, orders):
            break
        orders = found
        choices = np.eye(membership.shape[-1])[orders]
        reference = sum(draw @ choice.T for draw, choice in zip(membership, choices, strict=True))
    return orders[:, np.argsort(-reference.sum(0), kind="stable")]


def _tighten(points: np.ndarray) -> np.ndarray:
    """Moves every face, parallel to itself, until it touches a point."""
    gaps = points.min(1, keepdims=True)
    return (np.eye(points.shape[-1]) - gaps) / (1 - gaps.sum(-1, keepdims=True))


def _extreme_points(points: np.ndarray) -> np.ndarray:
    """Each draw's hull, repeated to a common length. In many dimensions a hull saves nothing."""
    if points.shape[-1] > 5:
        return points
    try:
        corners = [ConvexHull(draw[:, 1:]).vertices for draw in points]
    except QhullError:
        return points
    longest = max(map(len, corners))
    rows = np.array([np.resize(vertices, longest) for vertices in corners])
    return np.take_along_axis(points, rows[..., None], axis=1)


def _shrink(points: np.ndarray) -> np.ndarray:
    """Maximises log det A subject to `points @ A >= 0` and unit row sums.

    It is a primal-dual interior-point method for all draws at once. Each step is `A (I + E)`, for
    which log det gains trace(E) less a term that |E|^2 / 2 bounds.
    """
    _, count, features = points.shape
    identity = np.eye(features)
    maps = _tighten(points) @ (0.98 * identity + 0.02 / features)
    slack = points @ maps
    dual = 0.1 / (count * slack)
    for _ in range(_MOST_ITERATIONS):
        gap = (dual * slack).mean((1, 2), keepdims=True)
        barrier = np.maximum(0.4 * gap, _SMALLEST_GAP / count) / slack
        weighted = slack.mT[:, None] * (dual / slack).mT[:, :, None]
        inverses = np.linalg.inv(weighted @ slack[:, None] + identity)
        free = inverses @ (identity + barrier.mT @ slack)[..., None]
        # One multiplier for each row of E keeps its sum at zero.
        multipliers = np.linalg.solve(inverses.sum(1), free.sum(1))
        step = (free - inverses @ multipliers[:, None])[..., 0].mT
        step -= step.mean(-1, keepdims=True)
        change = slack @ step
        dual_change = barrier - dual * (1 + change / slack)
        maps += _safe_length(slack, change) * maps @ step
        slack += _safe_length(slack, change) * change
        dual += _safe_length(dual, dual_change) * dual_change
        if np.abs(step).max() < 1e-6:
            break
    return maps


def _safe_length(positive: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The share of `change` that keeps each draw's entries positive, at most 1."""
    return 0.95 / np.maximum((-change / positive).max((1, 2), keepdims=True), 0.95)

"""Groups of curves over windows of indices, found without knowing the size of their departures."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist
from scipy.special import gammaln, softmax

from fmodels.results.gaps import PointSets, clusters_of

_FEWEST_INDICES, _MOST_HALVINGS = 4, 5
_MOST_GROUPS, _FEWEST_CURVES = 10, 10
DIMENSIONS = (2, 4, 8)
_SEPARATIONS = np.logspace(0, 4, 9)
"""The variance of the groups' means, over that within a group."""
_MOST_LINKED = 300
_CURVES_A_MEMBER, _DOUBT = 8, 0.05
"""A dip must leave so little doubt, and only sets of some size can show one."""
SURE, _ROUNDS = 0.99, 3
_LEAST_GAIN = 3.0
"""The log odds that a window's groups must have, since many partitions are tried."""


def find_groups(average: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """Labels (index, curve) from local averages (channel, index, curve), and the surest curves.

    A window is halved if its halves have clearer groups, so groups may last a short while or long.
    Too few curves cannot show that they have groups, so the nearest of them are taken for some.
    """
    if average.shape[2] >= _FEWEST_CURVES:
        return _search(average, _MOST_HALVINGS, gap)[1:]
    windows = np.array_split(average, max(average.shape[1] // (_FEWEST_INDICES + 1), 1), axis=1)
    label = np.vstack([np.tile(_nearest(window), (window.shape[1], 1)) for window in windows])
    return label, np.zeros(average.shape[2], bool)


def group_means(points: np.ndarray, label: np.ndarray) -> np.ndarray:
    members = label == np.arange(label.max() + 1)[:, None]
    return members @ points / members.sum(1, keepdims=True)


def leading_scores(rows: np.ndarray) -> np.ndarray:
    left, sizes, _ = np.linalg.svd(rows - rows.mean(0), full_matrices=False)
    most = min((len(rows) - 1) // 2, (sizes > 1e-6 * sizes[0]).sum(), DIMENSIONS[-1])
    return left[:, :most] * sizes[:most]


def _nearest(window: np.ndarray) -> np.ndarray:
    """Half as many groups as curves."""
    rows = window.reshape(-1, window.shape[2]).T.round(9)
    return hierarchy.fcluster(hierarchy.linkage(rows, "ward"), (len(rows) + 1) // 2, "maxclust") - 1


def _search(window: np.ndarray, halvings: int, gap: float) -> tuple[float, np.ndarray, np.ndarray]:
    gain, chances = _partition(window.reshape(-1, window.shape[2]).T, gap)
    if halvings and window.shape[1] >= 2 * _FEWEST_INDICES:
        halves = np.array_split(window, 2, axis=1)
        first, second = (_search(half, halvings - 1, gap) for half in halves)
        if first[0] + second[0] > gain:
            return first[0] + second[0], np.vstack([first[1], second[1]]), first[2] & second[2]
    return gain, np.tile(_labels(chances), (window.shape[1], 1)), chances.max(1) > SURE


def _partition(rows: np.ndarray, gap: float) -> tuple[float, np.ndarray]:
    """The best of Ward's partitions of the leading scores: its log odds, and each row's chances."""
    scores = leading_scores(rows)
    best = 0.0, np.zeros(len(rows), int), scores
    most = scores.shape[1]
    some = np.unique(np.linspace(0, len(rows) - 1, _MOST_LINKED).astype(int))
    for size in sorted({min(size, most) for size in DIMENSIONS} - {0}):
        points = scores[:, :size]
        tree = hierarchy.linkage(points[some], "ward")
        for count in range(2, min(_MOST_GROUPS, len(rows) - most - 1) + 1):
            label = hierarchy.fcluster(tree, count, "maxclust") - 1
            centres = group_means(points[some], label)
            label = _labels(settled(points, _labels(-cdist(points, centres))))
            if (gain := round(log_odds_of(points, label) - _LEAST_GAIN, 6)) > best[0]:
                best = gain, label, points
    gain, label, points = best
    if gain and gap and (joined := _across_gaps(points, label, gap)).max() < label.max():
        gain, label = max(round(log_odds_of(points, joined) - _LEAST_GAIN, 6), 0.0), joined
    return gain, settled(scores, label) if gain else np.ones((len(rows), 1))


def _across_gaps(points: np.ndarray, label: np.ndarray, gap: float) -> np.ndarray:
    """The groups, joined as a `ModalMixture` joins its parts."""
    sizes, means, within = _moments(points, label)
    cov = np.tile(within / (len(points) - len(sizes)), (1, len(sizes), 1, 1))
    count, enough = np.array([points.shape[1]]), max(len(points) // _CURVES_A_MEMBER, 2)
    sets = PointSets(points[None], label[None], means[None], cov, count, enough)
    return np.unique(clusters_of(sets, gap, np.array([_DOUBT])), return_inverse=True)[1].ravel()


def settled(points: np.ndarray, label: np.ndarray) -> np.ndarray:
    """(row, group): each row's chances given all the others, after a few rounds of regrouping."""
    for _ in range(_ROUNDS):
        sizes, means, within = _moments(points, label)
        gaps = (points[:, None] - means) @ np.linalg.inv(np.linalg.cholesky(within)).T
        is_own = label[:, None] == np.arange(len(sizes))
        others = np.maximum(sizes - is_own, 1)
        # Leaving a row out moves its group's mean, and takes its own part from the scatter.
        own = gaps[is_own] * np.sqrt(sizes / others)[is_own, None]
        gaps *= (sizes / others)[..., None]
        along = (gaps @ own[..., None])[..., 0] ** 2
        squares = (gaps**2).sum(2) + along / np.maximum(1 - (own**2).sum(1, keepdims=True), 1e-9)
        power = (len(points) - len(sizes)) / 2
        chances = softmax(-power * np.log1p(squares * others / (others + 1)), axis=1)
        label = _labels(chances)
    return chances


def _labels(chances: np.ndarray) -> np.ndarray:
    return np.unique(chances.argmax(1), return_inverse=True)[1]


def _moments(points: np.ndarray, label: np.ndarray) -> tuple[np.ndarray, ...]:
    means = group_means(points, label)
    errors = points - means[label]
    return np.bincount(label), means, errors.T @ errors + 1e-6 * np.diag((points**2).sum(0))


def log_odds_of(points: np.ndarray, label: np.ndarray) -> float:
    """Gaussian groups of one unknown covariance, with uniform weights. `points` are centred."""
    (sizes, means, within), (n, size) = _moments(points, label), points.shape
    weights = sizes / (1 + _SEPARATIONS[:, None] * sizes)
    errors = means - (weights @ means / weights.sum(1, keepdims=True))[:, None]
    scatter = within + (errors * weights[..., None]).mT @ errors
    fit = (n - 1) * (np.linalg.slogdet(points.T @ points)[1] - np.linalg.slogdet(scatter)[1])
    occam = size * (np.log(sizes / weights).sum(1) + np.log(weights.sum(1) / n))
    count = len(sizes)
    prior = gammaln(count) + gammaln(count + 1) + gammaln(sizes + 1).sum() - gammaln(n + count)
    return float((fit - occam).max() / 2 + prior)

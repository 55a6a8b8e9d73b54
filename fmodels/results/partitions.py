"""Summaries of draws of a partition, given as labels (draw, item)."""

from typing import Literal, get_args

import numpy as np
from scipy.special import xlogy

from fmodels.errors import InputError, suggest

Loss = Literal["vi", "binder", "dahl"]

_MOST_LABELS = 2_000_000
"""The search thins the draws to about this many labels, which keeps it linear in the items."""
_SEARCH_WORK = 3000
_GAP_ITEMS = 300


def coclustering(labels: np.ndarray) -> np.ndarray:
    """The share of draws in which each pair of items is together."""
    together = np.zeros((labels.shape[1],) * 2)
    for batch in np.array_split(labels, max(labels.size // 200_000, 1)):
        slots = batch + np.arange(len(batch))[:, None] * (batch.max() + 1)
        used, column = np.unique(slots, return_inverse=True)
        members = np.zeros((labels.shape[1], len(used)), np.float32)
        members[np.arange(labels.shape[1]), column.reshape(batch.shape)] = 1
        together += members @ members.T
    return together / len(labels)


def coclustering_gap(labels: np.ndarray) -> float:
    """How far any chain's co-clustering is from the pooled one; labels (chain, draw, item)."""
    items = np.unique(np.linspace(0, labels.shape[-1] - 1, _GAP_ITEMS).astype(int))
    chains = labels if len(labels) > 1 else np.array_split(labels[0], min(2, labels.shape[1]))
    each = np.stack([coclustering(chain[:, items]) for chain in chains])
    return float(np.abs(each - each.mean(0)).max())


def count_clusters(labels: np.ndarray) -> np.ndarray:
    """The number of distinct labels along the last axis."""
    return 1 + (np.diff(np.sort(labels, axis=-1), axis=-1) != 0).sum(-1)


def by_size(labels: np.ndarray) -> np.ndarray:
    """The same partition, numbered from 0 by falling size and then by first appearance."""
    _, first, inverse, sizes = np.unique(labels, True, True, True)
    return np.argsort(np.lexsort((first, -sizes)))[inverse]


def matching_slots(labels: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """For each draw and cluster of `estimate`, the label that most of its members have."""
    return overlaps(labels, estimate, estimate.max() + 1).argmax(-1).T


def cluster_shares(labels: np.ndarray, estimate: np.ndarray, n_slots: int) -> np.ndarray:
    """(draw, slot, cluster): where a slot's members are in `estimate`. Empty slots are all zero."""
    held = overlaps(labels, estimate, estimate.max() + 1, n_slots).transpose(1, 2, 0)
    return held / np.maximum(held.sum(-1, keepdims=True), 1)


def estimate_partition(
    labels: np.ndarray, loss: Loss = "vi", max_clusters: int | None = None, even: float = 0.5
) -> np.ndarray:
    """The partition with the least posterior expected loss that a greedy search finds.

    "vi" is the variation of information and "binder" counts misjudged pairs. "dahl" is the draw
    closest to the co-clustering matrix in squared error, the best draw under Binder's loss. Under
    that loss, a pair that is together with the chance `even` costs the same joined as parted.
    """
    if loss not in get_args(Loss):
        raise InputError(f"There is no loss {loss!r}. {suggest(loss, get_args(Loss))}")
    if max_clusters is not None and max_clusters < 1:
        raise InputError(f"max_clusters must be at least 1; got {max_clusters}.")
    search = _Search(labels, loss, max_clusters or labels.shape[1], even)
    return by_size(search.best_draw() if loss == "dahl" else search.run())


class _Search:
    """Both losses are, up to a constant, sum f(sizes) - E sum f(overlaps with a draw) / even."""

    def __init__(self, labels: np.ndarray, loss: Loss, max_clusters: int, even: float) -> None:
        stride = -(-labels.size // _MOST_LABELS)
        distinct, counts = np.unique(_by_appearance(labels[::stride]), axis=0, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        self.draws, self.weights = distinct[order], counts[order] / counts.sum() / even
        self.n_items = labels.shape[1]
        self.max_clusters = min(max_clusters, self.n_items)
        sizes = np.arange(2 * self.n_items + 2.0)
        self.f = xlogy(sizes, sizes) if loss == "vi" else sizes**2
        self.gain = np.diff(self.f)
        self.rng = np.random.default_rng(0)

    def loss(self, partition: np.ndarray) -> float:
        held = overlaps(self.draws, partition, partition.max() + 1)
        return self.f[np.bincount(partition)].sum() - self.f[held].sum((0, 2)) @ self.weights

    def best_draw(self) -> np.ndarray:
        allowed = self.draws[self.draws.max(1) < self.max_clusters]
        if not len(allowed):
            raise InputError(
                f"No draw has {self.max_clusters} clusters or fewer. Use loss='vi' or 'binder'."
            )
        if self.n_items > 1000:
            return min(allowed[:50], key=self.loss)
        cost = np.ones((self.n_items, self.n_items))
        for draw, weight in zip(self.draws, self.weights, strict=True):
            cost -= weight * (draw[:, None] == draw)
        return min(allowed, key=lambda draw: cost[draw[:, None] == draw].sum())

    def run(self) -> np.ndarray:
        rounds = int(np.clip(_SEARCH_WORK // (8 * self.n_items), 1, min(24, 2 * len(self.draws))))
        allowed = self.draws[self.draws.max(1) < self.max_clusters]
        starts: list[np.ndarray] = [np.zeros(self.n_items, int), *allowed[:20]]
        best = self.improve(min(starts, key=self.loss))
        for attempt in range(rounds):
            # In turn: build afresh in a random order, or dissolve a cluster or two of the best.
            dissolved = np.isin(best, self.rng.choice(best, 2)) | (attempt % 2 == 0)
            best = min(best, self.improve(np.where(dissolved, -1, best)), key=self.loss)
        return best

    def improve(self, partition: np.ndarray) -> np.ndarray:
        """Move single items, those labelled -1 first, and merge clusters while the loss falls."""
        partition = partition.copy()
        for _ in range(50):
            if not self._move_items(partition) and not self._merge_best(partition):
                break
        return partition

    def _move_items(self, partition: np.ndarray) -> bool:
        placed = partition >= 0
        partition[placed] = np.unique(partition[placed], return_inverse=True)[1]
        room = min(self.max_clusters, max(partition.max(), self.draws.max()) + 3)
        held = overlaps(self.draws[:, placed], partition[placed], room, self.draws.max() + 1)
        sizes, every = np.bincount(partition[placed], minlength=room), np.arange(len(self.draws))
        order, moved = self.rng.permutation(self.n_items), False
        for item in order[np.argsort(placed[order], kind="stable")]:
            old, slots = partition[item], self.draws[:, item]
            if old >= 0:
                held[old, every, slots] -= 1
                sizes[old] -= 1
            cost = self.gain[sizes] - self.gain[held[:, every, slots]] @ self.weights
            new = cost.argmin() if old < 0 or cost.min() < cost[old] - 1e-9 else old
            held[new, every, slots] += 1
            sizes[new] += 1
            partition[item], moved = new, moved or new != old
        return moved

    def _joining(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self.f[first + second] - self.f[first] - self.f[second]

    def _merge_best(self, partition: np.ndarray) -> bool:
        held = overlaps(self.draws, partition, partition.max() + 1)
        sizes = np.bincount(partition)
        change = np.zeros((len(sizes), len(sizes)))
        for first in range(1, len(sizes)):
            shared = self._joining(held[first], held[:first]).sum(-1) @ self.weights
            change[first, :first] = self._joining(sizes[first], sizes[:first]) - shared
        gone, kept = np.unravel_index(change.argmin(), change.shape)
        if change[gone, kept] > -1e-9:
            return False
        partition[partition == gone] = kept
        return True


def overlaps(
    labels: np.ndarray, partition: np.ndarray, n_clusters: int, n_slots: int | None = None
) -> np.ndarray:
    """(cluster, draw, slot): how many items are in that cluster and have that label.

    The `partition` is one for all draws, or one for each.
    """
    shape = (n_clusters, len(labels), n_slots or labels.max() + 1)
    cells = (partition.astype(int) * shape[1] + np.arange(shape[1])[:, None]) * shape[2] + labels
    return np.bincount(cells.ravel(), minlength=int(np.prod(shape))).reshape(shape)


def _by_appearance(labels: np.ndarray) -> np.ndarray:
    """Each draw renumbered in order of first appearance, so that equal partitions are equal."""
    first = np.full((len(labels), labels.max() + 1), labels.shape[1])
    np.minimum.at(first, (np.arange(len(labels))[:, None], labels), np.arange(labels.shape[1]))
    return np.take_along_axis(first.argsort(1).argsort(1), labels, axis=1)

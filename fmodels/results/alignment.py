"""Draws of a partition, in the clusters of one estimate.

In each draw, a cluster of the estimate is matched to the component that holds most of its curves.
A component that none is matched to is a piece of the cluster that most of its own curves are in.
One that several are matched to says only that a curve is in one of those. Each curve's
probabilities are those under which all these statements are likeliest.
"""

from functools import cached_property

import numpy as np

from fmodels.results.bands import batches
from fmodels.results.partitions import overlaps

_EM_STEPS, _TOLERANCE = 200, 1e-5


class Alignment:
    """Of `draws` (draw, curve) with `estimate` (curve,), which is numbered from 0.

    `sets` (set, cluster) lists what a component can stand for; the first is empty. `set_of`
    (draw, curve) gives that of each curve's component. The curves of one `subject` stay together.
    """

    def __init__(self, draws: np.ndarray, estimate: np.ndarray, subject: np.ndarray) -> None:
        self.subject, self.n_clusters = subject, int(estimate.max()) + 1
        self._batches, n_slots = batches(len(draws), 4 * draws.shape[1]), int(draws.max()) + 1
        held = [overlaps(draws[some], estimate, self.n_clusters, n_slots) for some in self._batches]
        counts = np.concatenate(held, axis=1).transpose(1, 2, 0)
        is_matched = counts.argmax(1)[:, None] == np.arange(n_slots)[:, None]
        is_main = (counts.argmax(2)[..., None] == np.arange(self.n_clusters)) & (counts > 0)
        allowed = np.where(is_matched.any(2, keepdims=True), is_matched, is_main)
        listed = np.pad(allowed.reshape(-1, self.n_clusters), ((1, 0), (0, 0)))
        packed = np.ascontiguousarray(np.packbits(listed, axis=1))
        _, first, index = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], True, True)
        self.sets = listed[first]
        of_slot = index[1:].reshape(len(draws), n_slots).astype(np.min_scalar_type(len(first)))
        self.set_of = np.take_along_axis(of_slot, draws, axis=1)

    @cached_property
    def probabilities(self) -> np.ndarray:
        """(curve, cluster)."""
        n_draws, n_curves = self.set_of.shape
        cells, size = np.arange(n_curves) * len(self.sets), n_curves * len(self.sets)
        each = (np.bincount((cells + self.set_of[x]).ravel(), None, size) for x in self._batches)
        return self._resolved(sum(each, np.zeros(size)).reshape(n_curves, -1) / n_draws)

    @cached_property
    def members(self) -> np.ndarray:
        """(draw, curve): the clusters, none of them empty. What a draw leaves open is drawn."""
        chances, rng = self.probabilities, np.random.default_rng(0)
        found = self.sets.argmax(1).astype(np.int16)[self.set_of]
        is_open = self.sets.sum(1) > 1
        for some in self._batches:
            draw, curve = np.nonzero(is_open[self.set_of[some]])
            weights = (self.sets[self.set_of[some[draw], curve]] * (chances[curve] + 1e-12)).cumsum(
                1
            )
            uniform = rng.random((len(some), self.subject.max() + 1))[draw, self.subject[curve]]
            found[some[draw], curve] = (weights < uniform[:, None] * weights[:, -1:]).sum(1)
        for cluster, surest in enumerate(chances.argmax(0)):
            lacking = ~(found == cluster).any(1)
            found[np.ix_(lacking, self.subject == self.subject[surest])] = cluster
        return found

    def of_new(self, by_slot: np.ndarray, slots: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """(row, cluster), from probabilities (sample, row, slot). Empty slots are left out.

        `slots` (sample, curve) are the fitted curves', and may divide the components further.
        """
        of_slot = np.zeros((len(samples), by_slot.shape[2]), int)
        np.put_along_axis(of_slot, slots, self.set_of[samples], axis=1)
        shares = np.zeros((len(self.sets), by_slot.shape[1]))
        np.add.at(shares, of_slot, by_slot.swapaxes(1, 2) / len(samples))
        return self._resolved(shares.T)

    def _resolved(self, shares: np.ndarray) -> np.ndarray:
        """By EM, from how often (row, set) each row is in each set."""
        sets, shares = 1.0 * self.sets[1:], shares[:, 1:]
        found = shares @ (sets / sets.sum(1, keepdims=True))
        for _ in range(_EM_STEPS):
            last, found = found, found * ((shares / (found @ sets.T).clip(1e-300)) @ sets)
            if not np.abs(found - last).max() > _TOLERANCE:
                break
        return found

"""For fits whose `label` site names parts, which each draw joins into clusters."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from fmodels.figures import evenly
from fmodels.results import partitions
from fmodels.results.alignment import Alignment
from fmodels.results.bands import batches
from fmodels.results.gaps import Sets, clusters_of
from fmodels.results.partition_part import Partitions, listed_counts, percent

_PLAUSIBLE, _MOST_COUNT = 0.95, 0.9
_JUDGING = 400
_EVEN = 0.45
"""Curves that are as likely together as not stay together, so no split rests on a toss."""


class JoinedParts(Partitions):
    """Results are by cluster. In `idata`, `label` is a curve's part and `group` its cluster."""

    @cached_property
    def labels(self) -> xr.DataArray:
        """One cluster, unless groups are likelier. Else the best partition if there are groups.

        That has the least expected number of misjudged pairs, and a count that is not too unlikely.
        The curves of any cluster under `min_cluster_size` go to the others. With `n_clusters`, each
        curve then goes to its likeliest cluster.
        """
        counts, given, subjects = self.counts.ravel(), self.fit._given, self.fit._problem.subjects
        if not self.is_divided:
            return self.partition(max_clusters=1)
        draws = np.concatenate(self.by_subject)[counts > 1]
        most = int(np.quantile(counts[counts > 1], _MOST_COUNT))
        found = partitions.estimate_partition(draws, "binder", most, _EVEN)
        is_large = np.bincount(found) >= given.min_cluster_size
        if is_large.sum() < (given.n_clusters or 2):
            found = partitions.estimate_partition(draws, "dahl", most)
        else:
            some, members = draws[evenly(len(draws), _JUDGING)], found == np.c_[: is_large.sum()]
            for row in np.flatnonzero(~is_large[found]):
                found[row] = (members @ (some == some[:, [row]]).mean(0) / members.sum(1)).argmax()
        if given.n_clusters:
            likeliest = Alignment(draws, found, np.arange(len(found))).probabilities.argmax(1)
            if np.bincount(likeliest, minlength=found.max() + 1).min() >= given.min_cluster_size:
                found = likeliest
        if known := self.fit._problem.known:
            found = _with_known(found, draws, known.codes)
        found = partitions.by_size(found[subjects.of_curve])
        return self.by_index(found[None], curve=self.fit.curves.ids).rename("label")

    @property
    def is_divided(self) -> bool:
        return bool(np.mean(self.counts == 1) < 0.5)

    def count_findings(self) -> list[str]:
        if self.fit._given.n_clusters:
            return [f"Number of clusters: {self.fit._given.n_clusters}, as given."]
        shares = self.cluster_count.to_series()
        ranked = shares.sort_values(ascending=False, kind="stable")
        plausible = ranked[ranked.cumsum() - ranked < _PLAUSIBLE].sort_index()
        grouped = percent(1 - shares[1])
        found = [f"Probability that there are groups, with a gap between them: {grouped}."]
        return [
            *found * (self.n_known < 2),
            f"Number of clusters: {listed_counts(plausible)}. Other counts were seldom or never "
            "drawn, which does not rule them out.",
        ]

    def cap_cautions(self, cap: int) -> list[str]:
        share = np.mean(partitions.count_clusters(self.fit._sampled_chains("label")) >= cap)
        is_capped = share >= 0.05 and cap < len(self.fit._problem.subjects.ids)
        return [
            f"{share:.0%} of draws use all max_clusters={cap} parts. Raise max_clusters."
        ] * bool(is_capped)

    def sets(self, samples: np.ndarray) -> Sets:
        raise NotImplementedError

    @property
    def skew_chance(self) -> float:
        """In this share of the draws, all parts are joined whatever their gaps."""
        return 0.0

    @property
    def n_known(self) -> int:
        """The first so many slots are those of the known labels."""
        return len(known.names) if (known := self.fit._problem.known) else 0

    @cached_property
    def draws(self) -> np.ndarray:
        return self.fit._for_each_curve("label", self.by_subject, 2)

    @cached_property
    def by_subject(self) -> np.ndarray:
        slots, given = self.fit._sampled_chains("label"), self.fit._given
        if given.n_clusters or "label" in self.fit.model.fixed:
            return slots
        uniform, other = 1 - np.random.default_rng(0).random((2, slots.shape[0] * slots.shape[1]))
        found = [
            self.joined(samples, uniform[samples])
            for samples in batches(len(uniform), self.numbers_a_draw, most=500)
        ]
        is_one = other < self.skew_chance * (given.gap > 0) * (self.n_known < 2)
        joined = np.concatenate(found)
        joined[is_one] = joined[is_one].min(1, keepdims=True)
        return joined.reshape(slots.shape)

    @property
    def numbers_a_draw(self) -> int:
        """It has moments for each curve, and for each pair of parts."""
        curves = self.fit.curves
        return 100 * (len(curves) * curves.n_channels + self.fit._given.max_clusters**2)

    def joined(self, samples: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        return clusters_of(self.sets(samples), self.fit._given.gap, uniform, self.n_known)

    def derived(self) -> dict[str, Any]:
        return {"group": (("chain", "draw", "curve"), self.draws, {"derived": 1})}


def _with_known(found: np.ndarray, draws: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """A cluster for each known label. Those that were found with none of them stay as they are."""
    names = np.arange(codes.max() + 1)
    likeliest = np.stack([(draws == name).sum(0) for name in names]).argmax(0)
    return np.where(np.isin(found, found[codes >= 0]), likeliest, found + len(names))

"""What fits with a `label` site have in common."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from fmodels import figures
from fmodels.errors import InputError
from fmodels.memory import require_memory
from fmodels.results import partitions
from fmodels.results.coclustering_figure import draw_coclustering
from fmodels.results.partitions import Loss
from fmodels.results.parts import Part
from fmodels.style import styled

LARGEST_GAP = 0.3
"""How far one chain's co-clustering probabilities may be from those of all chains."""


class Partitions(Part):
    """One partition of the curves, or one for each `index`."""

    @property
    def draws(self) -> np.ndarray:
        """(chain, draw, ..., curve): the clusters."""
        return self.fit._sampled_chains("label")

    @cached_property
    def coclustering(self) -> xr.DataArray:
        """The probability that two curves share a cluster. Its size is quadratic in the curves."""
        labels = self.labels_by_index()
        needed = 24.0 * labels.shape[0] * len(self.fit.curves) ** 2
        require_memory(needed, "Use fit.labels, which needs no co-clustering matrix.")
        matrices = np.stack([partitions.coclustering(np.concatenate(each)) for each in labels])
        return self.by_index(matrices, curve=self.fit.curves.ids, other=self.fit.curves.ids)

    @cached_property
    def labels(self) -> xr.DataArray:
        """The partition that minimises the expected variation of information."""
        return self.partition()

    def partition(self, loss: Loss = "vi", max_clusters: int | None = None) -> xr.DataArray:
        """A point estimate, with clusters numbered from 0 by falling size."""
        found = [
            partitions.estimate_partition(np.concatenate(each), loss, max_clusters)
            for each in self.labels_by_index()
        ]
        return self.by_index(np.stack(found), curve=self.fit.curves.ids).rename("label")

    @cached_property
    def cluster_count(self) -> xr.DataArray:
        """The posterior probability of each number of occupied clusters."""
        return self._distribution(self.counts, "n_clusters", 1)

    @cached_property
    def singleton_count(self) -> xr.DataArray:
        """The posterior probability of each number of clusters that hold one curve only."""
        labels = self.draws
        alone = sum((labels == slot).sum(-1) == 1 for slot in range(int(labels.max()) + 1))
        return self._distribution(np.asarray(alone), "n_singletons", 0)

    @styled
    def plot_coclustering(self, index: int | None = None) -> Figure:
        """The co-clustering matrix, with up to 200 curves ordered by cluster, and those outlined.

        Args:
            index: For a local model, the index to show. By default the average over all.
        """
        draws, labels = self.labels_by_index(), np.atleast_2d(self.labels.to_numpy())
        if index is not None:
            if self.labels.ndim == 1 or index not in range(len(labels)):
                known = f"0 to {len(labels) - 1}" if self.labels.ndim > 1 else "None in this model"
                raise InputError(f"index must be {known}; got {index!r}.")
            draws, labels = draws[[index]], labels[[index]]
        figure, ((axis,),) = figures.panels(1, 1, size=(6.2, 5.2))
        draw_coclustering(axis, draws, labels, self.fit.curves.ids)
        return figure

    def _distribution(self, draws: np.ndarray, name: str, least: int) -> xr.DataArray:
        counts = draws.reshape(draws.shape[0] * draws.shape[1], -1)
        options = np.arange(least, counts.max() + 1)
        shares = (counts[..., None] == options).mean(0)
        return self.by_index(shares, **{name: options}).rename("probability")

    @cached_property
    def counts(self) -> np.ndarray:
        return partitions.count_clusters(self.draws)

    def labels_by_index(self) -> np.ndarray:
        """(index, chain, draw, curve), with one index for a global partition."""
        labels = self.draws
        return np.moveaxis(labels.reshape(*labels.shape[:2], -1, labels.shape[-1]), 2, 0)

    def by_index(self, array: np.ndarray, **coords: np.ndarray) -> xr.DataArray:
        found = xr.DataArray(array, {"index": np.arange(len(array))} | coords, ("index", *coords))
        return found if self.draws.ndim == 4 else found.isel(index=0, drop=True)

    def invariants(self) -> dict[str, np.ndarray]:
        return {"n_clusters": self.counts}

    def disagreements(self) -> list[str]:
        gap = max(map(partitions.coclustering_gap, self.labels_by_index()))
        if gap <= LARGEST_GAP:
            return []
        return [f"one chain's co-clustering is {gap:.2f} away from that of all chains"]

    def cap_cautions(self, cap: int) -> list[str]:
        share = (self.counts >= cap).reshape(*self.counts.shape[:2], -1).any(-1).mean()
        if cap >= len(self.fit.curves) or share < 0.05:
            return []
        return [f"{share:.0%} of draws use all max_clusters={cap} clusters. Raise max_clusters."]

    def headline(self) -> dict[str, float]:
        return {"mean_clusters": float(self.counts.mean())}

    def count_findings(self) -> list[str]:
        likeliest = self.cluster_count.to_series().nlargest(3).sort_index()
        return [f"Number of clusters: {listed_counts(likeliest[likeliest >= 0.005])}."]

    def derived(self) -> dict[str, Any]:
        """Further variables for the posterior in `idata`."""
        return {}


def percent(share: float) -> str:
    """Draws cannot show that a thing is certain, nor that it is impossible."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def listed_counts(shares: pd.Series) -> str:
    return ", ".join(f"{count} ({percent(share)})" for count, share in shares.items())

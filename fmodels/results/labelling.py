"""How sure each curve's label is, and the draws with their clusters numbered as in `labels`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import entr

from fmodels.results.alignment import Alignment
from fmodels.results.arviz_compat import inference_data
from fmodels.results.bands import band, batches
from fmodels.results.partitions import overlaps
from fmodels.results.parts import Part

SURE = 0.9
_SHARE_DRAWS = 1000


class Labelling(Part):
    @cached_property
    def probabilities(self) -> xr.DataArray:
        """The probability that each curve is in each cluster of `labels`, given those clusters.

        The doubt about their number is in `cluster_count`.
        """
        found = self.alignment.probabilities
        coords = {"curve": self.fit.curves.ids, "cluster": np.arange(found.shape[1])}
        return xr.DataArray(found, coords, tuple(coords), name="probabilities")

    def doubtful(self, below: float = SURE) -> pd.DataFrame:
        """The curves whose label has a probability under `below`, the least sure first."""
        table = self.table()
        table = table[table["probability"] < below]
        return table.sort_values("probability", kind="stable", ignore_index=True)

    def quality(self, level: float = 0.95) -> pd.DataFrame:
        """How large each cluster is, and how well it is set apart.

        `size` and `share` count the curves by `labels`. `population_share` is of subjects, and has
        the interval `lower` to `upper`. `mean_probability` is that of the members' own label, and
        `odds_of_correct_classification` are its odds over those of the population share.
        `entropy` is of all clusters together: 1 if every label is sure, and 0 if none is known.
        """
        first, count = self.fit._problem.subjects.first, self.alignment.n_clusters
        labels, chances = self.fit.labels.to_numpy(), self.alignment.probabilities[first]
        sizes, subjects = np.bincount(labels), np.bincount(labels[first])
        own = np.bincount(labels[first], chances[np.arange(len(first)), labels[first]]) / subjects
        held = self.sizes(self.fit._spread(_SHARE_DRAWS))
        weights = np.random.default_rng(0).gamma(held + 0.5)
        _, lower, upper = band(weights / weights.sum(1, keepdims=True), level)
        # Draws cannot show that a label is certain.
        share, sure = chances.mean(0), own.clip(max=1 - 0.5 / len(self.alignment.set_of))
        odds = sure / (1 - sure) * (1 - share) / share if count > 1 else np.nan
        table = pd.DataFrame({"cluster": range(count), "size": sizes, "share": sizes / len(labels)})
        return table.assign(
            **({"subjects": subjects} if self.fit._problem.subject_name else {}),
            mean_probability=own,
            odds_of_correct_classification=odds,
            entropy=1 - entr(chances).sum(1).mean() / np.log(max(count, 2)),
            population_share=share,
            lower=lower,
            upper=upper,
        )

    @cached_property
    def aligned(self) -> Any:
        """`idata`, with the clusters of `labels` in every draw and chain.

        A site by cluster has the value of the component that holds most of that cluster, and
        `weights` are summed over its components. `share` is each cluster's share of the subjects.
        The sticks' `weight_coef` depend on their order, so they are left out: see `effects`.
        """
        groups, first = self.fit._record.groups, self.fit._problem.subjects.first
        posterior, count = groups["posterior"], self.alignment.n_clusters
        lead, dims = (
            (posterior.sizes["chain"], posterior.sizes["draw"]),
            ("chain", "draw", "cluster"),
        )
        every = np.arange(lead[0] * lead[1])
        held = self.held(every, posterior.sizes.get("cluster")).reshape(*lead, count, -1)
        dropped = [x for x in posterior if x == "group" or "stick" in posterior[x].dims]
        found = posterior.drop_vars([*dropped, "stick", "cluster"], errors="ignore")
        if "cluster" in found.dims:
            found = found.isel(cluster=xr.DataArray(held.argmax(3), dims=dims))
        if "weights" in posterior and posterior["weights"].dims == dims:
            parts = held / held.sum(2, keepdims=True).clip(1)
            weights = (parts * posterior["weights"].to_numpy()[:, :, None]).sum(3)
            found["weights"] = dims, weights / weights.sum(2, keepdims=True)
        members = self.alignment.members[:, first].reshape(*lead, -1)
        found["label"] = (
            (*dims[:2], "subject" if self.fit._problem.subject_name else "curve"),
            members,
        )
        if "share" not in found:
            found["share"] = dims, held.sum(3) / len(first)
        found = found.assign_coords(cluster=np.arange(count))
        return inference_data(groups | {"posterior": found})

    @cached_property
    def alignment(self) -> Alignment:
        return self._aligned_with(self.fit.labels.to_numpy(), None)

    def members(self, samples: np.ndarray, estimate: np.ndarray | None = None) -> np.ndarray:
        """(sample, curve): the draws in the clusters of `labels`, or of another `estimate`."""
        if estimate is None or np.array_equal(estimate, self.fit.labels):
            return self.alignment.members[samples]
        return self._aligned_with(estimate, samples).members

    def _aligned_with(self, estimate: np.ndarray, samples: np.ndarray | None) -> Alignment:
        draws, subjects = self.fit._draws("label", samples), self.fit._problem.subjects
        return Alignment(draws, estimate, subjects.of_curve)

    def held(
        self, samples: np.ndarray, n_slots: int | None, estimate: np.ndarray | None = None
    ) -> np.ndarray:
        """(sample, cluster, slot): how many of a cluster's subjects have each value of `label`."""
        members = self.members(samples, estimate)[:, self.fit._problem.subjects.first]
        slots = self.fit._sampled_draws("label", samples)
        shape = int(members.max()) + 1, n_slots or int(slots.max()) + 1
        parts = batches(len(samples), 4 * slots.shape[1])
        return np.hstack([overlaps(slots[x], members[x], *shape) for x in parts]).swapaxes(0, 1)

    def sizes(self, samples: np.ndarray) -> np.ndarray:
        """(sample, cluster), in subjects."""
        return self.held(samples, None).sum(2)

    def of_new(self, by_slot: np.ndarray, samples: np.ndarray) -> xr.DataArray:
        """From probabilities (sample, row, slot). The cluster -1 stands for the empty slots."""
        known = self.alignment.of_new(by_slot, self.fit._slots(samples), samples)
        return with_new_cluster(known, ("curve", "cluster"))

    def draws_of_new(self, by_slot: np.ndarray, samples: np.ndarray) -> xr.DataArray:
        """The same for each draw."""
        held = self.held(samples, by_slot.shape[2]).mT
        known = by_slot @ (held / held.sum(2, keepdims=True).clip(1))
        return with_new_cluster(known, ("sample", "curve", "cluster"))

    def table(self) -> pd.DataFrame:
        labels = self.fit.labels.to_numpy()
        own = self.alignment.probabilities[np.arange(len(labels)), labels]
        return pd.DataFrame({"curve": self.fit.curves.ids, "label": labels, "probability": own})


def with_new_cluster(known: np.ndarray, dims: tuple[str, ...]) -> xr.DataArray:
    whole = np.concatenate([known, np.maximum(1 - known.sum(-1, keepdims=True), 0)], axis=-1)
    clusters = {"cluster": [*range(known.shape[-1]), -1]}
    return xr.DataArray(whole, clusters, dims, name="probabilities")

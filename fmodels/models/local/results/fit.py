"""What the fits of the local models share."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from fmodels.errors import InputError, suggest
from fmodels.models.local.constants import Constants
from fmodels.models.local.indices import Indices
from fmodels.models.local.results.conditionals import for_each_draw
from fmodels.models.local.results.figures import local_figure
from fmodels.models.local.results.paths import PathPredictor
from fmodels.models.local.results.sequences import (
    agreement_table,
    match_labels,
    stretch_table,
    window_partitions,
)
from fmodels.models.local.settings import LocalSettingsT
from fmodels.results import partitions
from fmodels.results.bands import band, band_table
from fmodels.results.fit import Fit
from fmodels.results.partition_part import Partitions
from fmodels.results.partitions import Loss
from fmodels.results.parts import from_part, value_of_part
from fmodels.results.report import Section
from fmodels.style import styled
from samplers import random
from samplers.compiling import evaluate

CONDITIONAL_DRAWS = 400
_SCORED_DRAWS = 200
_MOST_LISTED = 20


class LocalPartitions(Partitions):
    def partition(self, loss: Loss = "vi", max_clusters: int | None = None) -> xr.DataArray:
        """A point estimate at each index, with labels matched from one index to the next."""
        found = super().partition(loss, max_clusters)
        return found.copy(data=match_labels(found.to_numpy()))

    def by_index(self, array: np.ndarray, **coords: np.ndarray) -> xr.DataArray:
        time = self.fit._problem.user_time(self.fit._grid)
        return super().by_index(array, **coords).assign_coords(time=("index", np.asarray(time)))

    @property
    def draws(self) -> np.ndarray:
        return self.fit._chains("label")


class LocalFit(Fit[LocalSettingsT]):
    """A fit with a partition at each index."""

    _parts, _predictor = (LocalPartitions,), PathPredictor
    labels, partition = value_of_part(Partitions.labels), from_part(Partitions.partition)
    coclustering = value_of_part(Partitions.coclustering)
    cluster_count = value_of_part(Partitions.cluster_count)
    singleton_count = value_of_part(Partitions.singleton_count)
    plot_coclustering = from_part(Partitions.plot_coclustering)

    @property
    def _partitions(self) -> Partitions:
        return self._part(Partitions)

    def coefficients(self, level: float = 0.95, labels: Any = None) -> pd.DataFrame:
        """Each local cluster's coefficient, given `labels` (index, curve) or else `fit.labels`."""
        given = self.labels.to_numpy() if labels is None else self._as_labels(labels, "labels")
        names, codes = np.unique(given, return_inverse=True)
        codes = codes.reshape(given.shape)
        sizes = (codes[..., None] == np.arange(len(names))).sum(1)
        channels = (
            {"channel": np.array(self.curves.channels, object)}
            if self.curves.n_channels > 1
            else {}
        )
        table = band_table(
            band(self._coefficient_draws(codes), level),
            sizes[..., None] > 0,
            index=np.arange(len(codes))[:, None, None],
            time=self._grid[:, None, None],
            cluster=names[:, None],
            size=sizes[..., None],
            **channels,
        )
        return table.assign(time=self._problem.user_time(table["time"].to_numpy()))

    def coincidence(self, curve: Any, other: Any, time: Any = None) -> pd.Series:
        """The probability that two curves have exactly the same mean, by time."""
        unit = self._indices.fine_grid if time is None else self._unit_time(time)
        labels = self._chains("label")
        apart = labels[..., self._row(curve)] != labels[..., self._row(other)]
        apart = apart.reshape(-1, apart.shape[-1])
        counting = (
            index[weight > 1e-12] for index, weight in zip(*self._indices.basis(unit), strict=True)
        )
        shares = [1 - apart[:, indices].any(1).mean() for indices in counting]
        return pd.Series(
            shares, pd.Index(self._problem.user_time(unit), name="time"), name="probability"
        )

    def stretches(self, labels: Any = None) -> pd.DataFrame:
        """The stretches of time over which the same groups of curves coincide.

        `change` says whether groups split or merged at the start of each.
        """
        given = self.labels.to_numpy() if labels is None else self._as_labels(labels, "labels")
        table = stretch_table(self._coinciding(given), *self._indices.spans, self.curves.ids)
        return table.assign(
            **{end: self._problem.user_time(table[end].to_numpy()) for end in ("start", "end")}
        )

    def ari(self, truth: Any) -> pd.DataFrame:
        """By index, agreement with the labels `truth` (index, curve).

        `ari` and `rand` score `fit.labels`; `posterior_ari` is the mean ARI of the draws.
        """
        return self._agreement(self._as_labels(truth, "truth"), lambda labels: labels)

    @styled
    def plot(self) -> Figure:
        """The estimated curves coloured by local cluster, above the number of clusters."""
        labels = self.labels.to_numpy()
        coef = np.take_along_axis(
            self._coefficient_draws(labels).mean(0), labels[..., None], axis=1
        )
        estimates = self._estimated_curves(coef.T)
        return local_figure(self._problem, self._grid, labels, self.cluster_count, *estimates)

    # What each model supplies.

    @property
    def _indices(self) -> Indices:
        raise NotImplementedError

    def _coefficient_draws(self, labels: np.ndarray) -> np.ndarray:
        """(draw, index, cluster, channel), given `labels`, in the user's units."""
        raise NotImplementedError

    def _estimated_curves(self, coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Times on [0, 1], and the values there of the coefficients (channel, curve, index)."""
        return self._indices.drawn(coef)

    def _path_prior(self, samples: np.ndarray) -> tuple[Any, dict[str, np.ndarray], Any]:
        """`prior(key, draw, data)`: what other terms make of a new path; its draws; its data."""
        return None, self._partition_draws(samples), None

    def _with_bundles(self, paths: np.ndarray, log_weights: np.ndarray, label: np.ndarray) -> Any:
        """A new curve's own weighted paths, and any whole ones that it may share."""
        return paths, log_weights

    # What all use.

    @cached_property
    def _grid(self) -> np.ndarray:
        """The time on [0, 1] that each index stands for."""
        return self._indices.grid

    def _coinciding(self, labels: np.ndarray) -> np.ndarray:
        """For each of the indices' spans, the partition into curves that coincide."""
        return window_partitions(labels, len(labels) - len(self._indices.spans[0]) + 1)

    def _unit_time(self, time: Any) -> np.ndarray:
        pooled = self._problem.has_one_clock
        given = np.atleast_1d(np.asarray(self.curves.numeric_time(time) if pooled else time, float))
        first, last = self._problem.scaling.axis_time(np.array([0.0, 1.0]))
        unit = (given - first) / (last - first)
        if not (np.abs(unit - 0.5) <= 0.5 + 1e-9).all():
            span = " to ".join(map(str, self._problem.user_time(np.array([0.0, 1.0]))))
            raise InputError(f"Every time must lie in the fitted span, {span}.")
        return unit.clip(0, 1)

    def _row(self, curve: Any) -> int:
        ids = self.curves.ids.tolist()
        if curve not in ids:
            raise InputError(f"There is no curve {curve!r}. {suggest(str(curve), map(str, ids))}")
        return ids.index(curve)

    def _as_labels(self, labels: Any, name: str) -> np.ndarray:
        if isinstance(labels, xr.DataArray) and set(labels.dims) == {"index", "curve"}:
            labels = labels.transpose("index", "curve")
        array, shape = np.asarray(labels), (len(self._grid), len(self.curves))
        if array.shape != shape or pd.isna(array).any():
            raise InputError(
                f"{name} needs one label for each index and curve, in the shape {shape}; "
                f"got the shape {array.shape}, with {pd.isna(array).sum()} missing."
            )
        return array

    def _agreement(self, truth: np.ndarray, view: Callable[[Any], np.ndarray]) -> pd.DataFrame:
        draws = np.stack([view(draw) for draw in self._draws("label", self._spread(_SCORED_DRAWS))])
        return agreement_table(view(self.labels.to_numpy()), draws, view(truth))

    def _site_draws(self, sites: tuple[str, ...], samples: np.ndarray) -> dict[str, np.ndarray]:
        draws = {site: self._draws(site, samples) for site in sites}
        return {s: x.astype(float if x.dtype.kind == "f" else np.int32) for s, x in draws.items()}

    def _for_each(self, function: Any, rng: np.random.Generator, *args: Any) -> np.ndarray:
        return evaluate(for_each_draw, function, random.seed_from(rng), *args)

    def _partition_draws(self, samples: np.ndarray) -> dict[str, np.ndarray]:
        persistence = "persistence_coef" if self.settings.persistence_order else "persistence"
        return self._site_draws(("label", "stay", persistence), samples)

    def _over_paths(
        self, function: Any, rng: np.random.Generator, draws: dict[str, np.ndarray], *data: Any
    ) -> Any:
        """`function(key, draw, data, constants)` for each draw."""
        return self._for_each(
            function, rng, draws, data, Constants.of(self.settings, len(self._grid))
        )

    def _new_paths(
        self, function: Any, rng: np.random.Generator, draws: dict[str, np.ndarray], data: Any
    ) -> tuple[np.ndarray, xr.DataArray]:
        """New curves' slots (draw, index, curve), and their chances of each estimated cluster."""
        draws = draws | self._partition_draws(self._spread(CONDITIONAL_DRAWS))
        constants = Constants.of(self.settings, len(self._grid))
        paths = self._for_each(function, rng, draws, data, constants)
        return paths, self._chances(paths, draws["label"])

    def _assignment(self, own: dict[str, np.ndarray], samples: np.ndarray) -> xr.DataArray:
        return self._chances(own["label"][..., 0].mT, self._draws("label", samples))

    def _chances(self, paths: np.ndarray, fitted: np.ndarray) -> xr.DataArray:
        estimate = self.labels.to_numpy()
        chances = np.zeros((*paths.shape[1:], estimate.max() + 2))
        for index, partition in enumerate(estimate):
            shares = partitions.cluster_shares(
                fitted[:, index], partition, self.settings.max_clusters or 1
            )
            joined = np.take_along_axis(shares, paths[:, index, :, None], axis=1)
            chances[index, :, : shares.shape[-1]] = joined.mean(0)
        chances[..., -1] = np.maximum(1 - chances.sum(-1), 0)
        clusters = np.array([*range(estimate.max() + 1), -1])
        table = self._partitions.by_index(
            chances, curve=np.arange(paths.shape[-1]), cluster=clusters
        )
        return table.rename("probabilities")

    def _invariants(self) -> dict[str, np.ndarray]:
        posterior = self._record.groups["posterior"]
        others = (site for site in posterior if "slot" not in posterior[site].dims)
        continuous = [str(site) for site in others if posterior[site].dtype.kind == "f"]
        known = [site for site in continuous if site in self.model._dims]
        return super()._invariants() | {site: self._chains(site) for site in known}

    def _recovery(self, truth: dict[str, np.ndarray]) -> dict[str, float]:
        is_by_index = len(truth["label"]) == len(self._grid)
        found = self.ari(truth["label"]).mean().to_dict() if is_by_index else {}
        if "mean" in truth:
            errors = self.fitted()["mean"] - np.atleast_3d(truth["mean"])[self.curves.observed]
            found["rmse"] = float(np.sqrt(np.mean(errors**2)))
        return found

    def _cautions(self) -> list[str]:
        return self._partitions.cap_cautions(self.settings.max_clusters or 1)

    def _findings(self) -> list[str]:
        counts = partitions.count_clusters(self.labels.to_numpy())
        changes = self.stretches()["change"]
        splits, merges = (changes.str.contains(word).sum() for word in ("split", "merge"))
        return [
            f"Estimated clusters over {len(counts)} indices: {counts.min()} to {counts.max()}.",
            f"Times at which groups split: {splits}; at which they merge: {merges}.",
        ]

    def _stretch_text(self) -> pd.DataFrame:
        table = self.stretches()
        text = [" | ".join(", ".join(map(str, g)) for g in groups) for groups in table["groups"]]
        return table.assign(groups=text)

    def _tables(self) -> dict[str, pd.DataFrame]:
        labels = self.labels.to_dataframe().reset_index()[["curve", "index", "time", "label"]]
        return super()._tables() | {
            "labels": labels,
            "stretches": self._stretch_text(),
            "coefficients": self.coefficients(),
        }

    def _sections(self) -> list[Section]:
        stretches = self._stretch_text()
        if len(self.curves) > _MOST_LISTED:
            sizes = [" | ".join(str(len(g)) for g in row) for row in self.stretches()["groups"]]
            stretches = stretches.drop(columns="groups").assign(sizes=sizes)
        return [
            Section(
                "Local clusters",
                "Grey lines are the data, and coloured ones the estimates by local cluster. "
                "The lowest panel is the posterior of the number of clusters.",
                self.plot(),
            ),
            Section(
                "Where groups merge and split",
                "The curves of a group have the same estimated mean all through a stretch.",
                table=stretches,
            ),
        ]

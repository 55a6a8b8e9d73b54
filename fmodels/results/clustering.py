"""What fits that cluster whole curves have in common."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from fmodels.data import Curves
from fmodels.results import partitions
from fmodels.results.agreement import adjusted_rand_index, classification_rate, rand_index
from fmodels.results.bands import Band, band, band_table, unit_grid
from fmodels.results.cluster_figures import cluster_figure
from fmodels.results.cluster_report import cluster_sections
from fmodels.results.counts import Counts
from fmodels.results.covariates import Covariates
from fmodels.results.differences import Differences
from fmodels.results.effects import Coefficients, Effects
from fmodels.results.fit import Fit
from fmodels.results.labelling import Labelling
from fmodels.results.methods import Methods
from fmodels.results.outcomes import Outcomes
from fmodels.results.partition_part import Partitions
from fmodels.results.parts import Part, from_part, value_of_part
from fmodels.results.prediction import wide_table
from fmodels.results.report import Section
from fmodels.results.stability import Stability
from fmodels.settings import SettingsT
from fmodels.style import styled


class ClusteringFit(Fit[SettingsT]):
    """A fit that puts each whole curve in one cluster."""

    _parts: ClassVar[tuple[type[Part], ...]] = (Partitions,)
    cluster_probabilities = from_part(Covariates.cluster_probabilities)
    plot_covariates = from_part(Covariates.plot_covariates)
    labels, partition = value_of_part(Partitions.labels), from_part(Partitions.partition)
    coclustering = value_of_part(Partitions.coclustering)
    cluster_count = value_of_part(Partitions.cluster_count)
    singleton_count = value_of_part(Partitions.singleton_count)
    plot_coclustering = from_part(Partitions.plot_coclustering)
    probabilities, aligned = (
        value_of_part(Labelling.probabilities),
        value_of_part(Labelling.aligned),
    )
    doubtful, quality = from_part(Labelling.doubtful), from_part(Labelling.quality)
    effects, plot_odds = from_part(Effects.effects), from_part(Effects.plot_odds)
    cluster_differences = from_part(Differences.cluster_differences)
    cluster_distances = from_part(Differences.cluster_distances)
    plot_differences = from_part(Differences.plot_differences)
    by_count, plot_counts = from_part(Counts.by_count), from_part(Counts.plot_counts)
    relate, stability = from_part(Outcomes.relate), from_part(Stability.stability)
    methods = from_part(Methods.methods)

    @property
    def _partitions(self) -> Partitions:
        return self._part(Partitions)

    def _chains(self, site: str) -> np.ndarray:
        return self._partitions.draws if site == "label" else super()._chains(site)

    def _groups(self) -> dict[str, xr.Dataset]:
        groups = super()._groups()
        return groups | {"posterior": groups["posterior"].assign(self._partitions.derived())}

    def _log_weights(self, new: Curves | pd.DataFrame, samples: np.ndarray) -> np.ndarray:
        return Covariates(self).log_weights(new, samples)

    def cluster_curves(
        self,
        level: float = 0.95,
        simultaneous: bool = False,
        n_points: int = 101,
        labels: xr.DataArray | None = None,
    ) -> pd.DataFrame:
        """The mean curve of each cluster of `labels`, by default `fit.labels`, with a band.

        In each draw a cluster is matched to the component that holds most of its curves.
        """
        unit = unit_grid(n_points)
        estimate = np.asarray(self.labels if labels is None else labels)
        found = self._cluster_band(estimate, unit, level, simultaneous)
        table = band_table(
            found,
            cluster=np.arange(len(found.mean))[:, None, None],
            time=unit[:, None],
            channel=np.array(self.curves.channels, object),
        )
        return table.assign(time=self._problem.user_time(table["time"].to_numpy()))

    @styled
    def plot(self) -> Figure:
        """The curves by cluster, under each cluster's mean curve and its 95% band."""
        return cluster_figure(self)

    def _cluster_draws(
        self, estimate: np.ndarray, slots: np.ndarray, samples: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        """(sample, cluster, point, channel): the curves of `slots` (sample, cluster)."""
        raise NotImplementedError

    def _cluster_band(
        self, estimate: np.ndarray, time: np.ndarray, level: float = 0.95, whole: bool = False
    ) -> Band:
        return band(self._matched_draws(estimate, time), level, 2 if whole else None)

    def _matched_draws(self, estimate: np.ndarray, time: np.ndarray) -> np.ndarray:
        """(sample, cluster, point, channel): the clusters' mean curves, in the user's units."""
        samples = self._spread(1000)
        estimate = np.unique(estimate, return_inverse=True)[1]
        slots = partitions.matching_slots(self._draws("label", samples), estimate)
        return self._problem.scaling.restore(self._cluster_draws(estimate, slots, samples, time))

    def _cluster_probabilities(self, by_slot: np.ndarray, samples: np.ndarray) -> xr.DataArray:
        return Labelling(self).of_new(by_slot, samples)

    def _assignment(self, own: dict[str, np.ndarray], samples: np.ndarray) -> xr.DataArray:
        label = own["label"].reshape(len(samples), -1, 1)
        slots = np.arange(max(label.max(), self._slots(samples).max()) + 1)
        return self._cluster_probabilities(1.0 * (label == slots), samples)

    def _coefficients_of_curves(self) -> list[Coefficients]:
        """Those of `effects` that are not odds."""
        return []

    def _model_findings(self) -> list[str]:
        """Sentences on the model as it was set, for the summary and the methods."""
        return []

    def _shown_values(self) -> np.ndarray:
        """The values as a figure sets them beside the clusters' curves."""
        return self.curves.values - self._problem.scaling.scale * self._problem.adjusting(
            self.curves
        )

    def _is_coarse(self, channel: int) -> bool:
        """Whether single curves say too little to be drawn."""
        return False

    @property
    def _plot_caption(self) -> str:
        return "Thin lines are the data. Thick lines are cluster means, with 95% bands."

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "labels": Labelling(self).table(),
            "cluster_probabilities": wide_table(self.probabilities),
            "cluster_count": self.cluster_count.to_series().reset_index(),
            "quality": self.quality(),
            "cluster_curves": self.cluster_curves(),
            "cluster_differences": self.cluster_differences(simultaneous=True),
            "effects": self.effects(),
        }
        for kind in (Counts, Stability, Outcomes):
            tables |= kind(self).tables()
        return super()._tables() | {name: table for name, table in tables.items() if len(table)}

    def _overview(self) -> pd.DataFrame | None:
        return self.quality()[["cluster", "size", "share", "mean_probability"]]

    def _headline(self) -> dict[str, float]:
        alone = self.singleton_count
        return super()._headline() | {"mean_singletons": float(alone @ alone["n_singletons"])}

    def _recovery(self, truth: dict[str, Any]) -> dict[str, float]:
        draws = self._draws("label", self._spread(200))
        return {
            "ari": adjusted_rand_index(self.labels, truth["label"]),
            "rand": rand_index(self.labels, truth["label"]),
            "posterior_rand": float(np.mean([rand_index(draw, truth["label"]) for draw in draws])),
            "classification_rate": classification_rate(self.labels, truth["label"]),
        }

    def _findings(self) -> list[str]:
        sizes = ", ".join(map(str, np.bincount(self.labels)))
        return [f"Curves in each estimated cluster: {sizes}.", *self._partitions.count_findings()]

    def _sections(self) -> list[Section]:
        return cluster_sections(self)

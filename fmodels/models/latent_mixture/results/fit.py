"""The fit of a `LatentMixture`."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import log_softmax

from fmodels.components import Components, Projection, Sampled
from fmodels.data import Curves
from fmodels.data.scaling import Panel
from fmodels.models.latent_mixture.inputs import Estimates
from fmodels.models.latent_mixture.results.figures import cluster_panels, score_figure
from fmodels.models.latent_mixture.results.outliers import outlier_table
from fmodels.models.latent_mixture.results.predict import ClusterDraws, place_curves
from fmodels.models.latent_mixture.settings import LatentSettings
from fmodels.results.covariates import CovariateFit
from fmodels.results.figures import evenly
from fmodels.results.prediction import PredictiveDraws, wide_table
from fmodels.results.report import Section

_PREDICTIVE_DRAWS = 1000
_DIAGNOSED_CURVES = 500
_SURE = 0.9
_MOST_NAMED = 5


class LatentFit(CovariateFit[LatentSettings]):
    """The fit of a `LatentMixture`.

    A cluster's curve has the cluster's mean scores, and its members' average of the other scores.
    """

    @cached_property
    def labels(self) -> xr.DataArray:
        """The partition of least expected variation of information, within the likeliest count.

        If that breaks `n_clusters` or `min_cluster_size`, it is the most central draw instead.
        """
        count = int(self.cluster_count.idxmax())
        found = self.partition(max_clusters=count)
        sizes = np.bincount(found)
        is_allowed = len(sizes) >= (self.settings.n_clusters or 1)
        is_allowed &= sizes.min() >= self.settings.min_cluster_size
        return found if is_allowed else self.partition("dahl", count)

    @cached_property
    def scores(self) -> xr.DataArray:
        """The posterior mean of the scores that the clusters live on, by curve and component."""
        mean = self._chains("score").mean((0, 1))
        coords = {"curve": self.curves.ids, "component": np.arange(mean.shape[1])}
        return xr.DataArray(mean, coords, tuple(coords), name="score")

    def doubtful(self, below: float = _SURE) -> pd.DataFrame:
        """The curves whose label has a probability under `below`, the least sure first."""
        table = self._label_table()
        table = table[table["probability"] < below]
        return table.sort_values("probability", kind="stable", ignore_index=True)

    def outliers(self) -> pd.DataFrame:
        """Outlying curves and spikes, with the columns curve, time, channel, reason and size.

        A curve's size is how many times as far off it is as the median curve of its cluster, and
        it is listed from 2.5. A spike's is its height in sds of the noise.
        """
        return self._outliers.copy()

    def plot(self) -> Figure:
        """A panel for each cluster and channel: its curves, and its mean with a 95% band."""
        return cluster_panels(self)

    def plot_scores(self) -> Figure:
        """The curves on the two scores that part the clusters best, and what those scores mean."""
        return score_figure(self)

    @cached_property
    def _components(self) -> Components:
        return Estimates.of(self._problem).components

    @cached_property
    def _sampled(self) -> Sampled:
        return self._components.sampled(self._problem.panel, self.settings.spike_threshold)

    @cached_property
    def _outliers(self) -> pd.DataFrame:
        return outlier_table(self)

    @cached_property
    def _detail(self) -> np.ndarray:
        """(curve, component): the expected scores of the components that the clusters share."""
        values, sampled = self._problem.panel.values, self._sampled
        parts = [sampled.rows(r).posterior(values[r])[0] for r in sampled.batches(len(values))]
        return np.concatenate(parts)[:, self.scores.shape[1] :]

    def _curve_draws(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        sampled, scale = self._sampled.rows(rows), np.ones((len(rows), 1))
        if self._has("noise_var") and self._chains("noise_var").ndim == 3:
            scale = self._draws("noise_var", samples, rows).T
        leading = self._draws("score", samples, rows).swapaxes(0, 1)
        values, rng = self._problem.panel.values[rows], np.random.default_rng(rows[0])
        return _curves(
            sampled.mean, sampled.loadings, sampled.complete(values, leading, scale, rng)
        )

    def _location_draws(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        sampled, leading = self._sampled.rows(rows), self._draws("score", samples, rows)
        loadings = sampled.loadings[..., : leading.shape[2]]
        return _curves(sampled.mean, loadings, leading.swapaxes(0, 1))

    def _cluster_draws(
        self, estimate: np.ndarray, slots: np.ndarray, samples: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        leading = np.take_along_axis(self._draws("cluster_mean", samples), slots[..., None], 1)
        labels = self._draws("label", samples)
        # The Bayesian bootstrap gives the members' average its uncertainty.
        weights = np.random.default_rng(0).exponential(size=labels.shape)
        members = (weights * (labels == slot[:, None]) for slot in slots.T)
        detail = np.stack([each @ self._detail / each.sum(1, keepdims=True) for each in members])
        scores = np.concatenate([leading.swapaxes(0, 1), detail], axis=2)
        return _curves(*self._components.at(time[None]), scores)

    def _log_weights(self, new: Curves | pd.DataFrame, samples: np.ndarray) -> np.ndarray:
        """One new curve cannot found a cluster, so the empty slots get no weight."""
        logits = super()._log_weights(new, samples)
        occupied = np.zeros((len(samples), logits.shape[2]), bool)
        np.put_along_axis(occupied, self._draws("label", samples), True, axis=1)
        return log_softmax(np.where(occupied[:, None], logits, -np.inf), axis=2)

    def _predict(
        self, curves: Curves, panel: Panel, time: np.ndarray, rng: np.random.Generator
    ) -> PredictiveDraws:
        samples, components = self._spread(_PREDICTIVE_DRAWS), self._components
        sampled = components.sampled(panel, self.settings.spike_threshold)
        projection = Projection.of(sampled, panel.values, self.scores.shape[1])
        draws = ClusterDraws(
            self._draws("cluster_mean", samples),
            self._draws("cluster_root", samples),
            self._log_weights(curves, samples),
        )
        by_slot, leading, scale = place_curves(projection, draws, self.settings.tail_df, rng)
        # A curve with little noise may still go far where it is unseen, so its scale only widens.
        scores = sampled.complete(panel.values, leading.swapaxes(0, 1), scale.T.clip(1), rng)
        scores += (components.widening - 1) * (scores - scores.mean(1, keepdims=True))
        return PredictiveDraws(
            self._cluster_probabilities(by_slot, samples),
            _curves(*components.at(time[:1] if (time == time[0]).all() else time), scores),
            np.sqrt(scale[..., None, None] * components.noise_var),
        )

    def _invariants(self) -> dict[str, np.ndarray]:
        """Each curve's own sites and those of its cluster, for up to 500 evenly spaced curves."""
        found, rows = super()._invariants(), evenly(len(self.curves), _DIAGNOSED_CURVES)
        own = self._chains("label")[:, :, rows, None]
        sds = np.sqrt((self._chains("cluster_root") ** 2).sum(-1))
        found["cluster_mean"] = np.take_along_axis(self._chains("cluster_mean"), own, axis=2)
        found["cluster_sd"] = np.take_along_axis(sds, own, axis=2)
        for site, draws in self._record.groups["posterior"].items():
            by_slot = draws.shape[2:3] == (self.settings.max_clusters,)
            if draws.dims[2:3] == ("curve",):
                found[str(site)] = draws.to_numpy()[:, :, rows]
            elif site != "weight_coef" and not by_slot:
                found[str(site)] = draws.to_numpy()
        return {name: draws for name, draws in found.items() if name != "label"}

    def _cautions(self) -> list[str]:
        slots, size = self.settings.max_clusters or 1, self.settings.min_cluster_size or 1
        has_room = not self.settings.n_clusters and (slots + 1) * size <= len(self.curves)
        return self._cap_cautions(slots) if has_room else []

    def _findings(self) -> list[str]:
        given, outliers = self.settings, self._outliers
        kinds = {0.0: "values", 1.0: "slopes"}
        kind = kinds.get(given.slope_weight or 0.0, "values and slopes")
        kind = "the curves' sharpest contrast" if given.contrast else f"components of {kind}"
        found = [
            *super()._findings(),
            f"Scores that the clusters live on: {given.n_scores}, from {kind}.",
        ]
        if self.labels.max() == 0 and given.n_clusters != 1:
            found.append("The curves show no clear groups. Give n_clusters to divide them anyway.")
        is_spike = outliers["reason"] == "spike"
        lists = {
            "Doubtful curves": self.doubtful()["curve"],
            "Outlying curves": outliers["curve"][~is_spike],
            "Curves with spikes": outliers["curve"][is_spike],
        }
        return found + [f"{title}: {_named(ids)}." for title, ids in lists.items() if len(ids)]

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | {"scores": wide_table(self.scores), "outliers": self.outliers()}

    def _sections(self) -> list[Section]:
        clusters, *middle, labels = super()._sections()
        doubtful, outliers = self.doubtful(), self.outliers()
        for name in ("time", "channel"):
            outliers[name] = outliers[name].astype(object).where(outliers[name].notna(), "")
        return [
            Section(
                clusters.title,
                "Thin lines are a cluster's curves, and the thick line is its mean, with a 95% "
                "band. Dashed lines are the other clusters' means. The most doubtful curves are "
                "grey.",
                clusters.figure,
            ),
            Section(
                "Why the clusters differ" if self.labels.max() else "How the curves vary",
                "The curves on the scores that part the clusters best, with the doubtful ones "
                "ringed; and what two standard deviations of each score add to a curve.",
                self.plot_scores(),
            ),
            *middle,
            _listing("Doubtful curves", f"Labels with a probability under {_SURE:.0%}.", doubtful),
            _listing(
                "Outliers",
                "These count for less in the fit. A curve's size is its distance over that of the "
                "median curve of its cluster. A spike's is in standard deviations of the noise.",
                outliers,
            ),
            labels,
        ]


def _curves(mean: np.ndarray, loadings: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """(draw, curve, point, channel), from scores (curve, draw, component)."""
    flat = scores @ loadings.reshape(len(loadings), -1, loadings.shape[-1]).mT
    return mean + flat.reshape(*scores.shape[:2], *loadings.shape[1:3]).swapaxes(0, 1)


def _named(ids: pd.Series) -> str:
    names = [str(name) for name in ids.unique()]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _listing(title: str, text: str, table: pd.DataFrame) -> Section:
    return Section(title, text, table=table) if len(table) else Section(title, "There are none.")

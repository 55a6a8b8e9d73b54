"""The fit of a `WarpedMixture`."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import block_diag
from scipy.special import logsumexp, softmax

from fmodels.components import EvaluatedBasis
from fmodels.data import Curves
from fmodels.data.scaling import Panel
from fmodels.figures import evenly
from fmodels.models.latent_mixture.results.score_fit import (
    DIAGNOSED_CURVES,
    AllowedPartitions,
    ScoreFit,
)
from fmodels.models.registration.results.identify import warp_batches
from fmodels.models.registration.results.warps import CAPTION, QUARTILES, Warps
from fmodels.models.warped_mixture.inputs import Alignment
from fmodels.models.warped_mixture.results.density import DENSITY_DRAWS, log_densities
from fmodels.models.warped_mixture.results.differences import difference_sentence, difference_table
from fmodels.models.warped_mixture.results.predict import DRAWS, Matches
from fmodels.models.warped_mixture.variation import Variation
from fmodels.results import partitions
from fmodels.results.bands import Band, band, unit_grid
from fmodels.results.parts import Part, from_part
from fmodels.results.prediction import PredictiveDraws
from fmodels.results.report import Section, Topic


class WarpedFit(ScoreFit[Any]):
    """Clusters, what tells them apart, and each curve's warp.

    All clusters share one template time, so a cluster's own timing stays in its curves' warps.
    `cluster_curves` has each cluster's mean shape at its mean timing.
    """

    _plot_caption = CAPTION
    _if_not_white = "Raise n_components or n_basis, or try fm.cluster."
    _parts: ClassVar[tuple[type[Part], ...]] = AllowedPartitions, Warps
    registered, amplitudes = from_part(Warps.registered), from_part(Warps.amplitudes)
    warp_size, plot = from_part(Warps.warp_size), from_part(Warps.plot)

    def warps(self, level: float = 0.95, n_points: int | None = None) -> pd.DataFrame:
        """The template's time that each curve has reached at each `time`, with a pointwise band.

        Args:
            n_points: Use this many equally spaced times, not each curve's own.
        """
        return Warps(self).warp_table(level, n_points, centred=False)

    def differences(self) -> pd.DataFrame:
        """What each pair of clusters `differ_in`.

        `timing` and `shape` are the distances between the two, in sds within a cluster. `lag` is
        how much later the `other` is on average, as a share of the span.
        """
        return difference_table(self)

    def _predict(
        self, curves: Curves, panel: Panel, time: np.ndarray, rng: np.random.Generator
    ) -> PredictiveDraws:
        samples = self._spread(DRAWS)
        matches = Matches.of(self, panel, samples, rng)
        table = self._new_probabilities(curves, panel, matches, samples, rng)
        known = table.to_numpy()[:, :-1] + 1e-12
        return PredictiveDraws(table, *matches.draw(known / known.sum(1)[:, None], time, rng))

    def _own_estimates(self, new: Curves | None) -> dict[str, np.ndarray]:
        """Each curve's best match, about which the model function is linear."""
        if new is None:
            return {name: self._problem.estimates[name] for name in ("own", "noise_var")}
        best = self._best_match(self._problem.panel_of(new))
        return {"own": best.own, "noise_var": best.noise_var}

    def _best_match(self, panel: Panel) -> Alignment:
        return Matches.of(self, panel, self._spread(DRAWS), np.random.default_rng(0)).best

    def _new_probabilities(
        self,
        curves: Curves,
        panel: Panel,
        matches: Matches,
        samples: np.ndarray,
        rng: np.random.Generator,
    ) -> xr.DataArray:
        """(curve, cluster), whose last column is for none of the clusters."""
        slots = partitions.matching_slots(self._draws("label", samples), self.labels.to_numpy())
        log_weights = np.take_along_axis(self._log_weights(curves, samples), slots[:, None], 2)
        found = softmax(logsumexp(log_weights, axis=0) + matches.evidence, axis=1)
        clusters, padded = (
            {"cluster": [*range(slots.shape[1]), -1]},
            np.pad(found, ((0, 0), (0, 1))),
        )
        return xr.DataArray(padded, clusters, ("curve", "cluster"), name="probabilities")

    def _log_densities(
        self, curves: Curves, panel: Panel, own: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return log_densities(self, curves, panel, self._spread(DENSITY_DRAWS), rng)

    def _model_findings(self) -> list[str]:
        given = self.settings
        return [
            f"Scores that the clusters live on: {given.n_shape_scores} of shape and "
            f"{given.n_timing_scores} of timing."
        ]

    def _findings(self) -> list[str]:
        differences = [difference_sentence(self.differences())] if self.labels.max() else []
        return super()._findings() + Warps(self).findings() + differences

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | {"differences": self.differences()}

    def _sections(self) -> list[Section]:
        sections = super()._sections() + Warps(self).sections()
        if self.labels.max() > 0:
            text = (
                "Timing and shape are distances between two clusters, in standard deviations "
                "within them. The lag is how much later the other is, as a share of the span."
            )
            table = self.differences()
            sections.append(
                Section("How the clusters differ", text, None, table, topic=Topic.WHERE)
            )
        return sections

    @cached_property
    def _variation(self) -> Variation:
        return Alignment.of(self._problem).variation

    @cached_property
    def _sampled(self) -> EvaluatedBasis:
        return Alignment.of(self._problem).sampled(self._problem.panel, self.settings.tail_df)

    @cached_property
    def _mean_own(self) -> np.ndarray:
        scores, view = self.scores.to_numpy()[:, None], np.zeros(1, int)
        parts = self._sampled.batches(len(self.curves))
        return np.vstack([self._expected(rows, view, scores[rows])[:, 0] for rows in parts])

    @property
    def _mean_knots(self) -> np.ndarray:
        even = unit_grid(len(self._variation.paces) + 1)
        return self._variation.template_time(self._mean_own, even)

    def _expected(self, rows: np.ndarray, views: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """(row, draw, own): the mean, given `scores` (row, draw, score) in the draws' `views`."""
        values, rng = self._problem.panel.values[rows], np.random.default_rng(0)
        sampled = self._sampled.rows(rows)
        return sampled.conditioned(values, self._axes, views, scores, np.zeros((1, 1)), rng)

    def _warp_draws(
        self, rows: np.ndarray, samples: np.ndarray, time: np.ndarray, centred: bool
    ) -> np.ndarray:
        return self._variation.template_time(self._all_scores(rows, samples).swapaxes(0, 1), time)

    def _invariants(self) -> dict[str, np.ndarray]:
        """The warps are without the part that is drawn afresh, which would hide slow mixing."""
        found, rows = super()._invariants(), evenly(len(self.curves), DIAGNOSED_CURVES)
        scores, parts = self._draws("score", None, rows).swapaxes(0, 1), []
        views = self._members(np.arange(scores.shape[1]))
        for some in warp_batches(len(rows), scores.shape[1] * self._variation.size):
            own = self._expected(rows[some], views, scores[some])
            parts.append(self._variation.template_time(own, QUARTILES).swapaxes(0, 1))
        lead = self._chains("label").shape[:2]
        return found | {"warp": np.concatenate(parts, axis=1).reshape(*lead, -1)}

    def _cluster_own(self, estimate: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """(sample, cluster, own): the cluster's mean scores, and its members' average detail."""
        slots = partitions.matching_slots(self._draws("label", samples), estimate)
        leading = np.take_along_axis(self._draws("cluster_mean", samples), slots[..., None], 1)
        detail = self._member_average(self._mean_own[:, leading.shape[2] :], slots, samples)
        return np.concatenate([leading, detail.swapaxes(0, 1)], axis=2)

    def _cluster_priors(self, samples: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """By cluster: the mean and a covariance root of the coordinates of a new curve."""
        slots = partitions.matching_slots(self._draws("label", samples), self.labels.to_numpy())
        means, roots = (
            self._draws(site, samples)[np.arange(len(slots)), slots.T]
            for site in ("cluster_mean", "cluster_root")
        )
        errors, tail_df = means - means.mean(1, keepdims=True), self.settings.tail_df
        covs = tail_df / (tail_df - 2) * (roots @ roots.mT).mean(1) + errors.mT @ errors / len(
            slots
        )
        rest = self._variation.size - means.shape[2]
        return [
            (np.pad(mean, (0, rest)), block_diag(np.linalg.cholesky(cov), np.eye(rest)))
            for mean, cov in zip(means.mean(1), covs, strict=True)
        ]

    def _cluster_draws(
        self, estimate: np.ndarray, slots: np.ndarray, samples: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        time = np.tile(time, (slots.shape[1], 1))
        return self._variation.curves(self._cluster_own(estimate, samples), time)

    def _template_band(self, estimate: np.ndarray, time: np.ndarray) -> Band:
        clock, own = self._variation.clock, self._cluster_own(estimate, self._spread(1000))
        columns = self._variation.columns_at(clock.folded(clock.place(time)))[0]
        changes = np.tensordot(own, columns[..., 1:], (2, 2))
        return band(self._problem.scaling.restore(columns[..., 0] + changes))

    def _amplitude_draws(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """The regression of each curve's shape on the average shape of its cluster."""
        margin, labels = self._variation.clock.margin, self.labels.to_numpy()
        columns = self._variation.columns_at(np.linspace(margin, 1 - margin, 101))[0]
        means = np.stack([self._mean_own[labels == each].mean(0) for each in np.unique(labels)])
        templates = np.einsum("tdq,kq->kdt", columns, np.insert(means, 0, 1.0, axis=1))
        regression = np.linalg.pinv(np.stack([templates, np.ones(templates.shape)], axis=-1))
        effects = (regression @ columns.swapaxes(0, 1))[labels[rows]]
        return effects[..., 0] + np.einsum(
            "ndaq,nsq->snda", effects[..., 1:], self._all_scores(rows, samples)
        )

    def _recovery(self, truth: dict[str, np.ndarray]) -> dict[str, float]:
        return super()._recovery(truth) | Warps(self).recovery(truth)

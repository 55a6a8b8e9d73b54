"""The fit of a `LatentMixture`."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fmodels import figures
from fmodels.components import Components, EvaluatedBasis, Projection
from fmodels.components.projection import curves_of
from fmodels.data import Curves
from fmodels.data.scaling import Panel
from fmodels.models.latent_mixture.results.density import log_densities
from fmodels.models.latent_mixture.results.figures import cluster_panels, score_figure
from fmodels.models.latent_mixture.results.outliers import outlier_table
from fmodels.models.latent_mixture.results.predict import place_curves
from fmodels.models.latent_mixture.results.score_fit import ScoreFit, named
from fmodels.results.cluster_figures import cluster_figure
from fmodels.results.prediction import PredictiveDraws, wide_table
from fmodels.results.report import Section, Topic, listing
from fmodels.style import styled

_PREDICTIVE_DRAWS = 1000
_DENSITY_DRAWS = 400


class LatentFit(ScoreFit[Any]):
    """The fit of a `LatentMixture`.

    A cluster's curve has the cluster's mean scores, and its members' average of the other scores.
    """

    _if_not_white = "Raise n_basis, or try fm.register."

    def outliers(self) -> pd.DataFrame:
        """Outlying curves and spikes, with the columns curve, time, channel, reason and size.

        A curve's size is how many times as far off it is as the median curve of its cluster, and
        it is listed from 2.5. A spike's is its height in sds of the noise.
        """
        return self._outliers.copy()

    @styled
    def plot(self) -> Figure:
        """A panel for each cluster and channel: its curves, and its mean with a 95% band.

        In one `ax`, or at a `width` under 5 inches, the clusters are drawn together.
        """
        return cluster_figure(self) if figures.is_compact() else cluster_panels(self)

    @styled
    def plot_scores(self) -> Figure:
        """The curves on the two scores that part the clusters best, and what those scores mean."""
        return score_figure(self)

    @cached_property
    def _outliers(self) -> pd.DataFrame:
        return outlier_table(self)

    def _predict(
        self, curves: Curves, panel: Panel, time: np.ndarray, rng: np.random.Generator
    ) -> PredictiveDraws:
        samples, components = self._spread(_PREDICTIVE_DRAWS), self._components
        sampled = components.sampled(panel, self.settings.spike_threshold)
        views, draws = (
            Projection.along(sampled, panel.values, self._axes),
            self._clusters(curves, samples),
        )
        by_slot, placed, scale = place_curves(views, draws, self.settings.tail_df, rng)
        # A curve with little noise may still go far where it is unseen, so its scale only widens.
        scores = sampled.conditioned(
            panel.values, self._axes, draws.view, placed.swapaxes(0, 1), scale.T.clip(1), rng
        )
        scores += (components.widening - 1) * (scores - scores.mean(1, keepdims=True))
        time = time[:1] if (time == time[0]).all() else time
        return PredictiveDraws(
            self._cluster_probabilities(by_slot, samples),
            curves_of(*components.at(time), scores) + self._errors(scores, time, rng),
            np.sqrt(scale[..., None, None] * components.noise_var),
        )

    def _log_densities(
        self, curves: Curves, panel: Panel, own: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        sampled, tail_df = self._components.sampled(panel, None), self.settings.tail_df
        return log_densities(
            Projection.along(sampled, panel.values, self._axes),
            self._clusters(curves, self._spread(_DENSITY_DRAWS)),
            tail_df,
        )

    def _smooth_curves(self, samples: np.ndarray) -> np.ndarray:
        scores = self._all_scores(np.arange(len(self.curves)), samples)
        loadings = self._components.at(np.linspace(0, 1, 101))[1]
        return scores.swapaxes(0, 1) @ loadings.reshape(-1, loadings.shape[-1]).T

    def _spikes(self, panel: Panel) -> np.ndarray:
        return self._spike_heights(panel) != 0

    def _model_findings(self) -> list[str]:
        given, kinds = self.settings, {0.0: "values", 1.0: "slopes"}
        kind = kinds.get(given.slope_weight or 0.0, "values and slopes")
        kind = "the curves' sharpest contrast" if given.contrast else f"components of {kind}"
        return [f"Scores that the clusters live on: {given.n_scores}, from {kind}."]

    def _findings(self) -> list[str]:
        found, outliers = super()._findings(), self._outliers
        is_spike = outliers["reason"] == "spike"
        lists = {
            "Outlying curves": outliers["curve"][~is_spike],
            "Curves with spikes": outliers["curve"][is_spike],
        }
        return found + [f"{title}: {named(ids)}." for title, ids in lists.items() if len(ids)]

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | {"scores": wide_table(self.scores), "outliers": self.outliers()}

    @property
    def _plot_caption(self) -> str:
        has_dots = any(map(self._is_coarse, range(self.curves.n_channels)))
        return (
            "Thin lines are a cluster's curves, and the thick line is its mean, with a 95% band. "
            "Dashed lines are the other clusters' means. The most doubtful curves are grey."
        ) + has_dots * " Dots are the means of counts or grades."

    def _sections(self) -> list[Section]:
        scores = Section(
            "Why the clusters differ" if self.labels.max() else "How the curves vary",
            "The curves on the scores that part the clusters best, with the doubtful ones "
            "ringed; and what two standard deviations of each score add to a curve.",
            self.plot_scores(),
            topic=Topic.WHERE,
        )
        outliers = listing(
            "Outliers",
            "These count for less in the fit. A curve's size is its distance over that of the "
            "median curve of its cluster. A spike's is in standard deviations of the noise.",
            self.outliers(),
        )
        return [*super()._sections(), scores, *Topic.FIT.of([outliers])]

    @cached_property
    def _components(self) -> Components:
        return Components.from_arrays(self._problem.estimates, self._problem.unit_period)

    @cached_property
    def _sampled(self) -> EvaluatedBasis:
        return self._components.sampled(self._problem.panel, self.settings.spike_threshold)

    @cached_property
    def _detail(self) -> np.ndarray:
        """(curve, component): the expected scores of the components that the clusters share."""
        values, sampled = self._problem.panel.values, self._sampled
        parts = [sampled.rows(r).posterior(values[r])[0] for r in sampled.batches(len(values))]
        return np.concatenate(parts)[:, self.scores.shape[1] :]

    def _spike_heights(self, panel: Panel) -> np.ndarray:
        return self._components.spikes(panel, self.settings.spike_threshold)

    def _cluster_draws(
        self, estimate: np.ndarray, slots: np.ndarray, samples: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        leading = np.take_along_axis(self._draws("cluster_mean", samples), slots[..., None], 1)
        detail = self._member_average(self._detail, slots, samples)
        scores = np.concatenate([leading.swapaxes(0, 1), detail], axis=2)
        return self._mean_curves(scores, time)

    def _mean_curves(
        self, scores: np.ndarray, time: np.ndarray, are_resampled: bool = False
    ) -> np.ndarray:
        """(sample, cluster, point, channel), from `scores` (cluster, sample, component)."""
        errors = self._errors(scores, time[None], np.random.default_rng(0), are_resampled)
        return curves_of(*self._components.at(time[None]), scores) + errors

    def _curve_draws(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        sampled, scores = self._sampled.rows(rows), self._all_scores(rows, samples)
        errors = self._errors(scores, self._problem.panel.time[rows], np.random.default_rng(rows))
        return curves_of(sampled.mean, sampled.loadings, scores) + errors

    @cached_property
    def _errors(self) -> Callable[..., np.ndarray]:
        """Draws of what the estimated mean and components may be off by."""
        return partial(self._components.errors, self._components.counts(self._problem.panel))

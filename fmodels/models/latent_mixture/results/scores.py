"""The curves that the scores of a `LatentMixture` make."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from fmodels.components import Components, Sampled
from fmodels.data.scaling import Panel
from fmodels.models.latent_mixture.results.score_fit import ScoreFit, curves_of
from fmodels.models.latent_mixture.settings import LatentSettings


class ScoreResults(ScoreFit[LatentSettings]):
    @cached_property
    def _components(self) -> Components:
        return Components.from_arrays(self._problem.estimates, self._problem.unit_period)

    @cached_property
    def _sampled(self) -> Sampled:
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

    def _mean_curves(self, scores: np.ndarray, time: np.ndarray) -> np.ndarray:
        """(sample, cluster, point, channel), from `scores` (cluster, sample, component)."""
        errors = self._errors(scores, time[None], np.random.default_rng(0))
        return curves_of(*self._components.at(time[None]), scores) + errors

    def _curve_draws(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        sampled, scores = self._sampled.rows(rows), self._all_scores(rows, samples)
        errors = self._errors(scores, self._problem.panel.time[rows], np.random.default_rng(rows))
        return curves_of(sampled.mean, sampled.loadings, scores) + errors

    @cached_property
    def _errors(self) -> Callable[..., np.ndarray]:
        """Draws of what the estimated mean and components may be off by."""
        return partial(self._components.errors, self._components.counts(self._problem.panel))

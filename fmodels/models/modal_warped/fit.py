"""The fit of a `ModalWarpedMixture`."""

from functools import cached_property

import numpy as np
import xarray as xr

from fmodels.components import Projection
from fmodels.data import Curves
from fmodels.data.scaling import Panel
from fmodels.models.latent_mixture.results.density import log_densities
from fmodels.models.latent_mixture.results.predict import place_curves
from fmodels.models.modal_mixture.results.views import PartsInViews, PooledViews
from fmodels.models.modal_warped.inputs import Estimates
from fmodels.models.modal_warped.template import TemplateClock
from fmodels.models.registration.results.warps import Warps
from fmodels.models.warped_mixture.results import WarpedFit
from fmodels.models.warped_mixture.results.density import DENSITY_DRAWS
from fmodels.models.warped_mixture.results.predict import Matches
from fmodels.results.bands import Band, unit_grid
from fmodels.results.parts import from_part, value_of_part

_MEAN_DRAWS = 400


class ModalWarpedFit(WarpedFit):
    """Clusters, what tells them apart, and each curve's warp.

    Curves and warps come from the registration in every draw. A view of the unregistered curves
    bears on them only through the clusters. A cluster's curve has its members' mean shape, at
    their mean timing.
    """

    _parts = PartsInViews, PooledViews, Warps
    views, scores = value_of_part(PooledViews.views), value_of_part(PooledViews.scores)
    _axes, _shown_view = value_of_part(PooledViews.axes), value_of_part(PooledViews.shown_view)
    _all_scores = from_part(PooledViews.all_scores)
    _coefficients_of_curves = from_part(PooledViews.coefficients)

    def _invariants(self) -> dict[str, np.ndarray]:
        return PooledViews(self).centred(super()._invariants())

    @cached_property
    def _estimates(self) -> Estimates:
        return Estimates.of(self._problem)

    @cached_property
    def _mean_own(self) -> np.ndarray:
        samples, found = self._spread(_MEAN_DRAWS), []
        for rows in self._sampled.batches(len(self.curves)):
            scores = self._draws("score", samples, rows).swapaxes(0, 1)
            found.append(self._expected(rows, self._members(samples), scores).mean(1))
        return np.vstack(found)

    def _smooth_curves(self, samples: np.ndarray) -> np.ndarray:
        own = self._all_scores(np.arange(len(self.curves)), samples).swapaxes(0, 1)
        curves = self._variation.curves(own, np.tile(unit_grid(51), (len(self.curves), 1)))
        return curves.reshape(*curves.shape[:2], -1)

    @cached_property
    def _template_clock(self) -> TemplateClock:
        return TemplateClock.of(self)

    @property
    def _mean_knots(self) -> np.ndarray:
        return self._template_clock.time(super()._mean_knots)

    def _warp_draws(
        self, rows: np.ndarray, samples: np.ndarray, time: np.ndarray, centred: bool
    ) -> np.ndarray:
        return self._template_clock.time(super()._warp_draws(rows, samples, time, centred))

    def _template_band(self, estimate: np.ndarray, time: np.ndarray) -> Band:
        return super()._template_band(estimate, self._template_clock.shared_time(time))

    def _noise_scale(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        is_raw = self._estimates.is_raw[self._members(samples)]
        return np.where(is_raw, 1.0, super()._noise_scale(rows, samples))

    def _cluster_own(self, estimate: np.ndarray, samples: np.ndarray) -> np.ndarray:
        return PooledViews(self).cluster_scores(estimate, samples).swapaxes(0, 1)

    def _cluster_priors(self, samples: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The members' scatter, drawn to that of all curves by one curve for each coordinate."""
        labels, size, found = self.labels.to_numpy(), self._variation.size, []
        for cluster in range(labels.max() + 1):
            rows = np.flatnonzero(labels == cluster)
            own, precision = self._mean_own[rows], self._sampled.rows(rows).gram() + np.eye(size)
            scatter = (own - own.mean(0)).T @ (own - own.mean(0)) + np.linalg.inv(precision).sum(0)
            cov = (scatter + size * np.eye(size)) / (len(rows) + size)
            found.append((own.mean(0), np.linalg.cholesky(cov)))
        return found

    def _new_probabilities(
        self,
        curves: Curves,
        panel: Panel,
        matches: Matches,
        samples: np.ndarray,
        rng: np.random.Generator,
    ) -> xr.DataArray:
        new = self._estimates._replace(alignment=matches.best)
        views, draws = new.projections(panel, self._given), self._clusters(curves, samples)
        by_slot = place_curves(views, draws, self.settings.tail_df, rng)[0]
        return self._cluster_probabilities(by_slot, samples)

    def _log_densities(
        self, curves: Curves, panel: Panel, own: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Each draw's is under its own view."""
        found, estimates = super()._log_densities(curves, panel, own, rng), self._estimates
        samples, tail_df = self._spread(DENSITY_DRAWS), self.settings.tail_df
        is_raw = estimates.is_raw[self._members(samples)]
        if estimates.raw and is_raw.any():
            sampled = estimates.raw.sampled(panel, None)
            found[is_raw] = log_densities(
                Projection.along(sampled, panel.values, estimates.raw_axes),
                self._clusters(curves, samples[is_raw]),
                tail_df,
            )
        return found

    def _model_findings(self) -> list[str]:
        weights = self._estimates.views.weights * ~self._estimates.views.is_whole
        if not self._estimates.raw or not self.labels.max():
            return PooledViews(self).score_findings()
        share = weights @ self._estimates.is_raw / weights.sum()
        unregistered = f"Scores of the unregistered curves carry {share:.0%} of the weight."
        return [*PooledViews(self).score_findings(), unregistered]

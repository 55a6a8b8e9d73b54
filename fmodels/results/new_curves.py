"""What a fit says of new curves: their bands, and their density."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from fmodels.data import Curves
from fmodels.data.scaling import Panel
from fmodels.errors import warn
from fmodels.results.bands import band, batches, join_bands
from fmodels.results.parts import Part
from fmodels.results.prediction import Prediction, align, prediction_times, uncovered
from samplers.evidence import log_mean, log_mean_error

_CURVES_AT_ONCE = 100
_NUMBERS_A_VALUE = 100
_SPIKE_SDS = 2.0
_BAND_DRAWS = 1000


class NewCurves(Part):
    """By the family's closed forms where they hold, and else by the model function."""

    def predict(
        self,
        curves: Curves,
        time: Any = None,
        level: float = 0.95,
        noise: bool = True,
        seed: int = 0,
    ) -> Prediction:
        """Assign and complete new or partly observed curves, each on its own.

        Args:
            time: Where to complete them. By default at their own times and the fitted ones.
            noise: Whether bands are for new measurements, or else for the underlying curve.
        """
        fit, rng = self.fit, np.random.default_rng(seed)
        new, scaling = align(curves, fit._problem), fit._problem.scaling
        times, assignments, bands = prediction_times(new, fit._problem, time), [], []
        general = None if fit._has_closed_forms else fit._predictor(fit)
        for rows in batches(len(new), _BAND_DRAWS * times.shape[1] * new.n_channels, most=100):
            some = new.select(new.ids[rows])
            if general:
                kept = some.with_values(np.where(self._spikes_of(some), np.nan, some.values))
                assignment, mean, noisy = general.predict(kept, times[rows], rng)
            else:
                where = fit._problem.panel_of(some), scaling.unit_time(times[rows], some)
                assignment, mean, noise_sd = fit._predict(some, *where, rng)
                noisy = mean + noise_sd * rng.standard_normal(mean.shape)
            bands.append(band(noisy if noise else mean, level)._replace(mean=mean.mean(0)))
            if assignment is not None:
                assignments.append(assignment.assign_coords(curve=some.ids))
        whole = join_bands(bands)
        if (is_unknown := uncovered(times, new, fit._problem)[..., None]).any():
            first = new.user_time(times[is_unknown[..., 0]][0])
            fault = f"No fitted curve covers the part of the cycle that holds the time {first}"
            warn(f"{fault}, so the band there is infinite.")
            width = np.where(is_unknown, np.inf, 0.0)
            whole = whole._replace(lower=whole.lower - width, upper=whole.upper + width)
        table = fit._curve_table(whole, new, times, np.isfinite(times)[..., None])
        named = {str(each.name): xr.concat(assignments, "curve") for each in assignments[:1]}
        return Prediction(table, **named)

    def log_predictive(
        self, curves: Curves, with_error: bool = False, seed: int = 0
    ) -> pd.Series | pd.DataFrame:
        """The log density of each new curve, in the user's units.

        Its label and all its own parameters are integrated out, and so is the posterior.

        Args:
            with_error: Give a table, with the columns `log_predictive` and `mc_error`. An error
                near 1 means that one draw dominates, and that the estimate is likely too low.
        """
        new = align(curves, self.fit._problem)
        draws = self.density_draws(new, np.random.default_rng(seed))
        columns = {"log_predictive": log_mean(draws), "mc_error": log_mean_error(draws)}
        table = pd.DataFrame(columns, pd.Index(new.ids, name="curve"))
        return table if with_error else table["log_predictive"]

    def density_draws(
        self, curves: Curves, rng: np.random.Generator, are_fitted: bool = False
    ) -> np.ndarray:
        """(draw, curve): log densities in the user's units, for any number of curves."""
        scaling, found = self.fit._problem.scaling, []
        general = None if self.fit._has_closed_forms else self.fit._predictor(self.fit)

        def densities(some: Curves) -> np.ndarray:
            if general:
                return general.log_densities(some, rng)
            own = rows if are_fitted else np.full(len(rows), -1)
            return self.fit._log_densities(some, self.fit._problem.panel_of(some), own, rng)

        for rows in batches(len(curves), _NUMBERS_A_VALUE * curves.values[0].size, _CURVES_AT_ONCE):
            found.append(self._with_spikes(curves.select(curves.ids[rows]), densities))
        return np.hstack(found) - (curves.observed * np.log(scaling.scale)).sum((1, 2))

    def _with_spikes(self, curves: Curves, densities: Callable[[Curves], np.ndarray]) -> np.ndarray:
        """Each point is a Cauchy draw instead, as often as the fitted points were spikes.

        Of all sets of such points, the sum has the empty one and the one that looks like spikes.
        """
        whole, share, fitted = densities(curves), self._spike_share, self.fit._problem.panel
        if not share:
            return whole
        panel, spikes = self.fit._problem.panel_of(curves), self._spikes_of(curves)
        if spikes.any():
            seen = np.where(fitted.observed, fitted.values, np.nan)
            law = stats.cauchy(np.nanmean(seen, (0, 1)), _SPIKE_SDS * np.nanstd(seen, (0, 1)))
            cost = (spikes * (law.logpdf(panel.values) + np.log(share / (1 - share)))).sum((1, 2))
            without = densities(curves.with_values(np.where(spikes, np.nan, curves.values))) + cost
            whole = np.where(spikes.any((1, 2)), np.logaddexp(whole, without), whole)
        return whole + panel.observed.sum((1, 2)) * np.log1p(-share)

    @cached_property
    def _spike_share(self) -> float:
        panel = self.fit._problem.panel
        return self.fit._spikes(panel).sum() / panel.observed.sum()

    def _spikes_of(self, curves: Curves) -> np.ndarray:
        """New curves' spikes, as judged among the fitted curves."""
        both = _stacked(self.fit._problem.panel_of(curves), self.fit._problem.panel)
        return self.fit._spikes(both)[: len(curves), : curves.time.shape[1]]


def _stacked(*panels: Panel) -> Panel:
    longest = max(panel.time.shape[1] for panel in panels)

    def padded(array: np.ndarray) -> np.ndarray:
        return np.pad(array, [(0, 0), (0, longest - array.shape[1]), (0, 0)][: array.ndim])

    return Panel(*(np.concatenate(list(map(padded, parts))) for parts in zip(*panels, strict=True)))

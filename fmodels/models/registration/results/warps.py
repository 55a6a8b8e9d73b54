"""What fits with a warp for each curve have in common."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fmodels.data import Curves
from fmodels.models.registration.alignment import knots_of, warp_times
from fmodels.models.registration.results.figures import registration_figure
from fmodels.models.registration.results.identify import CLOCK_NODES, warp_batches
from fmodels.results import partitions
from fmodels.results.bands import Band, band, band_table, join_bands, unit_grid
from fmodels.results.parts import Part
from fmodels.results.report import Section, Topic
from fmodels.style import styled

QUARTILES = np.array([0.25, 0.5, 0.75])
CAPTION = (
    "One row a cluster. Left: the data. Middle: the curves with their warps taken out, under the "
    "template and its 95% band. Right: the posterior mean warps."
)
_SUMMARY_DRAWS = 1000


class Warps(Part):
    """For a fit that has `_warp_draws`, `_mean_knots`, `_amplitude_draws` and `_template_band`."""

    def registered(self, n_points: int | None = None, amplitude: bool = False) -> Curves:
        """The curves with each time replaced by its posterior mean warp, for use in any model.

        Args:
            n_points: Interpolate onto this many shared times. Those outside a curve's first and
                last value are missing.
            amplitude: Also take out each curve's scale and shift.
        """
        curves, scaling = self.fit.curves, self.fit._problem.scaling
        time = scaling.axis_time(self._mean_warps)
        time, values = np.where(np.isfinite(curves.time), time, np.nan), curves.values
        if amplitude:
            scale, shift = np.moveaxis(self._amplitude_band(0.95).mean[:, None], -1, 0)
            values = (values - shift) / scale
        if n_points is not None:
            grid = scaling.axis_time(unit_grid(n_points))
            period = getattr(self.fit.settings, "period", None)
            time, values = np.tile(grid, (len(time), 1)), _resample(time, values, grid, period)
        origin = curves.time_origin if self.fit._problem.has_one_clock else None
        return replace(curves, time=time, values=values, time_origin=origin)

    def amplitudes(self, level: float = 0.95) -> pd.DataFrame:
        """Each curve's scale and shift: in a cluster, scales average 1 and shifts sum to 0."""
        return band_table(
            self._amplitude_band(level),
            curve=self.fit.curves.ids[:, None, None],
            channel=np.array(self.fit.curves.channels, object)[:, None],
            quantity=np.array(["scale", "shift"], object),
        )

    def warp_size(self) -> float:
        """The summed area between the mean warps and the identity, with time on [0, 1].

        Choose `warp_steps` where this levels off as the steps grow finer.
        """
        unit = np.linspace(0, 1, 401)
        mean = warp_times(self.fit._mean_knots, unit)
        return float(np.trapezoid(np.abs(mean - unit), unit).sum())

    @styled
    def plot(self, channel: str | None = None) -> Figure:
        """Raw curves, registered curves and warps, by cluster; by default of the first channel."""
        column = 0 if channel is None else self.fit.curves._channel_column(channel)
        labels, unit = self.fit.labels.to_numpy(), unit_grid(101)
        warps = self._warp_band(np.tile(unit, (len(labels), 1))).mean
        templates = self.fit._template_band(labels, unit)
        return registration_figure(
            self.fit._problem, labels, self._mean_warps, warps, templates, column
        )

    @cached_property
    def _mean_warps(self) -> np.ndarray:
        return self._warp_band(self.fit._problem.panel.time).mean

    def _own_band(
        self, draw: Callable[[np.ndarray, np.ndarray], np.ndarray], width: int, level: float
    ) -> Band:
        """The band of `draw(rows, samples)`, over the draws with each curve in its own cluster."""
        samples, estimate = self.fit._spread(_SUMMARY_DRAWS), self.fit.labels.to_numpy()
        labels = self.fit._draws("label", samples)
        at_home = partitions.matching_slots(labels, estimate)[:, estimate] == labels
        at_home |= ~at_home.any(0)
        order = np.argsort(~at_home, axis=0, kind="stable")
        position = np.arange(len(samples))[:, None] * at_home.sum(0) // len(samples)
        chosen = np.take_along_axis(order, position, axis=0)
        bands = [
            band(draw(rows, samples)[chosen[:, rows], np.arange(len(rows))], level)
            for rows in warp_batches(len(estimate), len(samples) * width)
        ]
        return join_bands(bands)

    def _warp_band(self, time: np.ndarray, level: float = 0.95, centred: bool = True) -> Band:
        def draw(rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
            return self.fit._warp_draws(rows, samples, time[rows], centred)

        return self._own_band(draw, max(time.shape[1], len(CLOCK_NODES)), level)

    def _amplitude_band(self, level: float) -> Band:
        scaling = self.fit._problem.scaling

        def draw(rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
            scale, shift = np.moveaxis(self.fit._amplitude_draws(rows, samples), -1, 0)
            return np.stack([scale, scaling.scale * shift + scaling.centre * (1 - scale)], axis=-1)

        return self._own_band(draw, len(CLOCK_NODES), level)

    def warp_table(self, level: float, n_points: int | None, centred: bool) -> pd.DataFrame:
        unit, time = self.fit._problem.panel.time, self.fit.curves.time
        if n_points is not None:
            unit = np.tile(unit_grid(n_points), (len(unit), 1))
            first, last = self.fit._problem.scaling.spans(self.fit.curves)
            time = first + unit * (last - first)
        found = Band(
            *map(self.fit._problem.scaling.axis_time, self._warp_band(unit, level, centred))
        )
        table = band_table(found, np.isfinite(time), curve=self.fit.curves.ids[:, None], time=time)
        dated = ["time", *(Band._fields if self.fit._problem.has_one_clock else ())]
        return table.assign(**{c: self.fit.curves.user_time(table[c].to_numpy()) for c in dated})

    def findings(self) -> list[str]:
        size = self.warp_size()
        share = size / len(self.fit.curves)
        warps = f"Warps move a time by {share:.1%} of the span on average (warp size {size:.3g})."
        return [warps]

    def sections(self) -> list[Section]:
        further = [
            Section(f"The channel {channel}", figure=self.plot(channel))
            for channel in self.fit.curves.channels[1:6]
        ]
        amplitudes = Section("Scales and shifts", table=self.amplitudes())
        return Topic.GROUPS.of(further) + Topic.WHO.of([amplitudes])

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "warps": self.warp_table(0.95, None, True),
            "registered": self.registered().to_frame(),
            "amplitudes": self.amplitudes(),
        }

    def headline(self) -> dict[str, float]:
        return {"warp_size": self.warp_size()}

    def recovery(self, truth: dict[str, np.ndarray]) -> dict[str, float]:
        found = {}
        if "warp" in truth:
            true = warp_times(knots_of(truth["warp"]), self.fit._problem.panel.time)
            error = (self._mean_warps - true)[np.isfinite(self.fit.curves.time)]
            found["warp_rmse"] = float(np.sqrt(np.mean(error**2)))
        return found


def _resample(
    time: np.ndarray, values: np.ndarray, grid: np.ndarray, period: float | None
) -> np.ndarray:
    found = np.full((len(values), len(grid), values.shape[2]), np.nan)
    slack = 1e-9 * np.ptp(grid)
    for curve, channel in np.argwhere(np.isfinite(values).any(1)):
        seen = np.isfinite(values[curve, :, channel])
        at, heights, wanted = time[curve, seen], values[curve, seen, channel], grid
        if period:
            wanted = grid + period * (1 * (grid < at[0] - slack) - (grid > at[-1] + slack))
        inside = (wanted >= at[0] - slack) & (wanted <= at[-1] + slack)
        found[curve, inside, channel] = np.interp(wanted[inside], at, heights)
    return found

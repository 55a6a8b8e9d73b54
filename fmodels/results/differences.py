"""Where the clusters' mean curves differ."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fmodels import figures
from fmodels.errors import InputError
from fmodels.results.bands import Band, band, band_table, check_level, unit_grid
from fmodels.results.parts import Part
from fmodels.style import styled

_POINTS = 101
_MOST_PANELS = 12


class Differences(Part):
    def cluster_differences(
        self, level: float = 0.95, simultaneous: bool = False, n_points: int = _POINTS
    ) -> pd.DataFrame:
        """The mean curve of each `cluster` minus that of each later `other`, with a band.

        A `simultaneous` band holds the whole difference of one pair in one channel.
        """
        unit = unit_grid(n_points)
        pairs = {name: each[:, None, None] for name, each in self._pairs.items()}
        channels = np.array(self.fit.curves.channels, object)
        found = self._band(unit, level, simultaneous)
        table = band_table(found, None, **pairs, time=unit[:, None], channel=channels)
        return table.assign(time=self.fit._problem.user_time(table["time"].to_numpy()))

    def cluster_distances(self, level: float = 0.95) -> pd.DataFrame:
        """For each pair of clusters and each channel, how far apart their mean curves are.

        The distance is the root mean square of their difference over time, in the user's units.
        Its columns are `mean`, `lower` and `upper`.
        """
        draws, channels = self._usual_draws, np.array(self.fit.curves.channels, object)
        gaps = np.zeros((len(draws), len(self._pairs["other"]), len(channels)))
        for pair, (one, other) in enumerate(zip(*self._pairs.values(), strict=True)):
            squares = (draws[:, one] - draws[:, other]) ** 2
            gaps[:, pair] = np.sqrt((squares[:, 1:] + squares[:, :-1]).mean(1) / 2)
        pairs = {name: each[:, None] for name, each in self._pairs.items()}
        return band_table(band(gaps, level), None, **pairs, channel=channels)

    @styled
    def plot_differences(self, level: float = 0.95, simultaneous: bool = True) -> Figure:
        """A panel for each pair of clusters and channel, up to 12. Bars mark where they part."""
        if not len(self._pairs["other"]):
            raise InputError(
                "There is one cluster, so no difference. Give n_clusters to divide it."
            )
        problem, unit = self.fit._problem, unit_grid(_POINTS)
        found, time = self._band(unit, level, simultaneous), figures.place(problem, unit)
        pairs = np.lexsort(tuple(self._pairs.values()))
        shown = [(x, c) for x in pairs for c in range(problem.curves.n_channels)][:_MOST_PANELS]
        sharing = {"sharey": True} if problem.curves.n_channels == 1 else {}
        figure, axes = figures.wrapped_panels(len(shown), 3, (3.9, 3.0), **sharing)
        for axis, (pair, channel) in zip(axes, shown, strict=True):
            own = found.at(pair, ..., channel)
            axis.axhline(0, color="0.5", linewidth=0.8)
            figures.draw_band(axis, time, own, "0.1", linewidth=1.6)
            spans = [(time[first], time[last] - time[first]) for first, last, _ in _spans(own)]
            look: dict[str, Any] = {"color": "0.2", "transform": axis.get_xaxis_transform()}
            axis.broken_barh(spans, (0, 0.025), **look)
            one, other = (figures.called(each[pair], "cluster") for each in self._pairs.values())
            joint = "\n" if figures.current().is_narrow and len(shown) > 1 else " "
            axis.set_title(f"{one}{joint}\N{MINUS SIGN} {other}", fontsize="medium", loc="left")
            axis.set_ylabel(figures.quantity(problem.curves.channels[channel]))
            figures.label_time(axis, problem)
        return figure

    def parting(self) -> pd.DataFrame:
        """The spans in which a simultaneous 95% band leaves out zero."""
        unit, rows = unit_grid(_POINTS), []
        found, time = self._band(unit, 0.95, True), self.fit._problem.user_time(unit)
        for pair, both in enumerate(zip(*self._pairs.values(), strict=True)):
            for channel, name in enumerate(self.fit.curves.channels):
                for first, last, sign in _spans(found.at(pair, ..., channel)):
                    rows.append((*both, name, time[first], time[last], both[sign < 0]))
        return pd.DataFrame(rows, columns=["cluster", "other", "channel", "from", "to", "higher"])

    @property
    def _pairs(self) -> dict[str, Any]:
        first, second = np.triu_indices(int(self.fit.labels.max()) + 1, 1)
        return {"cluster": first, "other": second}

    @cached_property
    def _usual_draws(self) -> np.ndarray:
        return self.fit._matched_draws(self.fit.labels.to_numpy(), unit_grid(_POINTS))

    def _band(self, unit: np.ndarray, level: float, simultaneous: bool) -> Band:
        """(pair, point, channel)."""
        check_level(level)
        labels, pairs = self.fit.labels.to_numpy(), list(zip(*self._pairs.values(), strict=True))
        draws = self._usual_draws if len(unit) == _POINTS else self.fit._matched_draws(labels, unit)
        found = np.zeros((3, len(pairs), *draws.shape[2:]))
        for pair, (one, other) in enumerate(pairs):
            gaps = draws[:, one] - draws[:, other]
            found[:, pair] = band(gaps, level, 1 if simultaneous else None)
        return Band(*found)


def _spans(found: Band) -> list[tuple[Any, Any, int]]:
    """The first and last point of each run in which the band is on one side of zero, and which."""
    side = 1 * (found.lower > 0) - (found.upper < 0)
    starts = np.flatnonzero(np.diff(side, prepend=2))
    runs = zip(starts, np.append(starts[1:], len(side)) - 1, side[starts].tolist(), strict=True)
    return [run for run in runs if run[2]]

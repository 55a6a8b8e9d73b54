"""Where a curve's times lie on the span [0, 1] that warps map to itself."""

from typing import Any, NamedTuple

import numpy as np

from fmodels.data.scaling import Panel
from fmodels.settings import Problem

_MARGIN = 1 / 6
"""It lets either end of a curve move by up to a quarter of the curves' span."""


class Clock(NamedTuple):
    """The span is one `period`, which each curve enters at its own phase, or it holds all times.

    A `margin` on either side of those leaves the curves' ends free, though a warp's own are fixed.
    """

    period: float | None = None
    margin: float = 0.0

    @classmethod
    def of(cls, problem: Problem[Any]) -> "Clock":
        return cls(problem.unit_period, _MARGIN * problem.settings.free_ends)

    @property
    def rate(self) -> float:
        return 1 / self.period if self.period else 1 - 2 * self.margin

    def place(self, time: np.ndarray) -> np.ndarray:
        return self.margin + self.rate * time

    def time(self, place: np.ndarray) -> np.ndarray:
        return (place - self.margin) / self.rate

    def folded(self, place: np.ndarray) -> np.ndarray:
        return place % 1 if self.period else place.clip(0, 1)

    def placed(self, panel: Panel, phases: np.ndarray) -> Panel:
        """The curves with places for times, in their order on the span."""
        place = self.folded(self.place(panel.time) + phases[:, None])
        if not self.period:
            return panel._replace(time=place)
        order = np.arange(len(place))[:, None], place.argsort(1, kind="stable")
        return Panel(place[order], panel.values[order], panel.observed[order])

"""Between the user's units and those that models work in."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fmodels.data.curves import Curves
from fmodels.errors import InputError

TimeScale = Literal["pooled", "per_curve"]


class Panel(NamedTuple):
    """Curves as dense arrays: `time` (curve, point) on [0, 1], the rest (curve, point, channel).

    Padding and missing values are zero, and false in `observed`.
    """

    time: np.ndarray
    values: np.ndarray
    observed: np.ndarray


@dataclass(frozen=True)
class Scaling:
    """Each channel's `centre` and `scale`, and the `domain` of time that is mapped to [0, 1]."""

    centre: np.ndarray
    scale: np.ndarray
    domain: tuple[float, float]
    time_scale: TimeScale = "pooled"

    @classmethod
    def of(cls, curves: Curves, standardize: bool, time_scale: TimeScale) -> "Scaling":
        for channel in np.flatnonzero(~curves.observed.any(axis=(0, 1))):
            raise InputError(f"The channel {curves.channels[channel]!r} has no values. Remove it.")
        if curves.domain[0] == curves.domain[1]:
            raise InputError(
                f"Every value is at the same time, {curves.user_time(curves.domain[0])}. "
                "Curves need at least two different times."
            )
        for channel in np.flatnonzero(
            np.nanmin(curves.values, (0, 1)) == np.nanmax(curves.values, (0, 1))
        ):
            raise InputError(
                f"The channel {curves.channels[channel]!r} is constant over all curves, "
                "so there is nothing to model. Remove it."
            )
        if not standardize:
            ones = np.ones(curves.n_channels)
            return cls(0 * ones, ones, curves.domain, time_scale)
        # Dividing first keeps the squares of huge or tiny values representable.
        size = np.nanmax(np.abs(curves.values), axis=(0, 1))
        centre, scale = (moment(curves.values / size, (0, 1)) for moment in (np.nanmean, np.nanstd))
        return cls(centre * size, scale * size, curves.domain, time_scale)

    def panel(self, curves: Curves) -> Panel:
        values = (curves.values - self.centre) / self.scale
        return Panel(self.unit_time(curves.time, curves), np.nan_to_num(values), curves.observed)

    def spans(self, curves: Curves) -> tuple[np.ndarray, np.ndarray]:
        """For each curve, as columns, the times that are mapped to 0 and to 1."""
        if self.time_scale == "pooled":
            first, last = np.tile(self.domain, (len(curves), 1)).T
            return first[:, None], last[:, None]
        first = np.nanmin(curves.time, 1, keepdims=True)
        last = np.nanmax(curves.time, 1, keepdims=True)
        for row in np.flatnonzero(first == last):
            raise InputError(
                f"Curve {str(curves.ids[row])!r} has one time only, so time_scale='per_curve' "
                "cannot stretch it. Remove it, or use time_scale='pooled'."
            )
        return first, last

    def unit_time(self, time: np.ndarray, curves: Curves) -> np.ndarray:
        """Times (curve, point) of these curves on [0, 1], with 0 for NaN."""
        first, last = self.spans(curves)
        return np.nan_to_num((time - first) / (last - first))

    def axis_time(self, unit: np.ndarray) -> np.ndarray:
        """Times that belong to no one curve: the data's, or fractions if each has its own span."""
        first, last = self.domain if self.time_scale == "pooled" else (0.0, 1.0)
        return first + unit * (last - first)

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Values whose last axis is the channel, in the user's units."""
        return values * self.scale + self.centre


def tidy(time: np.ndarray) -> np.ndarray:
    """Undo the rounding error of the trip to [0, 1] and back."""
    return time.round(13 - int(np.log10(np.abs(time).max(initial=1e-100))))

"""What a fit says of new curves."""

from dataclasses import dataclass, replace
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fmodels.data import Curves
from fmodels.data.study import with_varying
from fmodels.errors import InputError
from fmodels.settings import Problem

_GRID_POINTS = 101
_LONG_GAP, _GAP_STEPS = 0.1, 3.0
"""A share of the cycle, and a number of usual steps between times. A long gap exceeds both."""


class PredictiveDraws(NamedTuple):
    """A model's answer for new curves, on its own scale.

    `assignment` has the dimension `curve`, and is named "probabilities" or "memberships". `mean` is
    (draw, curve, point, channel), and `noise_sd` broadcasts against it.
    """

    assignment: xr.DataArray
    mean: np.ndarray
    noise_sd: np.ndarray


@dataclass(frozen=True)
class Prediction:
    """Completed curves, with cluster probabilities or memberships.

    Attributes:
        curves: The columns curve, time, channel, mean, lower and upper.
        probabilities: By curve and cluster, for the clustering models. Clusters are those of
            `fit.labels`, and -1 is one that no fitted curve belongs to.
        memberships: By curve and feature, for `MixedMembership`.
    """

    curves: pd.DataFrame
    probabilities: xr.DataArray | None = None
    memberships: xr.DataArray | None = None

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The CSV files of `fmodels predict`, by name."""
        found = {"probabilities": self.probabilities, "memberships": self.memberships}
        return {"predicted": self.curves} | {
            name: wide_table(array) for name, array in found.items() if array is not None
        }

    def _repr_html_(self) -> str:
        return "".join(
            f"<p><b>{escape(name)}</b></p>{table.to_html(max_rows=10, index=False)}"
            for name, table in self._tables().items()
        )


def wide_table(array: xr.DataArray) -> pd.DataFrame:
    """A column for each position along the last dimension, and a row for the rest."""
    last = str(array.dims[-1])
    rows = array.isel({last: 0}, drop=True).to_dataframe(name=last).reset_index()
    columns = [f"{last}_{'new' if label == -1 else label}" for label in array[last].to_numpy()]
    values = pd.DataFrame(array.to_numpy().reshape(len(rows), -1), columns=columns)
    return pd.concat([rows.drop(columns=last), values], axis=1)


def align(new: Curves, problem: Problem[Any]) -> Curves:
    """New curves with the fitted curves' channels and clock."""
    fitted = problem.curves
    if not isinstance(new, Curves):
        raise InputError(f"Expected Curves to predict, not {type(new).__name__}.")
    new = with_varying(new, fitted._varying)
    if (new.time_origin is None) != (fitted.time_origin is None):
        raise InputError("The new and the fitted curves must both have dates, or both numbers.")
    if new.n_channels == fitted.n_channels == 1:
        values = new.values
    else:
        for channel in set(new.channels) - set(fitted.channels):
            raise InputError(f"The fit has no channel {channel!r}, only {list(fitted.channels)}.")
        values = np.full((*new.time.shape, fitted.n_channels), np.nan)
        values[..., [fitted.channels.index(channel) for channel in new.channels]] = new.values
    time = fitted.numeric_time(new.user_time(new.time))
    varying = {
        name: np.stack([fitted.numeric_time(new.user_time(each[:, 0])), each[:, 1]], axis=1)
        for name, each in new._varying.items()
    }
    new = replace(new, time=time, time_origin=fitted.time_origin, _varying=varying)
    new = replace(new, values=values, channels=fitted.channels)
    _check_inside(new.time, new, problem)
    return new


def prediction_times(new: Curves, problem: Problem[Any], time: Any) -> np.ndarray:
    """(curve, point), padded with NaN: `time`, or each curve's own times and the fitted ones."""
    if time is not None:
        asked = np.sort(np.atleast_1d(np.asarray(problem.curves.numeric_time(time), float)))
        if asked.ndim > 1 or not (asked.size and np.isfinite(asked).all()):
            raise InputError(f"time must be a list of finite times, or None; got {time!r}.")
        times = np.tile(asked, (len(new), 1))
        _check_inside(times, new, problem)
        return times
    if not problem.has_one_clock:
        return new.time
    grid = np.unique(problem.curves.time[np.isfinite(problem.curves.time)])
    if len(grid) > max(_GRID_POINTS, 2 * problem.curves.time.shape[1]):
        grid = np.linspace(*problem.scaling.domain, _GRID_POINTS)
    times = np.sort(np.concatenate([new.time, np.tile(grid, (len(new), 1))], axis=1), axis=1)
    times[:, 1:][np.diff(times, axis=1) <= _slack(problem)] = np.nan
    return np.sort(times, axis=1)[:, : np.isfinite(times).sum(1).max()]


def _check_inside(time: np.ndarray, new: Curves, problem: Problem[Any]) -> None:
    if problem.unit_period:
        return
    first, last = problem.scaling.spans(new)
    for row, point in np.argwhere(
        (time < first - _slack(problem)) | (time > last + _slack(problem))
    ):
        ends = " to ".join(str(new.user_time(end[row, 0])) for end in (first, last))
        remedy = "Keep to that span, as curves.between does, or fit curves that reach further."
        if not problem.has_one_clock:
            remedy = "Drop that time, or widen this curve's span with a row whose value is missing."
        raise InputError(
            f"Curve {str(new.ids[row])!r} has the time {new.user_time(time[row, point])}, outside "
            f"the span {ends}, and splines do not extrapolate. {remedy}"
        )


def uncovered(times: np.ndarray, new: Curves, problem: Problem[Any]) -> np.ndarray:
    """Which of `times` (curve, point) lie in a long part of the cycle with no fitted value."""
    if not (period := problem.unit_period):
        return np.zeros(times.shape, bool)
    seen = np.unique((problem.panel.time[problem.panel.observed.any(2)] % period).round(9))
    gaps = np.diff(seen, append=seen[0] + period)
    is_long = gaps > max(_LONG_GAP * period, _GAP_STEPS * np.median(gaps))
    past = (problem.scaling.unit_time(times, new)[..., None] - seen[is_long]) % period
    return ((past > 1e-8) & (past < gaps[is_long] - 1e-8)).any(-1) & np.isfinite(times)


def _slack(problem: Problem[Any]) -> float:
    return 1e-9 * float(np.ptp(problem.scaling.domain))

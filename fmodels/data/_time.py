"""Convert between the user's times (numbers, dates, durations) and floats."""

from typing import Any

import numpy as np
import pandas as pd

from fmodels.data._columns import Place, floats, uncoded
from fmodels.errors import InputError

_DAY = pd.Timedelta(days=1)
_MICROSECONDS_A_DAY = 86_400e6


def numeric_axis(times: pd.Series, place: Place) -> tuple[np.ndarray, pd.Timestamp | None]:
    """Times as floats, and the origin. Dates become days since the earliest; durations, days."""
    times = uncoded(times)
    if isinstance(times.dtype, pd.PeriodDtype):
        times = times.dt.to_timestamp()
    origin = None
    if times.dtype.kind == "M" and times.notna().any():
        origin = times.min()
        times = times - origin
    if times.dtype.kind == "m":
        times = times / _DAY
    return floats(times, "time", place), origin


def to_user(times: Any, origin: pd.Timestamp | None) -> Any:
    """Floats as the user's times, in the same shape."""
    days = np.asarray(times, dtype=float)
    if origin is None:
        return days[()]
    offsets = np.round(days.ravel() * _MICROSECONDS_A_DAY).astype("timedelta64[us]")
    moments = origin + pd.TimedeltaIndex(offsets)
    return moments[0] if days.ndim == 0 else moments.to_numpy().reshape(days.shape)


def to_numeric(times: Any, origin: pd.Timestamp | None) -> Any:
    """The user's times as floats, in the same shape."""
    given = np.asarray(times)
    flat = uncoded(pd.Series(given.ravel()))
    if origin is None:
        numbers, found_origin = numeric_axis(flat, lambda row: f"position {row}")
        if found_origin is not None:
            raise InputError("These times are dates, but the curves' times are numbers.")
        return numbers.reshape(given.shape)[()]
    if flat.dtype.kind in "biuf":
        raise InputError("These times are numbers, but the curves' times are dates.")
    try:
        moments = pd.to_datetime(flat, format="ISO8601")
        if moments.dt.tz is None and origin.tz is not None:
            moments = moments.dt.tz_localize(origin.tz)
        days = ((moments - origin) / _DAY).to_numpy(dtype=float)
    except (ValueError, TypeError) as error:
        raise InputError(f"These times cannot be set against {origin}: {error}") from None
    return days.reshape(given.shape)[()]


def shown(time: float, origin: pd.Timestamp | None) -> str:
    """One time as a message shows it."""
    if origin is None or not np.isfinite(time):
        return f"{time:.10g}"
    return str(to_user(time, origin)).removesuffix(" 00:00:00")

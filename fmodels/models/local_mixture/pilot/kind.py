"""Whether to cluster splines or single times, and how many splines."""

from typing import Any

import numpy as np

from fmodels.data.basis import BSplines
from fmodels.data.scaling import Panel
from fmodels.models.local_mixture.settings import LocalMixtureSettings

_FEWEST_SPLINES, _MOST_SPLINES = 8, 60
_POINTS_A_SPLINE = (5, 3)
_NOISE_MARGIN, _NEGLIGIBLE = 1.15, 0.01
_MOST_CURVES = 100
_MEDIAN_BEND = 6 * 0.455
"""The median square of the second differences of standard normal noise."""


def choose_kind(errors: Panel, given: LocalMixtureSettings, shares_times: bool) -> dict[str, Any]:
    """Splines, if a few points to each leave only noise; else series, if times are shared."""
    if given.series or given.n_times or given.n_basis:
        return {"series": not given.n_basis}
    longest, fewest = errors.observed.any(2).sum(1).max(), max(_FEWEST_SPLINES, given.degree + 1)
    most = max(min(given.max_basis or _MOST_SPLINES, _MOST_SPLINES), given.degree + 1)
    counts = [int(np.clip(longest // each, fewest, most)) for each in _POINTS_A_SPLINE]
    if longest >= fewest * _POINTS_A_SPLINE[-1]:
        for count in counts:
            if _is_enough(errors, BSplines(count, given.degree)):
                return {"series": False, "n_basis": count}
    is_short = longest <= _POINTS_A_SPLINE[-1] * (given.max_basis or longest)
    if shares_times and is_short and given.series is None:
        return {"series": True}
    return {"series": False, "n_basis": counts[-1]}


def _is_enough(errors: Panel, splines: BSplines) -> bool:
    totals = np.zeros((errors.values.shape[2], 3))
    for curve in np.unique(np.linspace(0, len(errors.time) - 1, _MOST_CURVES).astype(int)):
        basis = splines(errors.time[curve])
        for channel, seen in enumerate(errors.observed[curve].T):
            values = errors.values[curve, seen, channel]
            coef, _, rank, _ = np.linalg.lstsq(basis[seen], values)
            if (df := len(values) - rank) > 2:
                noise = np.median(np.diff(values, 2) ** 2) / _MEDIAN_BEND
                left = np.sum((values - basis[seen] @ coef) ** 2)
                totals[channel] += left, df * noise, df * np.mean(values**2)
    return bool((totals @ [1, -_NOISE_MARGIN, -_NEGLIGIBLE] <= 0).all())

"""A scale on which a skewed population looks like the one group that it is."""

import numpy as np

_OFFSETS = np.geomspace(0.003, 3, 16)
"""How far beyond the values a logarithm's origin lies, in their sds."""
_LEAST_GAIN = 0.05
"""In the log density of each value."""


def unskewed(values: np.ndarray, stretch: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The `values` (value,) under a shifted logarithm, or themselves if none is clearly better.

    The best makes them likeliest to be normal (Box and Cox 1964), with a variance for each
    `stretch` of time and a mean for each `group` in it. A monotone map closes no gap.
    """
    cell = np.unique(stretch * (np.max(group) + 1) + group, return_inverse=True)[1]
    stretch = np.unique(stretch, return_inverse=True)[1]

    def fit(each: np.ndarray) -> float:
        errors = each - (np.bincount(cell, each) / np.bincount(cell))[cell]
        variances = np.bincount(stretch, errors**2) / np.bincount(stretch)
        return -np.log(variances + 1e-6 * each.var() + 1e-24)[stretch].mean() / 2

    best = fit(values) + _LEAST_GAIN, values
    for sign in (1, -1):
        for offset in _OFFSETS * (values.std() + 1e-12):
            logs = np.log(sign * values - (sign * values).min() + offset)
            best = max(best, (fit(logs) - logs.mean(), sign * logs), key=lambda found: found[0])
    return best[1]

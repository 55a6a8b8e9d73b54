"""A scale on which a skewed population looks like the one group that it is."""

import numpy as np

from fmodels.models.local_mixture.pilot.groups import group_means

_OFFSETS = np.geomspace(0.003, 3, 16)
"""How far beyond the values a logarithm's origin lies, in their sds."""
_LEAST_GAIN = 0.05
"""In the log density of each local average."""


def unskewed(average: np.ndarray, mass: np.ndarray, label: np.ndarray) -> np.ndarray | None:
    """Local averages (channel, index, curve) of `mass` values each, less their mean; or None.

    Each channel takes the shifted logarithm, upward or downward, under which the rough groups
    `label` (index, curve) are likeliest to be normal and equally wide (Box and Cox 1964). None
    means that no channel needs one. A monotone map closes no gap between groups.
    """
    found, is_skewed = [], False
    for seen in np.ma.array(average, mask=mass < 1e-3):
        values = np.where(seen.mask, seen.mean(1, keepdims=True).filled(seen.mean()), seen.data)
        options = [(_fit(values, label) + _LEAST_GAIN, values)]
        for signed in (values, -values):
            for offset in _OFFSETS * (values.std() + 1e-12):
                logs = np.log(signed - signed.min() + offset)
                options.append((_fit(logs, label) - logs.mean(), logs))
        best = max(options, key=lambda option: option[0])[1]
        errors, is_skewed = best - best.mean(1, keepdims=True), is_skewed or best is not values
        found.append(errors / (errors.std() + 1e-12))
    return np.array(found) if is_skewed else None


def _fit(values: np.ndarray, label: np.ndarray) -> float:
    """The mean log density, but for a constant, with a variance for each index."""
    pairs = zip(values[..., None], label, strict=True)
    sds = [(each - group_means(each, groups)[groups]).std() for each, groups in pairs]
    return -float(np.log(np.maximum(sds, 1e-3 * values.std() + 1e-12)).mean())

"""Single points that stand far off their curve."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fmodels.data.scaling import Panel

_WINDOW = 5
_FEWEST_POINTS = 2 * _WINDOW
_TIME_BINS = 200
_SHARPNESS = 2.5
"""A spike is this many times the steps around it, which the top of a smooth peak is not."""
_SHARED_BY = 0.1
"""Roughness that this share of the curves have at one time is a feature, not a spike."""


def spike_heights(panel: Panel, mean: np.ndarray, threshold: float) -> np.ndarray:
    """(curve, point, channel): how far each spike stands off its neighbours; zero elsewhere.

    A spike is `threshold` robust sds from the running median of the curve's departure from `mean`.
    The sd is the larger of its curve's and of all curves' at that time. Steps, kinks, smooth
    peaks and anything over two points wide are kept.
    """
    heights = np.zeros(panel.values.shape)
    for channel in range(panel.values.shape[-1]):
        seen = panel.observed[..., channel]
        order = np.argsort(~seen, axis=1, kind="stable")
        time, values = (
            np.take_along_axis(np.where(seen, array, np.nan), order, axis=1)
            for array in (panel.time, (panel.values - mean)[..., channel])
        )
        long = np.flatnonzero(seen.sum(1) >= _FEWEST_POINTS)
        if len(long):
            found = _spikes(time[long], values[long], threshold)
            heights[long[:, None], order[long], channel] = found
    return heights


def _spikes(time: np.ndarray, values: np.ndarray, threshold: float) -> np.ndarray:
    """For rows whose missing values all come last."""
    last = np.isfinite(values).sum(1, keepdims=True) - 1
    position = np.arange(values.shape[1])

    def at(array: np.ndarray, places: np.ndarray, margin: int) -> np.ndarray:
        return np.take_along_axis(array, np.clip(places, 0, last - margin), axis=1)

    medians = np.median(sliding_window_view(values, _WINDOW, axis=1), axis=2)
    height = values - at(medians, position - 2, _WINDOW - 1)
    bend = np.abs(at(np.diff(values, 2), position - 1, 2) + 0 * values) / 2
    # For Gaussian noise these quantiles of the bend are 1.41 and 2.01 sds.
    own_sd = np.nanquantile(bend, 0.75, axis=1, keepdims=True) / 1.41
    shared_sd = _quantile_at_each_time(time, bend, 1 - _SHARED_BY) / 2.01
    # Rounded or noiseless values can make both of them zero.
    sd = np.maximum(np.maximum(own_sd, shared_sd), 0.01 * np.nanstd(values, axis=1).mean())
    height = np.where(np.abs(height) > threshold * sd, height, 0.0)

    steps = np.abs(np.diff(values - height))
    nearby = np.max([at(steps, position + by, 1) for by in range(-2, 2)], axis=0)
    # At an end the median is one-sided, and would flatten a steep rise.
    raw_steps, is_first = np.abs(np.diff(values)), position < 2
    further = (np.where(is_first, position + by, position - 1 - by) for by in (1, 2))
    inward = np.max([at(raw_steps, places, 1) for places in further], axis=0)
    nearby = np.where(is_first | (position > last - 2), np.maximum(nearby, 2 * inward), nearby)
    return np.where(np.abs(height) > _SHARPNESS * nearby, height, 0.0)


def _quantile_at_each_time(time: np.ndarray, values: np.ndarray, share: float) -> np.ndarray:
    seen = np.isfinite(values)
    edges = np.quantile(time[seen], np.linspace(0, 1, min(values.shape[1], _TIME_BINS) + 1)[1:-1])
    bins = np.unique(np.searchsorted(edges, time[seen]), return_inverse=True)[1]
    sizes = np.bincount(bins)
    ranked = values[seen][np.lexsort((values[seen], bins))]
    found = np.zeros(values.shape)
    found[seen] = ranked[np.cumsum(sizes) - sizes + (share * (sizes - 1)).astype(int)][bins]
    return found

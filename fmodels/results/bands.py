"""Credible bands from draws."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fmodels.errors import InputError

_BATCH_NUMBERS = 1e7


class Band(NamedTuple):
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def at(self, *index: Any) -> "Band":
        return Band(*(part[index] for part in self))


def unit_grid(n_points: int) -> np.ndarray:
    if not isinstance(n_points, int | np.integer) or n_points < 2:
        raise InputError(f"n_points must be a whole number, at least 2; got {n_points!r}.")
    return np.linspace(0, 1, n_points)


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level}.")


def batches(n_rows: int, numbers_a_row: int, most: int | None = None) -> list[np.ndarray]:
    """Runs of rows, each small enough to hold all its draws at once."""
    size = max(min(int(_BATCH_NUMBERS // numbers_a_row), most or n_rows), 1)
    return [np.arange(first, min(first + size, n_rows)) for first in range(0, n_rows, size)]


def join_bands(bands: Iterable[Band]) -> Band:
    return Band(*map(np.concatenate, zip(*bands, strict=True)))


def band(draws: np.ndarray, level: float = 0.95, simultaneous_over: int | None = None) -> Band:
    """The mean and a band from draws along the first axis.

    It is pointwise, or holds whole curves along the axis `simultaneous_over` of `draws`.
    """
    check_level(level)
    mean = draws.mean(0)
    if simultaneous_over is None:
        # Sorting contiguous rows is several times faster than np.quantile along the first axis.
        ordered = np.sort(np.moveaxis(draws, 0, -1).copy(), axis=-1)
        tail = (1 - level) / 2
        return Band(mean, _quantile(ordered, tail), _quantile(ordered, 1 - tail))
    spread = np.maximum(draws.std(0), np.finfo(float).tiny)
    largest = (np.abs(draws - mean) / spread).max(simultaneous_over, keepdims=True)
    reach = np.quantile(largest, level, axis=0) * spread
    return Band(mean, mean - reach, mean + reach)


def band_table(found: Band, keep: np.ndarray | None = None, **labels: np.ndarray) -> pd.DataFrame:
    """A long table of a band. Each label broadcasts against it; `keep` chooses the rows."""
    shape = found.mean.shape
    rows = np.broadcast_to(True if keep is None else keep, shape)
    columns = labels | found._asdict()
    return pd.DataFrame({name: np.broadcast_to(v, shape)[rows] for name, v in columns.items()})


def _quantile(ordered: np.ndarray, share: float) -> np.ndarray:
    below, weight = divmod(share * (ordered.shape[-1] - 1), 1)
    above = min(int(below) + 1, ordered.shape[-1] - 1)
    return (1 - weight) * ordered[..., int(below)] + weight * ordered[..., above]

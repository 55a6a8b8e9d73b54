"""What a file of tables is opened as: a grid of text cells, and what kind of thing each holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, Self

import numpy as np
import pandas as pd

from fmodels.memory import require_memory

TEXT = "string[pyarrow]"
_BYTES_A_CELL = 250
_NUMBER = "[-+\u2212]?" r"(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"


@dataclass(frozen=True)
class Grid:
    """`cells` (row, column) is one array of text, so that a column costs no more than its cells.

    Each row has its number in the file, and its length before it was filled up. A format may say
    that the first row is a header, and that the others are cases, and so no times.
    """

    cells: np.ndarray
    lines: np.ndarray
    lengths: np.ndarray
    separator: str | None = None
    categorical: frozenset[str] = frozenset()
    has_header: bool = False
    has_cases: bool = False

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]], lines: Any = None, **more: Any) -> Self:
        lengths = np.fromiter(map(len, rows), int, len(rows))
        require_cells(len(rows) * int(lengths.max(initial=0)))
        cells = np.full((len(rows), lengths.max(initial=1)), "", object)
        flat = map(str.strip, chain.from_iterable(rows))
        cells[np.arange(cells.shape[1]) < lengths[:, None]] = np.fromiter(flat, object)
        return cls(cells, np.array(lines or range(1, len(rows) + 1), int), lengths, **more)

    def rows(self, at: Any) -> Self:
        return replace(self, cells=self.cells[at], lines=self.lines[at], lengths=self.lengths[at])


def require_cells(count: float) -> None:
    remedy = f"The table has {count:,.0f} cells. Split the file, or save its numbers as .npy."
    require_memory(_BYTES_A_CELL * count, remedy)


def matches(cells: Any, pattern: str) -> np.ndarray:
    """Which cells match `pattern` from end to end."""
    if np.size(cells) < 2000:  # Arrow compiles the pattern at every call
        return np.vectorize(re.compile(pattern, re.ASCII).fullmatch, [bool])(np.asarray(cells, "O"))
    text = pd.Series(cells if np.ndim(cells) == 1 else np.ravel(cells), dtype=TEXT)
    return text.str.fullmatch(f"(?:{pattern})").to_numpy(bool).reshape(np.shape(cells))


def starts_numeric(cells: Any) -> np.ndarray:
    """Numbers, dates, times of day and numbers with a unit."""
    return matches(cells, "[-+\u2212]?[.,]?\\d(?s:.*)")


def is_gap(cells: Any) -> np.ndarray:
    return matches(cells, r"(?i:|na|n/a|nan|null|#n/a|none|\.|\?|-+)")


def as_numbers(cells: Any) -> np.ndarray:
    """Plain numbers with either decimal mark, and NaN for anything else."""
    text = "\n".join(np.where(matches(cells, _NUMBER), np.asarray(cells, "O"), "nan").flat)
    numbers = text.replace(",", ".").replace("\u2212", "-").split()
    return np.array(numbers, float).reshape(np.shape(cells))

"""Tables whose cells have types, as a grid of text that reads back exactly."""

import unicodedata
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from fmodels.data._columns import listed
from fmodels.data._names import key, rank
from fmodels.data._reading.grid import Grid, require_cells
from fmodels.data._reading.options import Options
from fmodels.errors import InputError, warn


def frame_grid(frame: pd.DataFrame, options: Options, has_cases: bool = False) -> Grid:
    if any(frame.index.names) or not isinstance(frame.index, pd.RangeIndex):
        is_copy = set(labels := [name or "" for name in frame.index.names]) <= set(frame.columns)
        frame = frame.reset_index(names=labels, drop=is_copy, allow_duplicates=True)
    frame = _without_lists(frame, options)
    require_cells(frame.size)
    cells, kinds = np.empty((len(frame) + 1, frame.shape[1]), object), frame.dtypes.to_numpy()
    cells[0] = [cell_text(name, options).strip() for name in frame.columns]
    # Columns of floats go together, since a spectrum has very many.
    is_float = np.array([kind in (np.float64, np.float32) for kind in kinds], bool)
    floats = frame.iloc[:, is_float].to_numpy(float)
    cells[1:, is_float] = _texts(floats.ravel(), options).reshape(floats.shape)
    for column in np.flatnonzero(~is_float):
        cells[1:, column] = _texts(frame.iloc[:, column], options)
    coded = frozenset(map(str, frame.select_dtypes("category")))
    lines, lengths = np.arange(1, len(cells) + 1), np.full(len(cells), frame.shape[1])
    return Grid(cells, lines, lengths, None, coded, True, has_cases)


def cell_text(cell: Any, options: Options) -> str:
    if isinstance(cell, float | np.floating):
        return repr(float(cell)).removesuffix(".0").replace(".", options.decimal or ".")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        sign = "-" if cell < timedelta(0) else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    return unicodedata.normalize("NFC", text)


def _texts(values: Any, options: Options) -> np.ndarray:
    codes, distinct = pd.factorize(values)
    texts = [cell_text(cell, options).strip() for cell in distinct.tolist()]
    return np.array([*texts, ""], object)[codes]


def _without_lists(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """A row that holds lists is a curve, and becomes a row for each of their items."""
    nested = _holding(frame, list | np.ndarray)
    if nested and not options.for_covariates:
        frame, plain = frame.copy(), frame.drop(columns=nested)
        for name in nested:
            frame[name] = [x if isinstance(x, list | np.ndarray) else [] for x in frame[name]]
        sizes = frame[nested].map(len)
        for row in np.flatnonzero(sizes.nunique(axis=1) > 1)[:1]:
            raise InputError(f"In row {row + 1}, the lists {listed(nested)} differ in length.")
        require_cells(sizes.iloc[:, 0].sum() * frame.shape[1])
        timed = [n for n in nested if nested[1:] and key(n) in ("lt", "tt", "ts", "times", "ages")]
        distinct = [n for n, x in plain.items() if x.dtype.kind in "Oi" and x.astype(str).is_unique]
        if not (options.curve or any(rank(name, "curve") is not None for name in plain)):
            frame.insert(0, "curve", plain[distinct[0]] if distinct else range(1, len(frame) + 1))
        frame = _spread(frame[sizes.iloc[:, 0] > 0].explode(nested))
        frame = frame.rename(columns=dict.fromkeys(timed[: "time" not in frame], "time"))
        is_timed = options.time or any(rank(n, "time") is not None for n in frame if n not in plain)
        if not is_timed:
            frame.insert(0, "t" if "time" in frame else "time", frame.groupby(level=0).cumcount())
        timing = "" if is_timed else " Times are positions, from 0."
        warn(f"Each row is read as a curve, with its points in {listed(nested)}.{timing}")
    frame = _spread(frame.reset_index(drop=True))
    for name in _holding(frame, list | np.ndarray | dict)[:1]:
        raise InputError(f"The column {name!r} holds lists where single values belong. Remove it.")
    return frame


def _holding(frame: pd.DataFrame, kind: Any) -> list[Any]:
    columns = frame.loc[:, frame.dtypes == np.dtype(object)].items()
    return [name for name, x in columns if any(isinstance(c, kind) for c in x.dropna().iloc[:1])]


def _spread(frame: pd.DataFrame) -> pd.DataFrame:
    """Records become a column for each field."""
    for name in _holding(frame, dict):
        fields = pd.DataFrame([x if isinstance(x, dict) else {} for x in frame[name]])
        frame = frame.drop(columns=name).assign(**{str(k): x.array for k, x in fields.items()})
    return frame

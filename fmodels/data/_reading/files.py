"""Open a file of any supported kind as a grid of text cells."""

import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook

from fmodels.data._columns import listed
from fmodels.data._names import key
from fmodels.data._reading.decoding import decode
from fmodels.data._reading.options import Options, option
from fmodels.errors import InputError, suggest

TEXT = "string[pyarrow]"
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Commas come last: they also stand in numbers, between the other separators.
_SEPARATORS = "\t;|,"
_INVISIBLE = re.compile("[\0\x1a\u200b\ufeff]|\x1b\\[[0-9;]*m")


@dataclass(frozen=True)
class Grid:
    """Cells of text, indexed by line number. A cell is NA where its line ended early."""

    cells: pd.DataFrame
    separator: str | None = None
    names: list[str] | None = None  # where the format has a header of its own
    categorical: frozenset[str] = frozenset()


def open_grid(path: Path, options: Options) -> Grid:
    """The kind of file is told by its first bytes, since extensions are often wrong."""
    try:
        raw = path.read_bytes()
        raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except FileNotFoundError:
        raise InputError("There is no such file.") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"The file cannot be read: {error}.") from None
    if raw.startswith(_WORKBOOK_MARKS):
        return _workbook(raw, options)
    if options.sheet is not None and not options.for_covariates:
        raise InputError("A sheet was named, but this file is not a workbook.")
    if raw.startswith(b"PAR1\x15"):
        return _parquet(raw, options)
    return _delimited(decode(raw, options))


def _cells(columns: Iterable[Any], lines: Any) -> pd.DataFrame:
    texts = (pd.Series(cells, index=lines, dtype=TEXT).str.strip() for cells in columns)
    return pd.DataFrame(dict(enumerate(texts)))


def _delimited(text: str) -> Grid:
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    lines = io.StringIO(text, newline=None).readlines()
    lines = ["\n" if line.startswith("```") else line for line in lines]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0], flags=re.IGNORECASE)):
        separator, lines[0] = declared[1], "\n"
    else:
        separator = _find_separator(lines[:200])
    if separator == " ":
        lines = [line.removeprefix("# ").strip() + "\n" for line in lines]
    # Padding after a closing quote is harmless, but strict parsing would refuse it.
    padding = re.compile(f'(?<=[^"{re.escape(separator)}]") +(?={re.escape(separator)}|$)')
    source = (padding.sub("", line) if '" ' in line else line for line in lines)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True)
    rows, starts = [], [1]
    try:
        for row in reader:
            rows.append(tuple(row))
            starts.append(reader.line_num + 1)
    except csv.Error as error:
        raise InputError(f"Line {starts[-1]} has a stray or unclosed quote ({error}).") from None
    return Grid(_cells(zip_longest(*rows), pd.Index(starts[:-1])), separator)


def _find_separator(lines: list[str]) -> str:
    """The one that stands outside quotes in the most lines, or else spaces."""
    bare = re.sub(r'"[^"]*"', "q", "".join(lines)).split("\n")
    bare = [line for line in bare if line.strip()]
    bare = [line for line in bare if not line.startswith("#")] or bare
    counts = {mark: sum(mark in line for line in bare) for mark in _SEPARATORS}
    best = max(counts, key=counts.__getitem__)
    is_everywhere_below = len(bare) > 1 and all(best in line for line in bare[-2:])
    return best if is_everywhere_below or 2 * counts[best] >= len(bare) else " "


def _workbook(raw: bytes, options: Options) -> Grid:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = {
            name: sheet.to_python(skip_empty_area=False)
            for name in book.sheet_names
            if (sheet := book.get_sheet_by_name(name)).height
        }
    except CalamineError as error:
        raise InputError(f"The file is damaged, locked or not a workbook: {error}.") from None
    if options.sheet is None and not options.for_covariates:
        sheets = {name: rows for name, rows in sheets.items() if _may_hold_curves(rows)} or sheets
    rows = sheets[_choose_sheet(list(sheets), options)]
    texts = [[_text(cell, options) for cell in row] for row in rows]
    return Grid(_cells(zip_longest(*texts), range(1, len(rows) + 1)))


def _may_hold_curves(rows: list[list[Any]]) -> bool:
    """Notes have no row with two numbers or dates in it."""
    return any(sum(bool(re.match(r"-?\d", str(cell))) for cell in row) > 1 for row in rows)


def _choose_sheet(names: list[str], options: Options) -> str:
    if not names:
        raise InputError("The workbook is empty.")
    asked = [name for name in names if options.sheet and key(name) == key(options.sheet)]
    remedy = f"Pick one with {option('sheet')}."
    if options.for_covariates:
        others = [name for name in names if name not in asked] or names
        names = [name for name in names if key(name) == "covariates"] or others
        remedy = "Call the one that holds them 'covariates'."
    elif options.sheet is not None:
        if not asked:
            hint = suggest(options.sheet, names)
            raise InputError(f"There is no sheet {options.sheet!r} with data. {hint}")
        names = [options.sheet] if options.sheet in asked else asked
    if len(names) > 1:
        raise InputError(f"The workbook has the sheets {listed(names)}. {remedy}")
    return names[0]


def _parquet(raw: bytes, options: Options) -> Grid:
    try:
        frame = pq.ParquetFile(pa.BufferReader(raw)).read().to_pandas()
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"The Parquet file is damaged: {error}") from None
    if any(frame.index.names) or not isinstance(frame.index, pd.RangeIndex):
        labels = [name or "" for name in frame.index.names]
        is_copy = set(labels) <= set(frame.columns)
        frame = frame.reset_index(names=labels, drop=is_copy, allow_duplicates=True)
    columns = []
    for _, values in frame.items():
        codes, distinct = pd.factorize(values)
        texts = [_text(cell, options) for cell in distinct.tolist()]
        columns.append(pd.array([*texts, ""], dtype=TEXT)[codes])
    return Grid(
        _cells(columns, range(1, len(frame) + 1)),
        names=[_text(name, options).strip() for name in frame.columns],
        categorical=frozenset(map(str, frame.select_dtypes("category").columns)),
    )


def _text(cell: Any, options: Options) -> str:
    """A typed cell as text that reads back exactly."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", options.decimal or ".")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        sign = "-" if cell < timedelta(0) else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return unicodedata.normalize("NFC", str(cell))

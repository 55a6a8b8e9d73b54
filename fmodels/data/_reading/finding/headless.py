"""A table with no header: tell it from one whose header is numbers, and find its columns."""

import re

import numpy as np

from fmodels.data._names import rank, role_of
from fmodels.data._reading.finding.extent import mark_what_follows
from fmodels.data._reading.grid import as_numbers, is_gap, matches, starts_numeric
from fmodels.data._reading.housekeeping import is_even, is_monotone, is_whole
from fmodels.data._reading.options import TURNED, option
from fmodels.data._reading.table import Table
from fmodels.errors import InputError, warn

_SAMPLED_ROWS, _SAMPLED_COLUMNS, _MOST_OF_A_LONG_TABLE = 60, 500, 4
_STAMP = r"[-+]?[.,]?\d(.*[:/].*|.*-.*-.*|[\d., ]*(s|min|h|d))"


def holds_classes(numbers: np.ndarray, file_name: str) -> bool:
    """Whether the first column repeats whole numbers, and is unlike the columns after it."""
    first, rest = numbers[:, 0], numbers[:, 1:4]
    if rest.shape[1] < 2 or not (first % 1 == 0).all():
        return False
    is_fine, count = np.mean(rest % 1 != 0) > 0.75, len(set(first))
    jump, step = (np.median(np.abs(each - rest[:, 0])) for each in (first, rest[:, 1]))
    is_apart = np.abs(first).max() < 2 * len(first) and jump > 3 * step > 0
    is_archived = re.search(r"_(TRAIN|TEST)\b", file_name)
    return bool(is_archived or (count < len(first) and (is_apart or (is_fine and count > 1))))


def is_data(table: Table, at: int) -> bool:
    """Whether this row is one more row of data, and not a header of times."""
    cells = table.grid.cells[at : at + _SAMPLED_ROWS, :_SAMPLED_COLUMNS]
    numbers, gaps = as_numbers(cells), is_gap(cells)
    is_numeric = (np.isfinite(numbers) | gaps)[1:].mean(0) > 0.5 if len(cells) > 1 else ~gaps[0]
    is_numeric &= np.isfinite(numbers[1:]).any(0)
    own, words = is_numeric & np.isfinite(numbers[0]), cells[0, ~is_numeric & ~gaps[0]]
    is_named = any(role_of(word) and (cells == word).sum() == 1 for word in words)
    if not own.any() or (is_numeric & ~own & ~gaps[0]).any() or cells[0, 0] == "" or is_named:
        return False
    if starts_numeric(cells[:, 0]).all() and not is_numeric[0]:
        return True  # over a first column of dates or times, a header would have a word
    line, below = numbers[0, own], numbers[1:, own]
    if len(line) < 2 or is_even(line) or (is_numeric[0] and is_even(line[1:])):
        return False
    reach = 3 * (np.nanmax(below, 0) - np.nanmin(below, 0)) + 0.25 * np.nanstd(below)
    middle = np.nanmedian(below, 0)
    is_alike = np.mean(np.abs(line - middle) <= reach + 0.2 * np.abs(middle) / len(below)) >= 0.9
    if not is_monotone(line[1:] if is_numeric[0] and len(line) > 3 else line):
        return bool(is_alike or not len(words))
    decimals = np.vectorize(lambda cell: len(re.sub(r"^[^.,]*[.,]?|0*(\D.*)?$", "", cell)))
    places = decimals(cells[:, own]).max(1)
    is_as_fine = places[0] >= np.median(places[1:]) - (places[0] > 3)
    is_found = bool(is_alike and is_as_fine and places[0])
    if not is_found and is_as_fine and (is_alike or places[0] > 1):
        remedy = "If it is data, pass header=False (--no-header)."
        warn(f"Line {table.grid.lines[at]} is read as the times. {remedy}")
    return is_found


def mark_columns(table: Table) -> None:
    """Times are the positions, or a first column that rises or falls."""
    mark_what_follows(table, np.flatnonzero(table.rows == "data"))
    table.name_columns()
    cells, shape, line = table.cells.to_numpy(), table.options.layout, table.cells.index[0]
    head, first = as_numbers(cells[:_SAMPLED_ROWS]), as_numbers(cells[:, :4])
    is_text = (np.isnan(head) & ~is_gap(cells[:_SAMPLED_ROWS])).mean(0) > 0.5
    is_distinct = len(set(cells[:, 0])) == len(cells)
    are_ids = is_distinct and is_whole(first[:, 0]) and np.mean(head[:, 1:] % 1 != 0) > 0.5
    is_count = are_ids and first[0, 0] == 1 and len(cells) < cells.shape[1]
    is_axis = is_even(first[:, 0]) or (len(cells) > 3 * cells.shape[1] and is_monotone(first[:, 0]))
    is_timed = is_distinct and (is_axis or matches(cells[:, 0], _STAMP).all())
    is_text[0] |= holds_classes(first, table.options.file_name)
    if shape is None and is_timed and not is_count:
        shape = "columns"
    elif shape is None and (is_text[0] or is_count):
        shape = "wide" if is_distinct or cells.shape[1] > _MOST_OF_A_LONG_TABLE else None
    if shape in (None, "long") or any(rank(name, "curve") is None for name in table.options.curve):
        remedy = f"If each row is a curve, pass {option('layout', 'wide')}. {TURNED}"
        fault = f"Line {line} is data, so the table has no header."
        raise InputError(f"{fault} {remedy} Otherwise add a header, or state the layout.")
    table.shape, reading = str(shape), "times are positions from 0"
    if shape == "columns" and is_timed:
        table.mark(table.names[:1], "time", "it rises or falls")
        reading = "times are in the first"
    elif shape == "wide":
        is_text[0] |= are_ids
        table.mark(np.array(table.names)[~is_text].tolist(), "value", "they hold numbers")
        table.mark(table.names[: int(is_text[0] and is_distinct)], "id", "it differs in each row")
        role = "first point" if not is_text[0] else "curve" if is_distinct else "label"
        reading += f", column 1 is the {role}"
    reading = f"Each {'row' if shape == 'wide' else 'column'} is read as a curve, and {reading}."
    warn(f"The table has no header. {reading} If it has one, pass header=True (--header).")

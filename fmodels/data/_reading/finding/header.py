"""Find the header in a grid of cells, and set aside the lines that hold no data."""

import numpy as np

from fmodels.data._columns import listed
from fmodels.data._names import key, rank, role_of
from fmodels.data._reading.finding import extent, headless, stacked
from fmodels.data._reading.grid import matches, starts_numeric
from fmodels.data._reading.table import ROW_NAMES, Table
from fmodels.errors import InputError

_SEARCHED_LINES, _SEARCHED_COLUMNS = 200, 500
_ROW_NUMBER_NAMES = ("X", "...1", "index", "row.names", "rownames")


def mark_header(table: Table) -> None:
    """Also names the columns."""
    grid, options = table.grid, table.options
    at = 0 if grid.has_header else _header_position(table)
    table.mark_rows(slice(at), "note", "they stand above the header")
    if not (grid.has_header or options.for_covariates):
        if options.header is False or (options.header is None and headless.is_data(table, at)):
            return headless.mark_columns(table)
        if stacked.mark_stack(table, at):
            return None
    table.mark_rows(at, "header", "it names the columns")
    if not grid.has_header:
        _mark_lines_below(table, at)
    table.name_columns()
    if table.cells.empty:
        raise InputError(f"There are no rows of data below the header ({listed(table.names)}).")
    first, column = table.names[0], table.cells.iloc[:, 0]
    is_count = first in _ROW_NUMBER_NAMES and all(map(str.isdigit, column)) and column.is_unique
    if first == "Unnamed: 0" or is_count:
        table.name_columns(first=ROW_NAMES)
    for name in (name for name in table.names if name.startswith("(column ")):
        (line, cell), place = max(table.cells[name].items(), key=all), table.places[name] + 1
        fault = f"Line {line} has {cell!r} in column {place}, which has no name"
        if twice := grid.cells[at, place - 1]:
            fault = f"The header has {twice!r} more than once"
        remedy = "put quotes around cells that hold the separator, or state the layout"
        raise InputError(f"{fault}. Give each column a name of its own, {remedy}.")
    return None


def _header_position(table: Table) -> int:
    """The broad line with the most column names that we know, and the first of equals."""
    head, options = table.grid.cells[:_SEARCHED_LINES], table.options
    grid, counts = head[:, :_SEARCHED_COLUMNS], (head != "").sum(axis=1)
    is_numeric, width = starts_numeric(grid), max(np.median(counts[len(counts) // 2 :]), 2)
    # Notes and results may have more lines than the table, but it has the broadest of numbers.
    broadest = np.sort(is_numeric.sum(1))[-3:][0]
    broad = np.flatnonzero(2 * counts > (broadest if broadest > 1.5 * width else width)).tolist()
    if not broad:
        raise InputError("The file has only one column. Part columns by commas, tabs or spaces.")
    given = {key(x) for x in (*options.curve, options.time, options.channel, *options.value) if x}

    def known_names(at: int) -> tuple[int, bool]:
        places, is_text = np.flatnonzero(grid[at] != ""), not is_numeric[at].any()
        if len(set(grid[at, places])) < len(places):  # group titles, as in Week, Week, Week
            return 0, False
        # Among numbers only a leading id name counts: elsewhere 'x' or 'patient' is a label.
        times = (grid == grid[at]).all(1).sum() if len(places) > 2 else 1
        known = sum(
            (key(name) in given or (role_of(name) if is_text else rank(name, "curve")) is not None)
            and (at == broad[0] or (grid[:, place] == name).sum() == times)
            for place in (places if is_text or at == broad[0] else places[:1])
            if (name := grid[at, place])
        )
        # Failing that, words alone above numbers, if they are broader than all above them.
        is_widest = is_text and counts[at] > counts[:at].max(initial=1) and at > broad[0]
        return known, bool(is_widest and not known and is_numeric[at + 1 : at + 2].any())

    return max(broad[:50], key=known_names)


def _mark_lines_below(table: Table, at: int) -> None:
    """Comments, repeats of the header, units, and what follows each block."""
    cells, is_below = table.grid.cells, np.arange(len(table.rows)) > at
    is_comment = is_below & (table.grid.lengths < table.grid.lengths[at])
    is_comment[is_comment] = matches(cells[is_comment, 0], "#([ #].*)?")
    table.mark_rows(is_comment, "note", "they are comments")
    is_repeat = is_below & (cells[:, 0] == cells[at, 0])
    is_repeat[is_repeat] = (cells[is_repeat] == cells[at]).all(1)
    table.mark_rows(is_repeat, "header", "it names the columns")
    starts = np.flatnonzero(table.rows == "header")
    titles = [row - 1 for row in starts if row and (cells[row - 1] != "").sum() == 1]
    table.mark_rows(titles if is_repeat.any() else [], "title", "it names the block below")
    for start, end in zip(starts, [*starts[1:], len(cells)], strict=True):
        rows = start + np.flatnonzero(table.rows[start:end] == "data")
        # A first line that has words above the columns of numbers, and no id of its own.
        is_numeric, first = starts_numeric(cells[rows[1:20]]).any(0), cells[rows[:1]]
        is_unit = matches(first[:, ~is_numeric], r"|-|[(\[].*[)\]]|(?i:units?)").all()
        if is_unit and any(first[:, is_numeric].ravel()) and not starts_numeric(first).any():
            table.mark_rows(rows[0], "unit", "they hold units")
        if not table.options.for_covariates:
            extent.mark_what_follows(table, rows[table.rows[rows] == "data"])

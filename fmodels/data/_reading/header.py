"""Find the header in a grid of cells, and set aside the lines that hold no data."""

import re

import pandas as pd

from fmodels.data._columns import listed
from fmodels.data._names import key, rank, role_of
from fmodels.data._reading.files import Grid
from fmodels.data._reading.options import Options, notify
from fmodels.data._reading.table import ROW_NAMES, Table
from fmodels.errors import InputError

_SEARCHED_LINES = 200
_NUMERIC = r"[-+\u2212]?[.,]?\d"
_ROW_NUMBER_NAMES = ("X", "...1", "index", "row.names", "rownames")
_SUMMARIES = ("total", "totals", "grandtotal", "sum", "mean", "average", "median")


def find_table(grid: Grid, options: Options) -> Table:
    """The table in `grid`, with one distinct name a column."""
    cells = grid.cells[grid.cells.fillna("").ne("").any(axis=1)]
    if cells.empty:
        raise InputError("The file is empty.")
    if grid.names is None:
        at = _header_position(cells.iloc[:_SEARCHED_LINES].fillna(""), options)
        names, cells = _split(cells.iloc[at], cells.iloc[at + 1 :])
    else:
        names = list(grid.names)
    if cells.empty:
        raise InputError(f"There are no rows of data below the header ({listed(names)}).")
    last_named = max((index for index, name in enumerate(names) if name), default=0)
    is_short = cells.iloc[:, last_named].isna()
    cells = _named(cells.fillna(""), names)
    if grid.names is None:
        cells = _without_summaries(_without_units(cells))
    return Table(cells, grid, options, short_lines=cells.index[is_short[cells.index]])


def _header_position(head: pd.DataFrame, options: Options) -> int:
    """The broad line with the most column names that we know, and the first of equals."""
    grid = head.to_numpy(dtype=object)
    is_filled = grid != ""
    counts = is_filled.sum(axis=1)
    width = max(pd.Series(counts[len(counts) // 2 :]).median(), 2)
    broad = [at for at, count in enumerate(counts) if count > width / 2]
    if not broad:
        raise InputError(
            "The file has only one column. Separate columns by commas, semicolons, tabs or spaces."
        )
    given = {key(name) for name in options.column_names}

    def known_names(at: int) -> int:
        places = is_filled[at].nonzero()[0]
        if len(set(grid[at, places])) < len(places):  # group titles, as in Week, Week, Week
            return 0
        is_text = not any(re.match(_NUMERIC, cell) for cell in grid[at])
        # Among numbers only a leading id name counts: elsewhere 'x' or 'patient' is a label.
        return sum(
            (key(name) in given or (role_of(name) if is_text else rank(name, "curve")) is not None)
            and (at == broad[0] or (grid[:, place] == name).sum() == 1)
            for place in (places if is_text or at == broad[0] else places[:1])
            if (name := grid[at, place])
        )

    best = max(broad[:50], key=known_names)
    for at in broad[: broad.index(best)]:
        if counts[at] >= counts[best] and any(re.match(_NUMERIC, cell) for cell in grid[at]):
            notify(f"Line {head.index[at]} was skipped: the header is line {head.index[best]}.")
    return best


def _split(header: pd.Series, body: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    """A name for every column, and the lines below without comments or repeats of the header."""
    names = header.fillna("").tolist()
    first = body.iloc[:, 0].fillna("")
    is_comment = first.str.match("#($|[ #])") & body.iloc[:, header.count() - 1].isna()
    suspects = body[first == names[0]].fillna("")
    repeats = suspects.index[(suspects.to_numpy(dtype=object) == names).all(axis=1)]
    body = body[~is_comment].drop(index=repeats if names[0] else [])
    # R's write.table gives the row names no place in the header.
    is_one_short = header.count() == len(names) - 1 and body.notna().all(axis=None)
    is_one_short = is_one_short and names[0] != "" and body.iloc[:, -1].ne("").all()
    are_other_ids = rank(names[0], "curve") is not None and not first.str.fullmatch(r"\d+").all()
    if is_one_short and first.is_unique and not are_other_ids:
        names = ["", *names[:-1]]
    return names, body


def _named(cells: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    names = [" ".join(name.split()) for name in names]
    names[0] = names[0].removeprefix("# ")
    kept = [index for index, name in enumerate(names) if name or cells[index].ne("").any()]
    cells, names = cells[kept], [names[index] for index in kept]
    first = cells.iloc[:, 0]
    if names[0] == "Unnamed: 0" or (
        names[0] in _ROW_NUMBER_NAMES and first.is_unique and first.str.fullmatch(r"\d+").all()
    ):
        names[0] = ""
    for index, name in zip(kept[1:], names[1:], strict=True):
        if not name:
            stray = cells[index][cells[index] != ""]
            raise InputError(
                f"Line {stray.index[0]} has {stray.iloc[0]!r} in column {index + 1}, which has no "
                "name in the header. Name the column, or put quotes around any cell that holds "
                "the separator (such as a decimal comma)."
            )
    labels = pd.Index([name or ROW_NAMES for name in names])
    if labels.has_duplicates:
        raise InputError(
            f"The header has {listed(labels[labels.duplicated()].unique())} more than once. "
            "The first line of the table must give each column a name of its own."
        )
    return cells.set_axis(labels, axis=1)


def _without_units(cells: pd.DataFrame) -> pd.DataFrame:
    """Drop a first line that has words above the columns of numbers, and no id of its own."""
    head = cells.iloc[:20].to_numpy(dtype=object)
    is_numeric = pd.Series(head.ravel()).str.match(_NUMERIC).to_numpy(bool).reshape(head.shape)
    numeric_columns = is_numeric[1:].any(axis=0)
    is_unit = pd.Series(head[0]).str.fullmatch(r"|-|[(\[].*[)\]]|(?i:units?)").to_numpy(bool)
    if is_numeric[0].any() or not any(head[0, numeric_columns]):
        return cells
    if not is_unit[~numeric_columns].all():
        return cells
    notify(f"Line {cells.index[0]} was skipped as a line of units: {listed(head[0])}.")
    return cells.iloc[1:]


def _without_summaries(cells: pd.DataFrame) -> pd.DataFrame:
    """Drop last lines such as 'Total', which would pass for a curve."""
    while len(cells) > 1:
        name, label = next((name, cell) for name, cell in cells.iloc[-1].items() if cell)
        if key(label) not in _SUMMARIES or (cells[name] == label).sum() > 1:
            break
        notify(f"Line {cells.index[-1]} ({label!r}) was skipped as a summary of the lines above.")
        cells = cells.iloc[:-1]
    return cells

"""A grid of text cells whose rows and columns are being given roles."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fmodels.data._names import key, rank
from fmodels.data._reading.grid import TEXT, Grid, as_numbers
from fmodels.data._reading.options import Options
from fmodels.data.layout import LEFT_OUT, REST, Layout, gathered, numbers_in
from fmodels.errors import InputError, brief, suggest

ROW_NAMES = "(row names)"
UNTOLD = "they only number the rows, or are empty"


class Table:
    """Rows and `columns` have roles and reasons. `places` gives a column's index by its name."""

    def __init__(self, grid: Grid, options: Options) -> None:
        self.grid, self.options = grid.rows((grid.cells != "").any(1)), options
        if not len(self.grid.cells):
            raise InputError("The file is empty.")
        self.rows, self.reasons = (np.full(len(self.grid.cells), x, object) for x in ("data", ""))
        self.columns: dict[str, tuple[str, str]] = {}
        self.shape, self.blocks = options.layout or "", "data"
        self.unit = "line" if grid.separator else "row"

    @classmethod
    def under(cls, layout: Layout, grid: Grid, options: Options) -> "Table":
        table, rows, columns = cls(grid, options), dict(layout.rows), dict(layout.columns)
        table.shape, table.blocks = layout.shape, layout.blocks
        table.rows[:], table.rows[: grid.has_header] = rows.pop(REST, "data"), "header"
        for place, role in rows.items():
            at = np.isin(table.grid.lines, numbers_in(str(place), grid.lines.max()))
            table.mark_rows(at, role, layout.reasons.get(f"rows {place}", ""))
        table.name_columns()
        names, rest = {at + 1: name for name, at in table.places.items()}, columns.pop(REST, None)
        for place, role in columns.items():
            numbers = numbers_in(str(place), grid.cells.shape[1], may_be_name=True)
            found = map(names.get, numbers) if numbers else [table.find(place, role)]
            table.mark(found, role, layout.reasons.get(f"columns {place}", ""))
        table.mark(table.open, rest or "ignored", "" if rest else "the layout gives them no role")
        return table

    def layout(self) -> Layout:
        # Columns go by position, but those of one role keep the order that they were given in.
        queues = {role: iter(self.having(role)) for role in {x[0] for x in self.columns.values()}}
        names = [next(queues[self.columns[name][0]]) for name in self.names]
        columns, why = gathered("columns", ((self.places[n] + 1, *self.columns[n]) for n in names))
        at = self.rows != "data"
        rows, more = gathered("rows", np.c_[self.grid.lines[at], self.rows[at], self.reasons[at]])
        return Layout(self.shape, rows | {REST: "data"}, columns, self.blocks, why | more)

    def mark_rows(self, which: Any, role: str, reason: str) -> None:
        self.rows[which], self.reasons[which] = role, reason
        vars(self).pop("cells", None)

    def skip(self, which: Any, role: str, reason: str) -> None:
        """Give a role to some of the rows of `cells`."""
        self.mark_rows(np.flatnonzero(self.rows == "data")[which], role, reason)

    def mark(self, names: Iterable[str | None], role: str, reason: str) -> None:
        self.columns |= dict.fromkeys(filter(None, names), (role, reason))

    def name_columns(self, first: str = "") -> None:
        """From the first block's header. Columns that are wholly empty get no name."""
        cells, lengths, is_data = self.grid.cells, self.grid.lengths, self.rows == "data"
        is_head = ~np.isin(self.rows, ("title", "covariate", *LEFT_OUT)) & (is_data.cumsum() == 0)
        at, ids = is_head.argmax(), cells[is_data, 0]
        # R's write.table gives the row names no place in the header.
        if is_head.sum() == 1 and cells[at, 0] and set(lengths[is_data]) == {lengths[at] + 1}:
            are_ids = rank(cells[at, 0], "curve") is not None and not all(map(str.isdigit, ids))
            if all(cells[is_data, lengths[at]]) and len(set(ids)) == len(ids) and not are_ids:
                cells[at], lengths[at] = np.roll(cells[at], 1), lengths[at] + 1
        names = [_name(column) for column in cells[is_head].T]
        names[0] = first or names[0].removeprefix("# ") or ROW_NAMES * bool(is_head.any())
        counts = Counter(names)
        names = [n if n and counts[n] < 2 else f"(column {i + 1}) {n}" for i, n in enumerate(names)]
        used = np.flatnonzero((cells[is_head | is_data] != "").any(0)).tolist()
        self.places = {names[place].strip(): place for place in used}
        self.names = list(self.places)
        vars(self).pop("cells", None)

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The rows of data, indexed by line."""
        body = self.grid.rows(self.rows == "data")
        cells, names = body.cells[:, list(self.places.values())], pd.Index(self.names, dtype=object)
        return pd.DataFrame(cells, body.lines, names, dtype=object)

    @property
    def block_numbers(self) -> np.ndarray:
        """By row of the grid. A block starts where a header follows data."""
        is_used, starts = ~np.isin(self.rows, ("covariate", *LEFT_OUT)), np.zeros(len(self.rows))
        starts[is_used] = np.diff(1 * (self.rows[is_used] == "data"), prepend=0) < 0
        return starts.cumsum().astype(int)

    @property
    def open(self) -> list[str]:
        return [name for name in self.names if name not in self.columns]

    def having(self, *roles: str) -> list[str]:
        return [name for name, (role, _) in self.columns.items() if role in roles]

    def usual(self, role: str, among: Iterable[str] | None = None) -> list[str]:
        """Of the columns with no role yet, those with a usual name for `role`, the surest first."""
        ranks = {name: rank(name, role) for name in (self.open if among is None else among)}
        return sorted((n for n in ranks if ranks[n] is not None), key=lambda n: ranks[n] or 0)

    def repeats(self, *names: str | None) -> pd.Series:
        """Which rows agree in all these columns with an earlier one of their block."""
        keys = self.cells[list(filter(None, names))]
        return keys.assign(_block=self.block_numbers[self.rows == "data"]).duplicated()

    def line(self, row: int) -> str:
        return f"{self.unit} {self.cells.index[row]}"

    def find(self, name: str, role: str) -> str:
        """The column that the user calls `name`, in any letter case."""
        matches = [name] if name in self.places else [n for n in self.names if key(n) == key(name)]
        if len(matches) != 1:
            raise InputError(f"There is no {role} column {name!r}. {suggest(name, self.names)}")
        return matches[0]

    def numbers(self, names: str | list[str]) -> np.ndarray:
        return as_numbers(self.cells[names].to_numpy())

    def block(self, *names: str) -> "Cells":
        """The cells of some columns, column after column."""
        cells = self.cells[names[0] if len(names) == 1 else list(names)].to_numpy()
        return Cells(pd.Series(cells.ravel("F"), dtype=TEXT), self, names)

    def header(self, texts: Iterable[str]) -> "Cells":
        return Cells(pd.Series(list(texts), dtype=TEXT), self, ())

    def labels(self, names: list[str], role: str) -> np.ndarray:
        """Columns of ids or channel names, joined. All text counts, also 'NA'."""
        labels = joined([self.cells[name].to_numpy() for name in names])
        for row in np.flatnonzero(labels == "")[:1]:
            raise InputError(f"The {role} ({names[0]!r}) is empty on {self.line(row)}. Fill it in.")
        return labels


class Cells(NamedTuple):
    """Cells that are parsed together, because they share one way of writing numbers or dates."""

    text: pd.Series
    table: Table
    columns: tuple[str, ...]

    def show(self, position: int) -> str:
        """A cell and its place."""
        place = "in the header"
        if self.columns:
            column, row = divmod(self.text.index[position], len(self.table.cells))
            place = f"{self.table.line(row)}, column {self.columns[column]!r}"
        return f"{brief(self.text.iloc[position])!r} ({place})"


def joined(parts: list[np.ndarray]) -> np.ndarray:
    """Arrays of text, as in "Ann / left"."""
    return reduce(lambda a, b: np.where((a == "") | (b == ""), a + b, a + " / " + b), parts)


def _name(column: np.ndarray) -> str:
    """Of several lines, one that names a time; or else the last that says anything."""
    names = [" ".join(cell.split()) for cell in column[::-1] if cell] or [""]
    return next((name for name in names if names[1:] and rank(name, "time") in (0, 1)), names[0])

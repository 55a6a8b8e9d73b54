"""Give covariates their types, and find the ids in a file of them."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from fmodels.data._columns import listed
from fmodels.data._names import key
from fmodels.data._reading.numbers import (
    MISSING,
    is_missing,
    is_number,
    matches,
    numeric_share,
    parse_numbers,
)
from fmodels.data._reading.options import notify
from fmodels.data._reading.table import ROW_NAMES, Table
from fmodels.data._reading.times import is_time, parse_times
from fmodels.errors import InputError


def typed_columns(table: Table, names: Iterable[str]) -> pd.DataFrame:
    """Each column as numbers, booleans or dates if all of its cells are, and else as text."""
    columns = {name: _typed(table, name) for name in names if name != ROW_NAMES}
    return pd.DataFrame(columns, index=range(len(table.cells)))


def _typed(table: Table, name: str) -> pd.Series:
    cells = table.block(name)
    is_absent = is_missing(cells, MISSING)
    text = cells.text.astype(object).mask(is_absent, None).infer_objects()
    present = cells.text[~is_absent].str.lower()
    is_code = matches(present, r"0\d+").any()
    if name in table.grid.categorical or is_code or present.empty:
        return text
    share = numeric_share(cells)
    if share == 1:
        numbers = pd.Series(parse_numbers(cells))
        is_whole = ((numbers % 1 == 0) & (numbers.abs() < 2**53)).all()
        return numbers.astype(int) if is_whole else numbers
    if present.isin(["true", "false"]).all():
        truths = cells.text.str.lower().eq("true").astype("boolean").mask(is_absent)
        return truths if is_absent.any() else truths.astype(bool)
    if not is_absent.any() and is_time(present.iloc[0]) and not present.iloc[0].isalpha():
        with suppress(InputError):  # formulas cannot use dates, so an unclear one may stay text
            return parse_times(cells)
    if share >= 0.5:
        odd = cells.show(int(np.argmin(is_number(cells.text) | is_missing(cells))))
        notify(f"The covariate {name!r} is read as categories, because {odd} is not a number.")
    return text


def covariate_rows(table: Table, ids: np.ndarray, id_name: str) -> pd.DataFrame:
    """The covariates in a file with one row a curve, indexed by id."""
    id_column = _id_column(table, ids, id_name)
    labels = table.labels(id_column, "curve id")
    for row in np.flatnonzero(labels.duplicated())[:1]:
        first = int(labels.eq(labels.iloc[row]).to_numpy(bool).argmax())
        raise InputError(
            f"Curve {labels.iloc[row]!r} has two rows of covariates ({table.line(first)} and "
            f"{table.line(row)}). Keep one."
        )
    frame = typed_columns(table, [name for name in table.names if name != id_column])
    return frame.set_axis(pd.Index(labels.tolist()))


def _id_column(table: Table, ids: np.ndarray, id_name: str) -> str:
    """The column named as in the curves' file, or else a likely one that holds their ids."""
    namesakes = [name for name in table.names if key(name) == key(id_name) and name != ROW_NAMES]
    if namesakes:
        return namesakes[0]
    # Row names come last: 1, 2, 3... may match the ids by chance.
    named = [name for name in table.names if name != ROW_NAMES]
    for names in (table.usual("curve"), named, table.names):
        shared = {name: pd.Index(ids).isin(table.cells[name].tolist()).sum() for name in names}
        best = [name for name in names if shared[name] == max(shared.values()) > 0]
        if any(not table.cells[name].equals(table.cells[best[0]]) for name in best):
            raise InputError(f"Any of {listed(best)} may hold the ids. Call that one {id_name!r}.")
        if best and (names is not named or 2 * shared[best[0]] >= len(ids)):
            return best[0]
    raise InputError(
        f"No column holds the ids of the curves ({listed(ids)}). The columns are "
        f"{listed(table.names)}. Add one called {id_name!r}, with the ids spelt the same."
    )

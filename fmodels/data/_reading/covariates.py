"""Give covariates their types, and find the ids in a file of them."""

from contextlib import suppress

import numpy as np
import pandas as pd

from fmodels.data._columns import listed
from fmodels.data._names import key
from fmodels.data._reading import numbers, times
from fmodels.data._reading.table import ROW_NAMES, Cells, Table
from fmodels.errors import InputError, warn


def typed(cells: Cells, name: str) -> pd.Series:
    """As numbers, booleans or dates if all the cells are, and else as text."""
    is_absent = numbers.is_missing(cells, numbers.MISSING)
    text = cells.text.astype(object).mask(is_absent, None).infer_objects()
    present = cells.text[~is_absent].str.lower()
    is_coded = name in cells.table.grid.categorical or present.str.fullmatch(r"0\d+").any()
    if is_coded or present.empty:
        return text
    if (share := numbers.numeric_share(cells)) == 1:
        found = pd.Series(numbers.parse_numbers(cells))
        return found.astype(int) if ((found % 1 == 0) & (found.abs() < 2**53)).all() else found
    if present.isin(["true", "false"]).all():
        truths = cells.text.str.lower().eq("true").astype("boolean").mask(is_absent)
        return truths if is_absent.any() else truths.astype(bool)
    if not is_absent.any() and times.is_time(present.iloc[0]) and not present.iloc[0].isalpha():
        with suppress(InputError):  # formulas cannot use dates, so an unclear one may stay text
            return times.parse_times(cells, may_be_names=False)
    if share >= 0.5:
        odd = cells.show(int(np.argmin(numbers.is_number(cells.text) | numbers.is_missing(cells))))
        warn(f"The covariate {name!r} is read as categories, because {odd} is not a number.")
    return text


def covariate_rows(table: Table, ids: np.ndarray, id_names: list[str]) -> pd.DataFrame:
    """The covariates in a file with one row a curve, indexed by id."""
    own = {key(name): name for name in table.names[::-1] if name != ROW_NAMES}
    columns = [own[key(name)] for name in id_names if key(name) in own]
    if len(columns) < len(id_names):
        columns = [_id_column(table, ids, " / ".join(id_names))]
    labels = pd.Index(table.labels(columns, "curve id").tolist())
    for row in np.flatnonzero(labels.duplicated())[:1]:
        lines = f"{table.line((labels == labels[row]).argmax())} and {table.line(row)}"
        raise InputError(f"Curve {labels[row]!r} has two rows of covariates ({lines}). Keep one.")
    names = [n for n in table.names if n != ROW_NAMES and (len(columns) > 1 or n not in columns)]
    return pd.DataFrame({name: typed(table.block(name), name).array for name in names}, labels)


def _id_column(table: Table, ids: np.ndarray, id_name: str) -> str:
    """A likely column that holds the ids. Row names come last: 1, 2, 3 may match by chance."""
    named = [name for name in table.names if name != ROW_NAMES]
    for names in (table.usual("curve"), named, table.names):
        shared = {name: pd.Index(ids).isin(table.cells[name].tolist()).sum() for name in names}
        best = [name for name in names if shared[name] == max(shared.values()) > 0]
        if any(not table.cells[name].equals(table.cells[best[0]]) for name in best):
            raise InputError(f"Any of {listed(best)} may hold the ids. Call that one {id_name!r}.")
        if best and (names is not named or 2 * shared[best[0]] >= len(ids)):
            return best[0]
    fault = f"No column holds the ids of the curves ({listed(ids)}) among {listed(table.names)}."
    raise InputError(f"{fault} Add one called {id_name!r}, with the ids spelt the same.")

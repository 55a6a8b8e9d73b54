"""The roles in a table with one row a time and one column a curve."""

import numpy as np
import pandas as pd

from fmodels.data._names import key, rank
from fmodels.data._reading import dates, housekeeping
from fmodels.data._reading.finding import roles
from fmodels.data._reading.grid import as_numbers, is_gap, matches, starts_numeric
from fmodels.data._reading.housekeeping import CLIMATE, CODE, is_code, is_counter
from fmodels.data._reading.table import ROW_NAMES, UNTOLD, Table
from fmodels.errors import InputError

_STEADY_DEGREES, _CLOCKS = 1.0, ("time", "elapsed", "zeit", "datetime")


def mark_roles(table: Table) -> None:
    if table.having("id", "channel"):
        raise InputError("Here each column is a curve. Name no curve or channel column.")
    if "id" not in table.rows:
        table.mark_rows(table.rows == "header", "id", "it names the curves")
    if "id" in table.rows:
        time, others = time_column(table) or table.names[0], {key(n): n for n in table.open[:4]}
        part = "date" if matches(table.cells[time], dates.CLOCK).all() else f"sub{key(time)}"
        table.mark([time, others.get(part)], "time", "it comes first, or its name says so")
        table.mark({ROW_NAMES} & set(table.open), "ignored", UNTOLD)
    if not table.having("value"):
        _mark_values(table)
    table.mark(table.open, "ignored", "")
    for stamps in (table.cells[name] for name in table.having("time")[:1]):
        # A reader that is stopped early leaves lines with no values, and the time zero or none.
        is_reset = matches(stamps, "0+(:00)+") & (np.arange(len(stamps)) > 0)
        is_unused = stamps.duplicated().to_numpy() | is_reset | is_gap(stamps)
        is_unused[is_unused] = is_gap(table.cells.loc[is_unused, table.having("value")]).all(1)
        table.skip(is_unused, "ignored", "they have no values and no new time")


def time_column(table: Table, by_cells: bool = True) -> str | None:
    """The user's; or one with a usual name at either side, or a counter, or one of dates."""
    names, lead = [name for name in table.names if name != ROW_NAMES], 1
    while lead < len(names) - 1 and is_housekeeping(names[lead - 1]):
        lead += 1
    found = table.having("time") + table.usual("time", names[:lead] + names[-1:])
    found += [name for name in names[:lead] if key(name).startswith(_CLOCKS)]
    found += filter(is_counter, names[:lead])
    found += roles.times(table) if by_cells and not table.usual("time") else []
    return next(iter(found), None)


def is_housekeeping(name: str) -> bool:
    return is_counter(name) or bool(CLIMATE.match(name)) or key(name) == "date"


def codes(table: Table, names: list[str]) -> list[str]:
    return [name for name in filter(CODE.search, names) if is_code(table.numbers(name))]


def _mark_values(table: Table) -> None:
    """The columns that are neither remarks nor the instrument's counters, clocks and climate."""
    names, cells = table.open, table.cells[table.open].to_numpy()
    climate, kept = list(filter(CLIMATE.match, names)), codes(table, names)
    is_plate = bool(housekeeping.well_rows(names[len(climate) :]))
    for name in climate if len(names) > 2 * len(climate) else ():
        spread = np.ptp(pd.Series(table.numbers(name)).quantile([0.25, 0.75]))
        kept += [name] * (is_plate or not spread > _STEADY_DEGREES or "°" in name)
    for name in names[:5] + names[5:][-2:]:
        if is_counter(name) or rank(name, "time") not in (None, 2) or key(name).startswith(_CLOCKS):
            is_stamp = (starts_numeric(table.cells[name]) & np.isnan(table.numbers(name))).all()
            rises = np.sum(~(np.diff(table.numbers(name)) >= 0)) <= table.block_numbers[-1]
            kept += [name] * bool(is_stamp or rises or "sub" in key(name))
    worded = np.flatnonzero(~is_gap(cells[:5]).all(0) & ~starts_numeric(cells[:5]).any(0))
    kept += [names[column] for column in worded[~starts_numeric(cells[:, worded]).any(0)]]
    rest = pd.Index(names).difference(kept, sort=False)
    summed = rest[housekeeping.summaries(as_numbers(table.cells[rest].iloc[:60]).T)].tolist()
    summed += [n for n in rest[3:][-9:] if summed and housekeeping.STATISTIC.fullmatch(key(n))]
    spreads = list(filter(housekeeping.SPREAD.search, rest))
    summed += spreads if 2 * len(spreads) == len(rest) > 2 else []
    if len({*kept, *summed}) < len(names):
        table.mark(kept, "ignored", "they are remarks, or an instrument's clocks, codes or climate")
        table.mark(summed, "summary", housekeeping.SUMMED)
    table.mark(table.open, "value", "each is a curve")

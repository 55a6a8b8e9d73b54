"""Tell which way round a table lies, or ask."""

import re

import numpy as np
import pandas as pd

from fmodels.data._columns import listed
from fmodels.data._names import rank
from fmodels.data._reading import roles
from fmodels.data._reading.numbers import is_number, matches, numeric_share
from fmodels.data._reading.options import option
from fmodels.data._reading.table import ROW_NAMES, Table
from fmodels.data._reading.times import is_time
from fmodels.data._reading.wide import TimeColumns, id_column, outer_time_column, time_columns
from fmodels.errors import InputError


def find_layout(table: Table) -> str:
    """One of "long", "wide" and "columns"."""
    options = table.options
    if options.layout is not None:
        return options.layout
    has_ids = options.curve is not None or bool(table.usual("curve", roles.unclaimed(table)))
    groups = [] if options.time or options.value else time_columns(table)
    has_time = options.time is not None or bool(table.usual("time"))
    if not has_ids and _has_a_column_a_curve(table):
        # Times may run both ways, as in a row a year and a column a month.
        label = groups[0].label.lower() if groups else "curve"
        is_header_timed = not label or rank(label, "time") in (0, 1)
        if not is_header_timed or rank(outer_time_column(table), "time") == 0:
            return "columns"
        if not is_number(table.header(groups[0].times).text).any():
            return "wide"
    elif groups:
        is_plainly_long = all(
            any(rank(name, role) == 0 for name in table.names) for role in ("time", "value")
        )
        if is_plainly_long or (has_time and _repeats_ids(table, groups)):
            return "long"
        if has_ids or _is_surely_wide(table, groups):
            return "wide"
    elif has_ids or has_time or options.value:
        return "long"
    raise InputError(
        f"The layout is unclear from the header ({listed(table.names)}), which must name the "
        f"columns. With one row an observation, name them: {option('curve')}, {option('time')}, "
        f"{option('value')}. With one row a curve and times in the header, pass "
        f"{option('layout', 'wide')}; with one column a curve, {option('layout', 'columns')}."
    )


def _has_a_column_a_curve(table: Table) -> bool:
    time = outer_time_column(table)
    if time is None and table.names[0] == ROW_NAMES and is_time(table.cells.iloc[0, 0]):
        time = ROW_NAMES
    if time is None or not table.cells[time].is_unique or table.options.channel is not None:
        return False
    rest = [name for name in table.names if name not in (time, ROW_NAMES)]
    if len(rest) > 1 and (table.options.value or table.usual("value")):
        return False
    # Among a few columns, one that keeps repeating labels is more likely the ids of a long table.
    for name in rest if 1 < len(rest) <= 5 else ():
        column = table.cells[name]
        is_label = matches(column, r"\d+").all() or numeric_share(table.block(name)) < 0.5
        if is_label and column.nunique() <= len(column) / 2:
            return False
    return True


def _repeats_ids(table: Table, groups: list[TimeColumns]) -> bool:
    """Tells the channels y1, y2 of a long table from the times t1, t2 of a wide one."""
    curve = roles.curve_column(table) or id_column(table, groups)
    keys = [name for name in (curve, roles.channel_column(table, curve)) if name is not None]
    return curve is not None and 2 * len(table.cells[keys].drop_duplicates()) <= len(table.cells)


def _is_surely_wide(table: Table, groups: list[TimeColumns]) -> bool:
    """Without a known id column, the header may be a first curve, or its numbers be curve ids."""
    label, times = groups[0].label, list(groups[0].times.values())
    curve = id_column(table, groups)
    has_text_ids = curve is not None and numeric_share(table.block(curve)) < 0.5
    if label:
        return has_text_ids or (rank(label, "time") is not None and label.lower() != "x")
    if not is_number(table.header(times).text).all():
        return True
    if curve == ROW_NAMES:
        return has_text_ids or bool(matches(table.cells[curve], r"\d+").all())
    steps = np.diff(pd.to_numeric([time.replace(",", ".") for time in times], errors="coerce"))
    if len(steps) < 2 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    # Times are evenly spaced, or at least rounder than measurements.
    decimals = np.vectorize(lambda cell: len(re.sub(r"^[^.,]*[.,]?", "", cell)))
    measured = decimals(table.cells[times].iloc[:100].to_numpy(dtype=object)).max(axis=1)
    is_rounder = has_text_ids and decimals(times).max() < np.median(measured)
    return bool(is_rounder or np.allclose(steps, steps[0], rtol=1e-3, atol=0))

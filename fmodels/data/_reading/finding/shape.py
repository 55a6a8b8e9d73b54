"""Tell which way round a table lies, or ask."""

import re

import numpy as np

from fmodels.data._columns import listed
from fmodels.data._names import rank
from fmodels.data._reading import dates, numbers
from fmodels.data._reading.finding import columns, roles, wide
from fmodels.data._reading.grid import as_numbers, matches
from fmodels.data._reading.housekeeping import CLIMATE, is_even, is_monotone, is_whole, well_rows
from fmodels.data._reading.options import EDIT, TURNED, option
from fmodels.data._reading.table import ROW_NAMES, Table
from fmodels.data._reading.times import Groups, is_spelt_time
from fmodels.errors import InputError, warn


def find_shape(table: Table) -> str:
    has_ids, is_told = table.having("id") or table.usual("curve"), table.having("time", "value")
    groups, has_time = {} if is_told else wide.time_groups(table)[0], roles.times(table, False)
    first, lead = table.cells.iloc[:, 0].tolist(), table.numbers(table.names[0])
    is_stamped = all(dates.is_time(label) or is_spelt_time(label) for label in first[:20])
    # Wells such as A1, A2 look like numbered times, but here the times run down the side.
    letters = well_rows([name for name in table.names if not columns.is_housekeeping(name)])
    if letters and not (has_ids or well_rows(table.names[:1]) or table.having("value")):
        is_axis = len(letters) > 1 and is_monotone(lead) and lead[0] != 1
        if columns.time_column(table) or is_stamped or is_axis:
            return "columns"
    if groups and well_rows(first):
        return "wide"
    # Row names that are not whole numbers are no ids.
    is_axis = is_stamped or dates.is_time(first[0]) or (is_monotone(lead) and not is_whole(lead))
    time = columns.time_column(table, not groups)
    time = time or (ROW_NAMES if table.names[0] == ROW_NAMES and is_axis else None)
    label, times = next(iter(groups.items()), ("curve", {}))
    if not has_ids and time and _has_a_column_a_curve(table, time):
        # Times may run both ways, as in a row a year and a column a month.
        if (label and rank(label, "time") not in (0, 1)) or rank(time, "time") == 0:
            return "columns"
        if not numbers.is_number(list(times)).any():
            return "wide"
    elif groups:
        is_plain = all(0 in (rank(n, role) for n in table.names) for role in ("time", "value"))
        is_timed = any(roles.varies(table, name, []) for name in has_time)
        if is_plain or (is_timed and _repeats_ids(table, groups)):
            return "long"
        if has_ids or table.grid.has_cases or _is_surely_wide(table, groups):
            return "wide"
    elif has_ids or is_told or roles.times(table) or roles.rising(table):
        return "long"
    if is_monotone(lead) and lead[0] != 1 and not (has_ids or "" in groups):
        warn(f"{table.names[0]!r} is read as the time, and each other column as a curve. {EDIT}")
        return "columns"
    raise InputError(
        f"The layout is unclear from the header ({listed(table.names)}). With one row an "
        f"observation, name the columns: {option('curve')}, {option('time')}, {option('value')}. "
        f"With one row a curve and times in the header, pass {option('layout', 'wide')}. {TURNED}"
    )


def _has_a_column_a_curve(table: Table, time: str) -> bool:
    if table.having("channel") or table.repeats(time)[(table.cells != "").sum(axis=1) > 1].any():
        return False
    rest = [name for name in table.names if name not in (time, ROW_NAMES)]
    rest = others if len(others := [n for n in rest if not CLIMATE.match(n)]) > 1 else rest
    if len(rest) > 1 and (table.having("value") or table.usual("value")):
        return False
    # Among a few columns, one that keeps repeating labels is more likely the ids of a long table.
    for name in set(rest) - set(columns.codes(table, rest)) if 1 < len(rest) <= 5 else ():
        is_label = matches(table.cells[name], r"\d+").all() or roles.is_text(table, name)
        if is_label and table.cells[name].nunique() <= len(table.cells) / 2:
            return False
    return True


def _repeats_ids(table: Table, groups: Groups) -> bool:
    """Tells the channels y1, y2 of a long table from the times t1, t2 of a wide one."""
    curve = table.having("id") or [roles.curve_column(table) or wide.id_column(table, groups) or ""]
    return bool(curve[0] and table.repeats(*curve, roles.channel_column(table)).mean() >= 0.5)


def _is_surely_wide(table: Table, groups: Groups) -> bool:
    """Without a known id column, the header may be a first curve, or its numbers be curve ids."""
    (label, named), curve = next(iter(groups.items())), wide.id_column(table, groups)
    times, has_text_ids = list(named.values()), curve is not None and roles.is_text(table, curve)
    if label:
        is_named = rank(label, "time") is not None and label.lower() != "x"
        return has_text_ids or is_named or all(map(is_spelt_time, named))
    if not numbers.is_number(times).all():
        return True
    if curve == ROW_NAMES:
        return has_text_ids or bool(matches(table.cells[curve], r"\d+").all())
    if len(times) < 3 or not is_monotone(as_numbers(times)):
        return False
    # Times are evenly spaced, or at least rounder than measurements.
    digits = np.vectorize(lambda cell: len(re.sub(r"^[^.,]*[.,]?", "", cell)))
    measured = digits(table.cells[list(named)[:200]].iloc[:100].to_numpy()).max(axis=1)
    is_sure = digits(times[:200]).max() < np.median(measured) or table.repeats(curve).any()
    return bool((has_text_ids and is_sure) or is_even(as_numbers(times)))

"""The roles in a table with one row a curve."""

import re

import numpy as np
import pandas as pd

from fmodels.data._columns import listed
from fmodels.data._names import rank
from fmodels.data._reading import grid, housekeeping, numbers
from fmodels.data._reading.finding import roles
from fmodels.data._reading.housekeeping import is_axis, is_counter
from fmodels.data._reading.options import EDIT, TURNED, option
from fmodels.data._reading.table import ROW_NAMES, Table
from fmodels.data._reading.times import Groups, timed_names
from fmodels.errors import InputError, warn

_MOST_AXIS_ROWS = 4
_COPY = r"(?:rep|r)\D{0,7}\d+|(?<=[-_. ])(?:\d+|[a-f])"
_REPLICATED = re.compile(rf"(?i)(\D*)(\d+(?:\.\d+)?)([a-z]{{0,5}}[-_. ]?)({_COPY})")


def time_groups(table: Table) -> tuple[Groups, str]:
    """The columns that are named after times, in one group a channel; and their header's role."""
    found, parts = timed_names(table.open), [*filter(None, map(_REPLICATED.fullmatch, table.open))]
    frames, times, copies = ({part.group(*at) for part in parts} for at in ((1, 3), (2,), (4,)))
    if "" not in found and len(frames) == 1 < min(len(times), len(copies)):
        before, between = frames.pop()
        # In ZT4.Rep2 the first number is the time, but in hip1_0, hip1_1, hip2_0 the second.
        is_named = all(copy[0].isalpha() for copy in copies) or rank(before, "time") is not None
        if is_named or len(times) > len(copies):
            return {"time": {x[0]: x[2] for x in parts}}, f"{before}{{time}}{between}{{id}}"
    longest = max(map(len, found.values()), default=0)
    groups = {label: times for label, times in found.items() if 2 * len(times) > max(longest, 2)}
    return groups or {label: times for label, times in found.items() if not label}, "time"


def id_column(table: Table, groups: Groups) -> str | None:
    """The likeliest ids of a table with one row a curve."""
    taken = {roles.channel_column(table), *(name for times in groups.values() for name in times)}
    rest = [name for name in table.open if name not in taken]
    if usual := table.having("id") or table.usual("curve", rest):
        return usual[0]
    roles.check_open(rest)
    distinct = [n for n in rest if roles.is_text(table, n) and not table.repeats(n).any()]
    is_first = table.names[0] in rest and (table.names[0] != ROW_NAMES or not distinct)
    return table.names[0] if is_first else next(iter(distinct), None)


def mark_roles(table: Table) -> None:
    if table.options.time is not None or table.options.value:
        raise InputError("A wide table has its times in the header. Name no time or value column.")
    if "header" in table.rows:
        _mark_axis_rows(table)
        _mark_times(table)
    table.mark([roles.channel_column(table)], "channel", "it names the channels")
    if not table.having("id") and (curve := id_column(table, {})):
        table.mark(_usable_ids(table, curve), "id", "it tells the rows apart")
    keys, remedy = table.having("id", "channel"), f"{option('channel')} or {option('curve')}"
    for row in np.flatnonzero(table.repeats(*keys))[: len(table.having("id"))]:
        fault = f"Curve {table.labels(table.having('id'), 'curve id')[row]!r} has a second row"
        raise InputError(f"{fault}, on {table.line(row)}. Name a column that differs: {remedy}.")
    summed = [] if keys[1:] else housekeeping.summaries(table.numbers(table.having("value")[:60]))
    table.skip(summed, "summary", housekeeping.SUMMED)
    roles.mark_the_rest(table)


def _mark_times(table: Table) -> None:
    groups, role = time_groups(table)
    names = [name for times in groups.values() for name in times]
    names = names or [name for name in table.open[1:] if not roles.is_text(table, name)]
    if not names:
        raise InputError(f"None of {listed(table.names)} is a time such as 0.5 or t1. {TURNED}")
    if "time" not in table.rows:
        table.mark_rows(table.rows == "header", role, "it holds the times")
    if role != "time":
        warn(f"Each replicate in {listed(names, 2)} is read as a curve of its own. {EDIT}")
    clocks = [list(groups[label]) for label in groups if rank(label, "time") is not None]
    if 0 < len(clocks) < len(groups) and not (np.diff(table.numbers(clocks[0])) < 0).any():
        table.mark(clocks[0], "time", "they hold each curve's own times")
        warn(f"The columns {listed(clocks[0])} are read as each curve's own times. {EDIT}")
    table.mark([n for n in names if n not in table.columns], "value", "they are named after times")
    # A time with a faulty name must not pass for a covariate.
    places = sorted(table.places[name] for name in names)
    for name in table.open if len(groups) == 1 else ():
        is_faulty = name.lower() in numbers.MISSING or name.endswith(("!", "?"))
        if is_faulty or places[0] < table.places[name] < places[-1]:
            raise InputError(f"The column {name!r} stands among the times, but is not a time.")


def _usable_ids(table: Table, curve: str) -> list[str]:
    """Where a guessed column does not tell the rows apart, several may, or else their numbers."""
    channel = table.having("channel")

    def are_ids(names: list[str]) -> bool:
        is_filled = (table.cells[names] != "").any(axis=1).all()
        return bool(is_filled and not table.repeats(*names, *channel).any())

    is_sure = rank(curve, "curve") in (0, 1) or curve == ROW_NAMES
    if is_sure or (are_ids([curve]) and (table.numbers(curve) % 1 > 0).mean() <= 0.5):
        return [curve]
    texts = [name for name in table.open if roles.is_text(table, name)]
    choices = [[name] for name in texts] + [texts[:count] for count in range(2, len(texts) + 1)]
    found = next(filter(are_ids, choices), [curve] if channel else [])
    if found != [curve] and not curve.startswith("("):
        ids = f"made from {listed(found)}" if found else "the rows' numbers"
        warn(f"The column {curve!r} is read as a covariate, and the ids are {ids}. {EDIT}")
    return found


def _mark_axis_rows(table: Table) -> None:
    """First rows may hold a second axis or a temperature. Times beat a header of cycles."""
    corner, labels = table.names[0], table.cells.iloc[:, 0].tolist()
    is_plate = bool(housekeeping.well_rows(labels)) or is_counter(corner) or is_axis(corner)
    is_plain = any(is_axis(x) and x not in labels[:_MOST_AXIS_ROWS] for x in labels[:54])
    for label in labels[: 0 if is_plain else min(_MOST_AXIS_ROWS, len(labels) - 1)]:
        row = pd.Series(grid.as_numbers(table.cells.iloc[0])).dropna().to_numpy()
        is_counted = (is_axis(label) or is_counter(label)) and housekeeping.is_monotone(row)
        if not (is_counted or (is_plate and housekeeping.CLIMATE.match(label))):
            break
        role, reason = "ignored", "they hold a second axis, or the temperature"
        if is_counter(corner) and is_axis(label) and "time" not in table.rows:
            role, reason = "time", "it holds the times, where the header only counts"
            warn(f"The times are read from {table.line(0)} ({label!r}), not from the header.")
        table.skip((table.cells.iloc[:, 0] == label).to_numpy(), role, reason)

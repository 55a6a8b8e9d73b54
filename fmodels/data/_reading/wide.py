"""Tables with one row a curve, or one column a curve."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fmodels.data._columns import listed
from fmodels.data._names import rank
from fmodels.data._reading import roles
from fmodels.data._reading.long import assemble, constant_columns, plain_name, read_values
from fmodels.data._reading.numbers import MISSING, is_number, numeric_share
from fmodels.data._reading.options import notify, option
from fmodels.data._reading.table import ROW_NAMES, Table
from fmodels.data._reading.times import is_time, parse_times
from fmodels.data.curves import Curves
from fmodels.errors import InputError

_NUMBERED = re.compile(r"(.*?)(-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(\D*)")


@dataclass(frozen=True)
class TimeColumns:
    """Columns whose names differ only in a time, such as hip_1, hip_2."""

    label: str
    times: dict[str, str]  # the name of a column -> the part of it that is the time


def time_columns(table: Table) -> list[TimeColumns]:
    """The columns that are named after times, in one group a channel."""
    names = roles.unclaimed(table)
    is_numeric = is_number(table.header(names).text)
    bare = {name: name for name, ok in zip(names, is_numeric, strict=True) if ok or is_time(name)}
    # R puts an X before names that start with a digit.
    bare |= {name: name[1:] for name in names if name[0] == "X" and is_time(name[1:])}
    if len(bare) > 1:
        return [TimeColumns("", bare)]
    groups: dict[tuple[str, str], dict[str, str]] = {}
    for name in names:
        if match := _NUMBERED.fullmatch(name):
            groups.setdefault((match[1].lower(), match[3].lower()), {})[name] = match[2]
    if ("x", "") in groups:  # ...and turns their minus signs into points
        negatives = groups.pop(("x.", ""), {})
        groups["x", ""] |= {name: f"-{time}" for name, time in negatives.items()}
    found = []
    for times in groups.values():
        name, time = next(iter(times.items()))
        label = " ".join(part.strip(" _.-=") for part in name.rsplit(time.lstrip("-"), 1)).strip()
        if (
            all(time.startswith("-") for time in times.values())
            and name[name.rfind(time) - 1].isalpha()
        ):
            times = {name: time[1:] for name, time in times.items()}  # the hyphen of day-1
        found.append(TimeColumns(label, times))
    longest = max((len(group.times) for group in found), default=0)
    found = [group for group in found if 2 * len(group.times) > max(longest, 2)]
    return found or ([TimeColumns("", bare)] if bare else [])


def id_column(table: Table, groups: list[TimeColumns]) -> str | None:
    """The ids of a table with one row a curve, or None if it has none."""
    if table.options.curve is not None:
        return table.find(table.options.curve, "curve")
    timed = [name for group in groups for name in group.times]
    rest = roles.unclaimed(table, *timed, roles.channel_column(table))
    if usual := table.usual("curve", rest):
        return usual[0]
    texts = [name for name in rest if numeric_share(table.block(name)) < 0.5]
    distinct = [name for name in texts if table.cells[name].is_unique]
    if table.names[0] in rest and (table.names[0] != ROW_NAMES or not distinct):
        return table.names[0]
    return next(iter(distinct), None)


def read_wide(table: Table) -> tuple[Curves, str]:
    """One row a curve (or a channel of a curve), with the times in the header."""
    if table.options.time is not None or table.options.value:
        raise InputError("A wide table has its times in the header. Name no time or value column.")
    groups = time_columns(table)
    if not groups:
        raise InputError(
            "A wide table needs times in its header, such as 0.5, t1 or 2024-01-31, but it has "
            f"{listed(table.names)}. If each column is a curve, pass {option('layout', 'columns')}."
        )
    timed = [name for group in groups for name in group.times]
    curve, channel = id_column(table, groups), roles.channel_column(table)
    rest = roles.unclaimed(table, *timed, curve, channel)
    if len(groups) == 1:
        _check_neighbours(table, set(timed), rest)
    n_rows = len(table.cells)
    if curve is None:
        curve = ROW_NAMES
        numbers = table.header(map(str, range(1, n_rows + 1))).text.array
        table = replace(table, cells=table.cells.assign(**{curve: numbers}))
    if channel is not None and len(groups) > 1:
        raise InputError(f"Channels are named both in the header and in the column {channel!r}.")
    keys = pd.DataFrame({"curve": table.labels(curve, "curve id")})
    if channel is not None:
        keys["channel"] = table.labels(channel, "channel")
    for row in np.flatnonzero(keys.duplicated())[:1]:
        raise InputError(
            f"Curve {keys['curve'].iloc[row]!r} has a second row, on {table.line(row)}. Give each "
            f"row its own id, or name the column that tells them apart: {option('curve')} or "
            f"{option('channel')}."
        )
    times = parse_times(table.header(time for group in groups for time in group.times.values()))
    rows = np.tile(np.arange(n_rows), len(timed))
    columns: dict = {name: keys[name].array[rows] for name in keys}
    columns["time"] = times.repeat(n_rows).array
    columns[0] = np.concatenate([read_values(table.block(*group.times)) for group in groups])
    if len(groups) > 1:
        sizes = [n_rows * len(group.times) for group in groups]
        columns["channel"] = np.repeat([group.label for group in groups], sizes)
    covariates = constant_columns(table, rest, curve)
    curves = assemble(columns, ["value"], lambda at: f"column {timed[at // n_rows]!r}", covariates)
    label = groups[0].label
    has_time_label = len(groups) == 1 and rank(label, "time") == 1
    return replace(curves, time_name=plain_name(label) if has_time_label else "time"), curve


def _check_neighbours(table: Table, timed: set[str], rest: list[str]) -> None:
    """A time with a faulty name must not pass for a covariate."""
    names = table.names
    places = [place for place, name in enumerate(names) if name in timed]
    for name in rest:
        place = names.index(name)
        if places[0] < place < places[-1] or name.lower() in MISSING or name.endswith(("!", "?")):
            raise InputError(f"The column {name!r} stands among the times, but is not a time.")
        is_beside = place in (places[0] - 1, places[-1] + 1)
        if is_beside and re.search(r"(?i)\d|baseline", name) and numeric_share(table.block(name)):
            notify(f"The column {name!r} is read as a covariate. If it is a time, rename it.")


def read_columns(table: Table) -> tuple[Curves, str]:
    """One column a curve, beside a column of times."""
    options = table.options
    if options.curve is not None or options.channel is not None:
        raise InputError("Here each column is a curve. Name no curve or channel column.")
    time = outer_time_column(table) or table.names[0]
    ids = [table.find(name, "value") for name in options.value]
    ids = ids or [name for name in table.names if name not in (time, ROW_NAMES)]
    if not ids:
        raise InputError(f"There is no column of values beside the times in {time!r}.")
    n_rows = len(table.cells)
    columns = {
        "curve": np.repeat(np.array(ids, dtype=object), n_rows),
        "time": parse_times(table.block(time)).array[np.tile(np.arange(n_rows), len(ids))],
        0: read_values(table.block(*ids)),
    }
    curves = assemble(columns, ["value"], lambda at: table.line(at % n_rows))
    return replace(curves, time_name="time" if time == ROW_NAMES else plain_name(time)), "curve"


def outer_time_column(table: Table) -> str | None:
    """The user's time column, or the first or last column if it has a usual name for one."""
    if table.options.time is not None:
        return table.find(table.options.time, "time")
    names = [name for name in table.names if name != ROW_NAMES]
    return next(iter(table.usual("time", names[:1] + names[-1:])), None)

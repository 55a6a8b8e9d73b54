"""The roles in a table with one row an observation."""

import numpy as np

from fmodels.data._columns import listed
from fmodels.data._names import key, rank
from fmodels.data._reading import dates, grid, housekeeping
from fmodels.data._reading.finding import events, roles
from fmodels.data._reading.options import option
from fmodels.data._reading.table import ROW_NAMES, Table
from fmodels.errors import InputError, warn


def mark_roles(table: Table) -> None:
    roles.check_open(table.names)
    events.mark_doses(table)
    if not roles.times(table) and (pair := roles.rising(table)):
        table.columns |= {pair[0]: ("id", "it parts the curves"), pair[1]: ("time", "it rises")}
        warn(f"{pair[1]!r} is read as the time in each {pair[0]!r}. If not, pass {option('time')}.")
    for time in roles.times(table)[:1]:
        events.mark_settings(table, time)
    if not table.having("id"):
        table.mark([roles.curve_column(table) or _unnamed_ids(table)], "id", "it parts the curves")
    if not table.having("time"):
        # A column that is constant in each curve, such as the age at entry, is not the time.
        changing = [n for n in roles.times(table) if roles.varies(table, n, table.having("id"))]
        if len(names := roles.surest(changing or roles.times(table), "time")) != 1:
            raise roles.ask(table, "time", names)
        table.mark(names, "time", "its name or its cells say so")
        if grid.matches(table.cells[names[0]], dates.CLOCK).all():
            table.mark([n for n in table.open if key(n) == "date"], "time", "it dates the clock")
    table.mark([roles.channel_column(table)], "channel", "it names the channels")
    if not table.having("value"):
        table.mark(_value_columns(table), "value", "they are numbers that change within curves")
    last = max(table.places[name] for name in table.having("id", "time", "channel", "value"))
    for line in table.grid.lines[(table.rows == "data") & (table.grid.lengths <= last)][:1]:
        raise InputError(f"Line {line} has fewer cells than the header. Complete or remove it.")
    roles.mark_the_rest(table)


def _unnamed_ids(table: Table) -> str | None:
    """The one column in whose groups no time repeats, the one that is left, or the one of text."""
    times, cells, channel = roles.times(table), table.cells, roles.channel_column(table)
    known = {*times, *table.usual("value"), *table.usual("channel")}
    rest = [n for n in table.open if n not in known and not housekeeping.CODE.search(n)]
    is_one_series = bool(times) and not table.repeats(times[0]).any()
    rest = [n for n in rest if not cells[n].is_unique and (all(cells[n]) or not is_one_series)]
    texts = [name for name in rest if roles.is_text(table, name) and cells[name].nunique() > 1]
    labels = [name for name in rest if times and 2 * cells[name].nunique() <= len(cells)]
    labels = [name for name in labels if name in texts or cells[name].str.isdigit().all()]
    labels = [name for name in labels if not table.repeats(name, times[0], channel).any()]
    has_value = table.having("value") or table.usual("value")
    if labels and not is_one_series and roles.part_alike(table, labels):
        return labels[0]
    if len(rest) == 1 and (has_value or texts):
        return rest[0]
    if len(texts) == 1 and texts[0] == next(name for name in table.names if name != ROW_NAMES):
        return texts[0]
    if not (is_one_series and (has_value or all(cells[name].nunique() == 1 for name in rest))):
        raise roles.ask(table, "curve")
    warn("No column holds ids and no time repeats, so the table is read as one curve.")
    return None


def _value_columns(table: Table) -> list[str]:
    """The column with a usual name, or else every column of numbers that change within curves."""
    rest, ids = [name for name in table.open if name != ROW_NAMES], table.having("id")
    numeric = [n for n in rest if not roles.is_text(table, n) and rank(n, "curve") is None]
    changing = [name for name in numeric if roles.varies(table, name, ids)]
    measured = [name for name in changing if rank(name, "time") is None]
    counters = [name for name in measured if rank(name, "value") != 0 and _counts(table, name)]
    if 0 < len(counters) < len(measured):
        table.mark(counters, "ignored", "they count the readings")
        return _value_columns(table)
    # Beside measurements, a constant 'y' or 'outcome' is a covariate.
    usual = [n for n in table.usual("value", rest) if n in (measured or rest) or key(n) == "value"]
    names = roles.surest(usual, "value")
    if [key(name) for name in names] == ["y"]:  # with a changing x it may be half of a path
        names = [name for name in changing if key(name) == "x"] + names
    if not names and len(measured) > 1 and not table.having("channel"):
        warn(f"The columns {listed(measured)} are read as channels. Pick with {option('value')}.")
        return measured
    names = names or measured or [name for name in numeric if rank(name, "time") is None]
    if len(names) != 1:
        raise roles.ask(table, "value", names)
    return names


def _counts(table: Table, name: str) -> bool:
    """Whether it runs 1, 2, 3... through the table or its longest curve, once in each."""
    numbers, ids = table.numbers(name), table.having("id")
    longest = table.cells[ids].value_counts().max() if ids else len(numbers)
    is_dense = np.ptp(numbers) + 1 in (longest, len(numbers)) and longest > 2
    is_dense &= numbers.min() < 2 or housekeeping.is_counter(name)
    return bool(is_dense and housekeeping.is_whole(numbers) and not table.repeats(name, *ids).any())

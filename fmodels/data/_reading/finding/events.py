"""The rows of a long table that are no observations: NONMEM's doses, and a device's settings."""

import numpy as np

from fmodels.data._names import key, role_of
from fmodels.data._reading.finding import roles
from fmodels.data._reading.numbers import is_missing
from fmodels.data._reading.table import Table
from fmodels.errors import warn

_MARKS = {"evid", "mdv", "amt"}


def mark_doses(table: Table) -> None:
    """Also the columns that describe them. A type of observation becomes the channel."""
    names = {key(name): name for name in table.open}
    values = table.having("value") or [names[x] for x in ("dv", "y", "conc") if x in names][:1]
    is_set = {x: np.nan_to_num(table.numbers(names[x])) != 0 for x in names.keys() & _MARKS}
    is_dose = is_set.pop("amt", None)
    is_event = np.any([np.zeros(len(table.cells)), *is_set.values()], axis=0)
    if is_dose is not None and "evid" not in is_set and values:
        is_event |= is_dose & (np.nan_to_num(table.numbers(values[0])) == 0) & ~is_dose.all()
    if table.names[0] == names.get("c") and names.keys() & _MARKS:
        is_event |= table.cells[names["c"]].isin(["C", "c", "#"]).to_numpy()
    if (is_event.any() or is_set) and not _MARKS & set(map(key, table.columns)):
        table.skip(is_event, "ignored", "they are doses or other events, and not observations")
        varying = {name for name in names if table.cells[names[name]].nunique() > 1}
        unused = map(names.get, sorted({*_MARKS, "rate", "addl", "ii", "ss", "c"} - varying))
        table.mark(unused, "ignored", "they describe doses")
        table.mark(values, "value", "it holds the observations")
        types = [names[name] for name in ("dvid", "ytype", "cmt") if name in varying]
        if types and not table.having("channel") and len(values) < 2:
            warn(f"The column {types[0]!r} is read as the channel.")
            table.mark(types[:1], "channel", "it is the type of observation")


def mark_settings(table: Table, time: str) -> None:
    """They have no time, and are of a type that no reading has."""
    is_timeless = is_missing(table.block(time))
    for name in table.open if 0 < is_timeless.sum() < len(is_timeless) else ():
        own, others = (set(table.cells[name][at]) for at in (is_timeless, ~is_timeless))
        is_type = role_of(name) in (None, "channel") and 2 * len(others) <= np.sum(~is_timeless)
        if is_type and not (own - {""}) & others and own - {""} and roles.is_text(table, name):
            table.skip(is_timeless, "ignored", f"they have no time, and another {name}")
            break

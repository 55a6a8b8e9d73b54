"""Checks of what was read against the file, whatever its layout. Each yields its doubts."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fmodels.data._columns import listed
from fmodels.data._names import key, rank
from fmodels.data._reading import dates, grid, times
from fmodels.data._reading.housekeeping import EDGE, is_monotone, is_whole, kind_of, summaries
from fmodels.data._reading.options import EDIT, TURNED, option
from fmodels.data._reading.table import UNTOLD, Table
from fmodels.data.curves import Curves
from fmodels.data.layout import LEFT_OUT, spans

_PICK = f"To choose, list the columns in {option('value')}, or edit the layout."
_ACCESSION = r"\D*\d{5,}\D*|[A-Z]{3,}\d{3,}"


def doubts(table: Table, points: pd.DataFrame, curves: Curves) -> list[str]:
    """`points` are the table's `observations`. Columns that the user names are not suspected."""
    odd = () if table.options.value else odd_series(curves, table.shape == "columns")
    return [*_left_out(table), *_backward(table, points), *_times_in_names(table, points), *odd]


def _left_out(table: Table) -> Iterator[str]:
    """What a user's own layout leaves out has no reason, and needs no word. Nor do mere words."""
    for role, reason in dict.fromkeys(zip(table.rows, table.reasons, strict=True)):
        some = table.grid.rows(np.flatnonzero(table.reasons == reason)[:200])
        is_told = role != "note" or np.isfinite(grid.as_numbers(some.cells[:, :500])).any()
        if role in LEFT_OUT and reason and is_told:
            lines = f"{table.unit}{'s' * (len(some.lines) > 1)} {spans(some.lines)[:60]}"
            first = listed(dict.fromkeys(next(filter(None, row)) for row in some.cells), 3)
            yield f"{lines.capitalize()} ({first}): not used, since {reason}. {EDIT}"
    for role, reason in dict.fromkeys(table.columns.values()):
        if role in LEFT_OUT and reason not in ("", UNTOLD):
            names = listed(name for name, mark in table.columns.items() if mark == (role, reason))
            yield f"Not used: the columns {names}, since {reason}. {_PICK}"


def _backward(table: Table, points: pd.DataFrame) -> Iterator[str]:
    """Times in no order at all, or sorted as text, are no sign of a fault."""
    names, points = table.having("value"), points[points["curve"].factorize()[0] < 200]
    steps = points.groupby(["curve", "channel"])["time"].diff().dropna()
    odd, usual = sorted((steps.index[way(0 * steps)] for way in (steps.lt, steps.gt)), key=len)
    if 0 < 4 * len(odd) <= len(usual) and not (table.shape == "wide" and names == sorted(names)):
        row, column = points.loc[odd[0], ["row", "column"]]
        place = f"column {names[column]!r}" if table.shape == "wide" else table.line(row)
        yield f"The times go backwards at {place}, but are read as one run, in order. {EDIT}"


def _times_in_names(table: Table, points: pd.DataFrame) -> Iterator[str]:
    """Numbers in a header may be ids, and a column without one may be a time all the same."""
    names, values, alike = table.having("value"), points["value"].dropna().to_numpy(), []
    for label, found in [*times.timed_names(names if "time" in table.rows else ()).items()][:1]:
        is_label = bool(label) and rank(label, "time") is None
        ids = [table.cells[n] for n in table.having("id") if rank(n, "curve") is None]
        is_turned = any(dates.is_time(x.iloc[0]) or is_monotone(grid.as_numbers(x)) for x in ids)
        is_turned &= is_label or (not label and set(np.diff(grid.as_numbers(names))) == {1})
        if is_label and grid.matches(list(found), _ACCESSION).all():
            yield f"{listed(names, 2)} look like accession numbers, but are read as times. {EDIT}"
        elif not table.options.layout and (is_turned or rank(label, "curve") is not None):
            yield f"The numbers in {listed(names, 2)} are read as times. {TURNED}"
        ends = table.places[names[0]] - 1, max(map(table.places.__getitem__, names)) + 1
        for name in table.having("covariate") if len(values) else ():
            own = table.numbers(name)
            is_alike = is_label and is_whole(own) == is_whole(values) and len(set(own)) > 2
            is_alike &= np.mean((own >= 0.7 * values.min()) & (own <= 1.3 * values.max())) > 0.5
            is_numbered = table.places[name] in ends and re.search(r"(?i)\d|baseline", name)
            alike += [name] * bool(is_alike or (is_numbered and np.isfinite(own).any()))
    if alike:
        yield f"The columns {listed(alike)} are each read as a covariate, but may be times. {EDIT}"


def odd_series(curves: Curves, by_column: bool) -> Iterator[str]:
    """Instruments and people put clocks, counters, codes and summaries beside their curves."""
    time, values, rows = curves.time[:200], curves.values, range(len(curves))
    if values.shape[1] == 1 < len(curves) - EDGE:
        yield f"Each of the {len(curves)} curves has one point. Do the ids only number rows? {EDIT}"
    flat = values[:60].reshape(-1, curves.n_channels).T
    series = {"channel": ({at: (time, values[:200, :, at]) for at in range(len(flat))[:200]}, flat)}
    if curves.shared_grid is not None:
        # Among counts, a curve may well look like a code.
        edge = {*rows[:EDGE], *rows[-EDGE:]} if by_column or not is_whole(values) else ()
        series["curve"] = {at: (time[:1], values[at, None, :, 0]) for at in edge}, values[..., 0]
    for kind, (each, matrix) in series.items():
        names = pd.Series(curves.ids if kind == "curve" else curves.channels).astype(str)
        found = {at: what for at, pair in each.items() if (what := kind_of(*pair))}
        found = found if 2 * len(found) <= len(each) else {}
        for at, what in (found | dict.fromkeys(summaries(matrix), "summary of the others")).items():
            yield f"The {kind} {names[at]!r} looks like a {what}, but is read as data. {_PICK}"
        if kind == "channel" and names.str.match(r"(19|20)\d\d(?!\d)").sum() > 1:
            yield f"{listed(names, 4)} are read as channels, but may be part of the time. {EDIT}"
        plain = names.str.normalize("NFKC").map(key if kind == "channel" else str.casefold)
        plain = plain.str.rstrip(".")
        if len(twins := names[plain.duplicated(keep=False) & (plain != "")]):
            yield f"{listed(twins, 4)} are read as separate {kind}s. If not, spell them alike."

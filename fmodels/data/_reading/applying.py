"""Read a table by its layout. Nothing here guesses a role."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from fmodels.data._build import frame_fields
from fmodels.data._columns import listed
from fmodels.data._covariates import from_columns
from fmodels.data._names import USUAL_NAMES, key, rank
from fmodels.data._reading import covariates, dates, grid, housekeeping, numbers
from fmodels.data._reading.table import Table, joined
from fmodels.data._reading.times import parse_times, timed_names
from fmodels.data.curves import Curves
from fmodels.data.layout import KEYS, LEFT_OUT, PATTERN_PART
from fmodels.errors import InputError, warn

Parts = dict[str, list[np.ndarray]]
"""By role: text that is (row, 1) if it comes from a column, and (value column,) if from a row."""


def observations(table: Table) -> pd.DataFrame:
    """A row for each cell of values: its curve, time, channel, value, row and column."""
    names, blocks, frames = table.having("value"), table.block_numbers, []
    if not names or table.cells.empty:
        raise InputError(f"There are no {'rows of data' if names else 'columns of values'}.")
    heads, is_head = dict[str, Any](), ~np.isin(table.rows, ("data", "covariate", *LEFT_OUT))
    for block in np.unique(blocks[table.rows == "data"]):
        at = np.flatnonzero(is_head & (blocks == block))
        # What a block does not state, it takes from the one before.
        heads |= {"title": at[:0]} | {role: at[table.rows[at] == role] for role in table.rows[at]}
        parts = _from_rows(table, np.sort(np.concatenate(list(heads.values()))))
        parts[table.blocks] += parts["title"] or [np.array([f"block {block + 1}"], object)]
        frames.append(_block(table, np.flatnonzero(blocks[table.rows == "data"] == block), parts))
    frame, values = pd.concat(frames, ignore_index=True), np.empty((len(names), len(table.cells)))
    frame = _with_column_times(table, frame) if table.having("time") else frame
    # Each channel may have its own way of writing numbers.
    for _, columns in frame.drop_duplicates("column").groupby("channel")["column"]:
        cells = table.block(*(names[column] for column in columns))
        values[columns] = numbers.parse_numbers(cells, finite="value").reshape(len(columns), -1)
    frame["value"] = values[frame["column"], frame["row"]]
    if frame["is_clock"].all() and frame["time"].max() <= 24:
        keys = [frame["curve"], frame["channel"]]
        steps = frame["time"].groupby(keys).diff()
        if (wraps := (steps < -12) & ~steps.between(-12, 0).groupby(keys).transform("any")).any():
            curves = listed(frame["curve"][wraps].unique())
            warn(f"Curve {curves} seems to pass midnight, so 01:00 is read as 25:00.")
            frame["time"] += 24 * wraps.groupby(keys).cumsum()
    return frame.dropna(subset=["time", "value"], how="all", ignore_index=True)


def _from_rows(table: Table, rows: np.ndarray) -> Parts:
    parts, places = defaultdict(list), [table.places[name] for name in table.having("value")]
    for line, role in zip(table.grid.cells[rows], table.rows[rows], strict=True):
        # A label also counts for the empty cells after it.
        filled = line[np.maximum.accumulate(np.arange(len(line)) * (line != ""))]
        cells = np.array([" ".join(cell.split()) for cell in filled[places]], object)
        if role == "time":
            pairs = {n: (label, x[n]) for label, x in timed_names(cells).items() for n in x}
            pairs = pairs if pairs.keys() >= set(cells) else {name: ("", name) for name in cells}
            labels, times = np.array([pairs[name] for name in cells], object).T
            parts["time"].append(times)
            parts["channel"] += [labels] * (len(set(labels)) > 1)
        elif role == "channel" and grid.matches(cells, r"[XYZ]\d+").all():
            parts[role].append(cells.astype("U1").astype(object))  # markers' axes, as X1 Y1 X2 Y2
        elif role in (*KEYS, "title"):
            parts[role].append(cells if role in KEYS else line[line != ""][:1])
        elif pieces := PATTERN_PART.split(role)[1::2]:
            pattern = "(.*?)".join(map(re.escape, PATTERN_PART.split(role)[::2]))
            split = pd.Series(cells).str.extract(f"(?i)^{pattern}$").to_numpy(object)
            for cell in cells[pd.isna(split[:, 0])]:
                raise InputError(f"The name {cell!r} does not fit the pattern {role!r}.")
            for part, column in zip(pieces, split.T, strict=True):
                parts[part].append(column)
    return parts


def _block(table: Table, rows: np.ndarray, parts: Parts) -> pd.DataFrame:
    """Times are from the header, or else positions."""
    names, is_long = table.having("value"), table.shape == "long"
    column, row = (each.ravel() for each in np.meshgrid(range(len(names)), rows, indexing="ij"))
    frame = pd.DataFrame({"row": row, "column": column})
    if table.shape == "columns" and not np.isin(table.rows, ("id", "channel")).any():
        parts["id"].insert(0, np.arange(1, len(names) + 1).astype(str).astype(object))
    if table.shape == "wide" and not table.having("id"):
        counted = rows + 1 - rows[0] * (table.blocks != "data")
        parts["id"].insert(0, counted.astype(str).astype(object)[:, None])
    if is_long and names[1:] and all(len(x) == 1 for role in KEYS for x in parts[role]):
        parts["channel"].insert(0, np.array([*map(_plain, names)], object))
    only = {"id": "1", "channel": _plain(names[0]) if is_long and not names[1:] else "value"}
    for role, name in (("id", "curve"), ("channel", "channel")):
        if given := table.having(role):
            parts[role].insert(0, table.labels(given, role.replace("id", "curve id"))[rows, None])
        labels = joined(parts[role] or [np.array([only[role]], object)])
        frame[name] = np.broadcast_to(labels, (len(rows), len(names))).ravel("F")
    if not parts["time"] or table.having("time"):
        return frame.assign(time=frame.groupby(["curve", "channel"]).cumcount(), is_clock=False)
    cells = table.header(map(" ".join, np.transpose(parts["time"])))
    is_clock = grid.matches(cells.text, dates.CLOCK).all()
    return frame.assign(time=parse_times(cells).array[column], is_clock=is_clock)


def _with_column_times(table: Table, frame: pd.DataFrame) -> pd.DataFrame:
    """Several columns are the parts of one time, or else each has the times of some values."""
    names, at = table.having("time"), frame["row"].to_numpy()
    parts, cells = {key(name): table.block(name) for name in names}, table.block(*names)
    clocks = [name for name in parts if grid.matches(parts[name].text, dates.CLOCK).all()]
    if len(names) == 1:
        times = parse_times(cells)
    elif len(names) == 2 and len(clocks) == 1:
        clock = parts.pop(clocks[0])
        times = parse_times(clock._replace(text=parts.popitem()[1].text + " " + clock.text))
    elif parts.keys() == {"frame", "subframe"}:
        part = parse_times(parts["subframe"])
        times = parse_times(parts["frame"]) + part / (part.max() + 1)
    elif {"year"} < parts.keys() <= {"year", "month", "day", "hour", "minute", "second"}:
        calendar = {"month": 1, "day": 1} | {name: parse_times(x) for name, x in parts.items()}
        times = pd.to_datetime(pd.DataFrame(calendar), errors="coerce")
    else:
        # They go with the values in turn if they pair off, and else with those after them.
        series = frame.drop_duplicates("column").groupby(["curve", "channel"])
        places = [table.places[n] for n in names], [table.places[n] for n in table.having("value")]
        before = np.maximum(np.searchsorted(places[0], places[1]) - 1, 0)
        partner = series.cumcount().to_numpy() if set(series.size()) == {len(names)} else before
        at = at + len(table.cells) * partner[frame["column"]]
        some = cells._replace(text=cells.text[~numbers.is_missing(cells)])
        times = parse_times(some).set_axis(some.text.index).reindex(cells.text.index)
    return frame.assign(time=times.array[at], is_clock=len(clocks) == len(names))


def assembled(table: Table, frame: pd.DataFrame) -> Curves:
    names = table.having("value")

    def place(at: int) -> str:
        column = f"column {names[frame['column'][at]]!r}"
        return column if table.shape == "wide" else table.line(frame["row"][at])

    fields = frame_fields(frame, "curve", "time", "value", "channel", None, place)
    return without_empty(fields, time_name=_time_name(table), covariates=_covariates(table, frame))


def without_empty(fields: dict[str, Any], **more: Any) -> Curves:
    fields, is_empty = fields | more, np.isnan(fields["values"]).all((1, 2))
    if is_empty.any() and not is_empty.all():
        warn(f"Left out, since they have no value: the curves {listed(fields['ids'][is_empty])}.")
        by_curve = ("ids", "time", "values", "covariates")
        fields |= {name: fields[name][~is_empty] for name in by_curve if fields[name] is not None}
    return Curves(**fields)


def _covariates(table: Table, frame: pd.DataFrame) -> pd.DataFrame | None:
    """The columns that make an id together are covariates too."""
    (codes, ids), keys, found = pd.factorize(frame["curve"]), table.having("id"), []
    is_whole = len(keys) == 1 and set(ids) <= set(table.cells[keys[0]])
    columns = sorted(table.having("covariate", "id"), key=table.places.__getitem__)
    has_header = not np.isin(table.rows, ("data", *LEFT_OUT)).all()
    names = {n: n if has_header else f"label{at or ''}" for at, n in enumerate(columns)}
    known = [("row", names[n], table.block(n)) for n in names if not (is_whole and n in keys)]
    places = [table.places[name] for name in table.having("value")]
    for line in table.grid.cells[table.rows == "covariate"]:
        name = next(filter(None, np.delete(line, places)), f"label{len(known) or ''}")
        known.append(("column", name, table.header(line[places])))
    for axis in dict.fromkeys(axis for axis, *_ in known):
        at, code = frame[[axis]].assign(code=codes).drop_duplicates().to_numpy().T
        part = {n: covariates.typed(x, n).array[at] for own, n, x in known if own == axis}
        found.append(from_columns(pd.DataFrame(part), list(part), code, ids.to_numpy()))
    return pd.concat(found, axis=1) if found else None


def _time_name(table: Table) -> str:
    names = table.having("time")
    groups = timed_names(names or table.having("value"))
    if (labels := [label for label in groups if len(groups[label]) > 1]) or not names:
        return _plain(labels[0]) if len(labels) == 1 and rank(labels[0], "time") == 1 else "time"
    # In a header of several lines, the first column may hold the names of the lines.
    is_stacked = "id" in table.rows and np.isin(table.rows, ("header", "channel")).any()
    is_named = not is_stacked or housekeeping.is_axis(names[0]) or housekeeping.is_counter(names[0])
    return _plain(names[0]) if is_named and not names[0].startswith("(") else "time"


def _plain(name: str) -> str:
    """A usual name in lower case, so that the case of a header does not change the curves."""
    is_usual = name.lower() in " ".join((*USUAL_NAMES["time"], *USUAL_NAMES["value"])).split()
    return name.lower() if is_usual else name

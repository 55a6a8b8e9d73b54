"""Curves from the named tables and arrays of a binary file."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from fmodels.data._build import array_fields
from fmodels.data._names import rank
from fmodels.data._reading import applying, frames, housekeeping, times
from fmodels.data._reading.finding.headless import holds_classes
from fmodels.data._reading.grid import Grid, matches
from fmodels.data._reading.options import Options, chosen, option
from fmodels.data._reading.table import Table
from fmodels.data.curves import Curves
from fmodels.errors import InputError, suggest, warn

Variables = dict[str, Any]


def from_variables(variables: Variables, options: Options, as_table: bool) -> Grid | Curves:
    """A table goes on as a grid. An array becomes curves, with the vectors that fit its axes."""
    variables = {name: _usable(each) for name, each in variables.items()}
    vectors = {name: each for name, each in variables.items() if np.ndim(each) == 1}
    if ragged := [name for name, each in vectors.items() if _is_ragged(each)]:
        # Lists of an array a curve make one table, with the other vectors of their length.
        lists = {name: [*map(np.atleast_1d, vectors[name])] for name in ragged}
        same = {n: x for n, x in (vectors | lists).items() if len(x) == len(lists[ragged[0]])}
        frame = pd.DataFrame(same).rename(columns={} if ragged[1:] else {ragged[0]: "value"})
        variables[ragged[0]] = frame.rename(columns=lambda name: name.split(".")[-1])
    usable = {n: x for n, x in variables.items() if np.size(x) > 1}
    usable = {n: x for n, x in usable.items() if isinstance(x, pd.DataFrame) or _is_real(x)}
    names = [name for name, each in usable.items() if each.ndim in (2, 3)]
    if not (names := names or [n for n in usable if n in vectors and rank(n, "time") != 0]):
        raise InputError("The file holds no table, and no array of real numbers with 1 to 3 axes.")
    array = variables[name := chosen(names, options, "array")]
    if isinstance(array, pd.DataFrame):
        return frames.frame_grid(array, options)
    if options.for_covariates:
        raise InputError("Covariates must be a table with a column of ids, and not an array.")
    if as_table and array.ndim == 2:
        return Grid.of([[frames.cell_text(x, options) for x in row] for row in np.asarray(array)])
    beside = {n.split(".")[-1]: np.asarray(x) for n, x in vectors.items() if n != name}
    return _curves(name, array, beside, options)


def _usable(variable: Any) -> Any:
    if isinstance(variable, np.ma.MaskedArray):
        return np.ma.filled(variable.astype(float), np.nan)
    if isinstance(variable, list):
        is_records = all(isinstance(x, dict) for x in variable)
        return pd.DataFrame(variable) if is_records else np.fromiter(variable, object)
    is_records = isinstance(variable, np.ndarray) and bool(variable.dtype.names)
    return pd.DataFrame(variable.ravel()) if is_records else variable


def _is_real(array: Any) -> bool:
    return np.asarray(array).dtype.kind in "fiub"


def _is_ragged(vector: Any) -> bool:
    is_list = vector.dtype == object and all(np.ndim(x) < 2 and _is_real(x) for x in vector)
    return is_list and any(np.size(x) > 1 for x in vector)


def _curves(name: str, array: Any, vectors: Variables, options: Options) -> Curves:
    values, labels = np.atleast_2d(np.asarray(array, float)), list[Any]([None] * 3)
    for axis, dim in enumerate(getattr(array, "dims", ()) if np.ndim(array) > 1 else ()):
        labels[axis] = np.asarray(array[dim]).astype(str) if dim in array.coords else None
    axis, time, time_name = _time_axis(values.shape, labels, vectors, options)
    is_bare, first = time is None and values.ndim == 2 and values.shape[1] > 1, values[:, 0]
    is_count = is_bare and first[0] in (0, 1) and len(values) < values.shape[1]
    if is_bare and options.layout != "wide" and housekeeping.is_even(first) and not is_count:
        axis, time, values = 0, first, values[:, 1:]
        labels[1] = None if labels[1] is None else labels[1][1:]
        warn(f"The first column of {name!r} rises evenly, and is read as the times.")
    values, ids = np.atleast_3d(values.swapaxes(0, 1) if axis == 0 else values), labels[1 - axis]
    own = {n: x for n, x in vectors.items() if len(x) == len(values) and n != time_name}
    if ids is None:
        given = [n for n in own if n in options.curve or rank(n, "curve") is not None]
        ids = own.pop(given[0]) if given else np.arange(1, len(values) + 1)
    if time is None and values.shape[2] == 1 and holds_classes(values[..., 0], options.file_name):
        own, values = own | {"label": values[:, 0, 0].astype(int)}, values[:, 1:]
        warn(f"The first column of {name!r} is read as the covariate 'label'.")
    if time is None:
        way, other = ("row", "columns") if axis else ("column", "wide")
        remedy = f"For the other way round, pass {option('layout', other)}."
        warn(f"Each {way} of {name!r} is read as a curve, and times are positions. {remedy}")
    ids = [frames.cell_text(each, Options()).strip() for each in ids.tolist()]
    fields = array_fields(values, time, own or None, ids, labels[2])
    return finished(fields | {"time_name": time_name}, options)


def finished(fields: dict[str, Any], options: Options) -> Curves:
    codes = pd.to_numeric(list(options.missing), "coerce")
    fields["values"][np.isin(fields["values"], codes)] = np.nan
    return applying.without_empty(fields)


def _time_axis(shape: Any, labels: list[Any], vectors: Variables, options: Options) -> Any:
    """Which of the first two axes is time; the times, if the file has them; and their name."""
    axes = {"wide": [1], "columns": [0]}.get(options.layout or "", [1, 0])
    fitting = {name: a for a in axes[::-1] for name, x in vectors.items() if len(x) == shape[a]}
    if (name := options.time) is not None and name not in fitting:
        raise InputError(f"No vector {name!r} fits the shape {shape}. {suggest(name, fitting)}")
    usual = sorted((rank(n, "time"), n) for n in fitting if rank(n, "time") is not None)
    for doubt, name in [(0, options.time)] if options.time else usual:
        is_timed = not doubt or housekeeping.is_monotone(pd.Series(vectors[name]).rank().values)
        if doubt:
            role = "the times" if is_timed else "a covariate, since it is in no order"
            warn(f"The vector {name!r} is read as {role}. See {option('time')} and --layout.")
        if is_timed:
            return fitting[name], vectors[name], name
        axes = [1 - fitting[name]] if axes[1:] else axes
    found = {}
    for axis in (axis for axis in axes if labels[axis] is not None):
        texts = [re.sub(r"^X(?=\d)| ?nm$", "", label) for label in labels[axis]]
        with suppress(InputError):
            cells = Table(Grid.of([texts], separator=","), options).header(texts)
            found[axis] = times.parse_times(cells, may_be_names=False)
    # Labels that merely count are the likelier ids.
    for axis in sorted(found, key=lambda axis: list(found[axis]) == [*range(1, shape[axis] + 1)]):
        return axis, found[axis], "time"
    for name in (n for n in fitting if vectors[n].dtype.kind == "f" and rank(n, "curve") is None):
        if housekeeping.is_even(vectors[name]):
            warn(f"The vector {name!r} rises or falls evenly, and is read as the times.")
            return fitting[name], vectors[name], name
    # If only the columns have names, they are the curves' names.
    is_named = len(axes) == 2 and labels[0] is None and labels[1] is not None
    return 0 if is_named and not matches(labels[1], r"[VXt]\d+").all() else axes[0], None, "time"

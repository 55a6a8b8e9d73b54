"""`read_curves`: from the user's files to `Curves`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from fmodels.data._columns import texts
from fmodels.data._covariates import by_id
from fmodels.data._reading import applying, checks, files, finding
from fmodels.data._reading.covariates import covariate_rows
from fmodels.data._reading.grid import Grid
from fmodels.data._reading.options import Options
from fmodels.data._reading.table import Table
from fmodels.data.curves import Curves
from fmodels.data.layout import Layout
from fmodels.errors import InputError, warn
from fmodels.toml import read_toml

_CELL_OPTIONS = ("sheet", "encoding", "decimal", "dayfirst", "missing")


def read_curves(
    path: str | PathLike[str],
    covariates: str | PathLike[str] | pd.DataFrame | None = None,
    *,
    layout: str | PathLike[str] | Layout | Mapping[str, Any] | None = None,
    curve: str | Sequence[str] | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    channel: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    header: bool | None = None,
    only: str | Sequence[str] | None = None,
    time_range: Sequence[Any] | None = None,
) -> Curves:
    """Read curves from delimited text, a workbook, or the file of a statistics package.

    The keywords are needed only where the file leaves a doubt, and the error then names the one.

    Args:
        path: The table of curves.
        covariates: A file or a DataFrame with one row a curve, matched by id.
        layout: "long" (a row an observation), "wide" (a row a curve) or "columns" (a column a
            curve). Or a whole `Layout`, also as a dictionary or a .toml file.
        curve: The column of curve ids, or several that make the id together.
        time: The column of times.
        value: The column of values, or several, which become channels.
        channel: The column that names each row's channel.
        sheet: The sheet of a workbook, or the variable of a file that has several.
        encoding: The code page of a text file that is not Unicode, such as "cp1251".
        decimal: The decimal mark, "." or ",", for numbers such as 1,234.
        dayfirst: Whether 01/02/2024 is the first of February.
        missing: Further codes for a missing value, such as -999.
        header: Whether a first line of numbers is a header, or else data.
        only: The channel or channels to keep, as in `Curves.select_channels`.
        time_range: The first and last time to keep, as in `Curves.between`.
    """
    options, stated = _options(path, locals())
    with _opened(path, options, stated is not None) as found:
        if isinstance(found, Curves):
            curves, id_names, doubts = found, ["curve"], [*checks.odd_series(found, False)]
        else:
            table = Table.under(stated or finding.layout_of(found, options), found, options)
            points = applying.observations(table)
            curves, id_names = applying.assembled(table, points), table.having("id") or ["curve"]
            doubts = checks.doubts(table, points, curves)
    for doubt in doubts:
        warn(doubt)
    curves = narrowed(curves, only, time_range)
    if not isinstance(covariates, str | PathLike):
        return curves if covariates is None else _with_covariates(curves, covariates, id_names)
    kept = {name: getattr(options, name) for name in _CELL_OPTIONS}
    options = Options(**kept, curve=tuple(id_names), for_covariates=True)
    with _opened(covariates, options) as found:
        if isinstance(found, Curves):
            raise InputError("Covariates must be a table with a column of ids, and not curves.")
        finding.header.mark_header(table := Table(found, options))
        return _with_covariates(curves, covariate_rows(table, curves.ids, id_names), id_names)


def find_layout(path: str | PathLike[str], **options: Any) -> Layout | None:
    """The layout by which `read_curves` reads a table with these keywords. None for arrays."""
    checked, stated = _options(path, options)
    with _opened(path, checked, stated is not None) as found:
        return None if isinstance(found, Curves) else stated or finding.layout_of(found, checked)


def _options(path: Any, given: dict[str, Any]) -> tuple[Options, Layout | None]:
    """Also the layout, if it is stated in whole."""
    if not isinstance(path, str | PathLike):
        remedy = "For data in memory, use Curves.from_frame or Curves.from_arrays."
        raise InputError(f"Expected the path of a file, not {type(path).__name__}. {remedy}")
    given = {n: x for n, x in given.items() if n in Options.__annotations__ and x is not None}
    given |= {name: texts(given.get(name)) for name in ("curve", "value", "missing")}
    layout: Any = given.pop("layout", None)
    if isinstance(layout, PathLike) or str(layout).lower().endswith(".toml"):
        layout = read_toml(Path(str(layout)).expanduser())
    if not isinstance(layout, Layout | Mapping):
        return Options(layout, **given, file_name=Path(path).name), None
    if clash := [name for name in given if name not in _CELL_OPTIONS and given[name]]:
        raise InputError(f"A layout gives every role, so leave out {clash[0]}.")
    try:
        stated = layout if isinstance(layout, Layout) else Layout(**layout)
    except TypeError:
        raise InputError(f"A layout has shape, rows and columns; not {layout}.") from None
    return Options(stated.shape, **given), stated


def narrowed(curves: Curves, only: Any = None, time_range: Any = None) -> Curves:
    """The curves under the two options that apply after reading."""
    if time_range is not None and (isinstance(time_range, str) or len(time_range) != 2):
        raise InputError(f"time_range must be a first and a last time; got {time_range!r}.")
    curves = curves if only is None else curves.select_channels(only)
    return curves if time_range is None else curves.between(*time_range)


@contextmanager
def _opened(path: Any, options: Options, as_table: bool = False) -> Iterator[Grid | Curves]:
    """What is in a file. Errors raised while it is in use start with the file's name."""
    try:
        yield files.open_file(Path(path).expanduser(), options, as_table)
    except MemoryError:
        raise InputError(f"{path}: The file is too large for the memory. Split it.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _with_covariates(curves: Curves, rows: Any, id_names: list[str]) -> Curves:
    """Add covariates to those that came with the curves."""
    added = by_id(rows, curves.ids, " / ".join(id_names)).set_axis(curves.ids)
    own = added[[]] if curves.covariates is None else curves.covariates
    for name in own.columns.intersection(added.columns):
        for curve, mine, theirs in zip(curves.ids, own[name], added[name], strict=True):
            if pd.notna(mine) and (pd.isna(theirs) or mine != theirs):
                fault = f"The covariate {name!r} of curve {curve!r} is {theirs} here, but {mine}"
                raise InputError(f"{fault} in the file of curves. Remove or rename one of the two.")
    kept = own.drop(columns=added.columns, errors="ignore")
    return replace(curves, covariates=pd.concat([kept, added], axis=1))

"""The flags that say how to read a file of curves, shared by the commands that take one."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

_FLAGS: dict[str, tuple[Any, str]] = {
    "covariates": (Path, "A table with one row a curve."),
    "layout": (str, "long, wide (a row a curve), columns (a column a curve), or a layout.toml."),
    "curve": (list[str], "The column of curve ids; repeat it if several make the id."),
    "time": (str, "The column of times."),
    "value": (list[str], "The column of values; repeat it for several channels."),
    "channel": (str, "The column that names each row's channel."),
    "sheet": (str, "The sheet of a workbook, or the variable of a .mat, .rda or .npz file."),
    "encoding": (str, "The code page of a text file, such as cp1251."),
    "decimal": (str, "The decimal mark: a point or a comma."),
    "dayfirst": (bool, "Whether 01/02/2024 is the first of February."),
    "missing": (list[str], "A further code for a missing value, such as -999."),
    "header": (bool, "Whether a first line of numbers is a header."),
    "only": (list[str], "A channel to keep; repeat it for several."),
    "time_range": (tuple[str, str], "The first and last time to keep."),
}

Data = Annotated[
    str,
    typer.Argument(
        help="A file of curves, such as CSV or Excel, or example:growth, gait or weather."
    ),
]


def with_reading_flags(function: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags above, which it receives together as `reading`."""

    @wraps(function)
    def run(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in _FLAGS}
        function(**arguments, reading={k: v for k, v in given.items() if v is not None and v != []})

    own = [p for p in inspect.signature(function).parameters.values() if p.name != "reading"]
    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(help=text, rich_help_panel="Reading")],
        )
        for name, (kind, text) in _FLAGS.items()
    ]
    run.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in (*own, *flags)}
    return run

"""What the user says of a figure: where it goes, and its names, colours and width.

A plot that is `styled` takes these as keywords, and the pieces in `figures` read them while it
is drawn. So no plot passes them on by hand.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, fields
from functools import wraps
from typing import TYPE_CHECKING, Any

from fmodels.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HELP = """

It also takes `ax`, `figure`, `names`, `colors`, `channels`, `units` and `width`: see the manual
on figures."""
_NARROW_INCHES, _NARROW_FONT = 5.0, 8.0


@dataclass(frozen=True)
class Style:
    """Attributes:
    ax, figure: Axes, one for each panel or one to be divided; or an empty figure or subfigure.
    names, colors: By cluster or feature.
    channels, units: By channel, or for "time".
    width: Of a new figure, in inches.
    """

    ax: Any = None
    figure: Any = None
    names: Mapping[int, Any] = field(default_factory=dict)
    colors: Mapping[int, Any] = field(default_factory=dict)
    channels: Mapping[str, Any] = field(default_factory=dict)
    units: Mapping[str, Any] = field(default_factory=dict)
    width: float | None = None

    @classmethod
    def of(cls, given: dict[str, Any], curves: Any) -> "Style":
        from matplotlib.colors import is_color_like
        from matplotlib.figure import FigureBase

        given = {name: value for name, value in given.items() if value is not None}
        if isinstance(given.get("ax"), FigureBase):
            given["figure"] = given.pop("ax")
        if len(places := given.keys() & {"ax", "figure", "width"}) > 1:
            raise InputError(f"Give only one of {' and '.join(sorted(places))}.")
        if not (isinstance(width := given.get("width", 1), int | float) and 1 <= width <= 100):
            raise InputError(f"width is in inches, such as 3.4 for one column; got {width!r}.")
        for name in given.keys() & {"names", "colors"}:
            given[name] = _by_number(name, given[name])
        for shade in given.get("colors", {}).values():
            if not is_color_like(shade):
                raise InputError(f"{shade!r} is no colour that Matplotlib knows.")
        for name in given.keys() & {"channels", "units"}:
            given[name] = _by_channel(name, given[name], curves)
        return cls(**given)

    @property
    def is_narrow(self) -> bool:
        return self.width is not None and self.width < _NARROW_INCHES


_CURRENT: ContextVar[Style | None] = ContextVar("style", default=None)


def current() -> Style:
    return _CURRENT.get() or Style()


def styled(plot: Callable[..., "Figure"]) -> Callable[..., "Figure"]:
    """Let a method take the attributes of `Style` as keywords."""
    names = [each.name for each in fields(Style)]

    @wraps(plot)
    def call(*arguments: Any, **options: Any) -> "Figure":
        from matplotlib import rcParams

        owner = arguments[0] if arguments else None
        owner = getattr(owner, "fit", owner)
        given = {name: options.pop(name, None) for name in names}
        style = Style.of(given, getattr(owner, "curves", owner))
        # rc_context would also undo the set-up that a notebook makes at its first figure.
        fonts: Any = ("font.size", "axes.titlesize") * style.is_narrow
        token, before = _CURRENT.set(style), {name: rcParams[name] for name in fonts}
        try:
            rcParams.update(dict.fromkeys(fonts, _NARROW_FONT))
            return plot(*arguments, **options)
        finally:
            rcParams.update(before)
            _CURRENT.reset(token)

    own = inspect.signature(plot)
    added = [inspect.Parameter(x, inspect.Parameter.KEYWORD_ONLY, default=None) for x in names]
    call.__signature__ = own.replace(parameters=[*own.parameters.values(), *added])  # type: ignore[attr-defined]
    call.__doc__ = inspect.cleandoc(plot.__doc__ or "") + _HELP
    return call


def _by_number(setting: str, given: Any) -> dict[int, Any]:
    if isinstance(given, str) or not hasattr(given, "__len__"):
        raise InputError(
            f"{setting} is a list with one entry a cluster, or a dictionary by number."
        )
    found = dict(given.items() if hasattr(given, "items") else enumerate(given))
    for key in found:
        if not hasattr(key, "__index__"):
            raise InputError(f"{setting} goes by the clusters' numbers, from 0; got {key!r}.")
    return found


def _by_channel(setting: str, given: Any, curves: Any) -> dict[str, Any]:
    """A list is in the channels' order, and one text serves them all."""
    if not hasattr(curves, "channels"):
        return {}
    if isinstance(given, str):
        return dict.fromkeys(curves.channels, given)
    if isinstance(given, Sequence):
        return dict(zip(curves.channels, given, strict=False))
    known = [*curves.channels, curves.time_name, "time"]
    for name in given.keys() - set(known):
        raise InputError(f"{setting} names {name!r}, which is no channel. {suggest(name, known)}")
    return dict(given)

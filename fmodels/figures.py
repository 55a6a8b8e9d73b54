"""The pieces that all figures share. They follow the user's `Style`."""

from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from fmodels.errors import InputError
from fmodels.style import current

MOST_LINES = 400
_MOST_IN_LEGEND = 14
_PALETTE = "0072B2 E69F00 009E73 D55E00 56B4E9 CC79A7 332288 999933 882255 555555".split()  # noqa: SIM905
"""The first six stay distinct for colour-blind readers."""
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (2, 2)), (0, (6, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv<P>X"
_LEAST_PANEL_INCHES, _LEAST_ROW_INCHES = 1.6, 1.5


def panels(
    rows: int, columns: int, size: tuple[float, float] = (4.6, 3.2), **options: Any
) -> tuple[Figure, Any]:
    """A figure and its axes (row, column). In a new one each panel is `size` inches."""
    from matplotlib import pyplot

    style = current()
    if style.ax is not None:
        axes = _in_given_axes(np.ravel(np.array(style.ax, object)), rows, columns, options)
    elif style.figure is not None:
        axes = style.figure.subplots(rows, columns, squeeze=False, **options)
    else:
        width = style.width or size[0] * columns
        height = max(size[1] * width / columns / size[0], min(size[1], _LEAST_ROW_INCHES)) * rows
        figure = pyplot.figure(figsize=(width, height), layout="constrained")
        axes = figure.subplots(rows, columns, squeeze=False, **options)
    for axis in axes.flat:
        axis.spines[["top", "right"]].set_visible(False)
        if style.is_narrow:
            # Ticks are made as the figure is drawn, when the small font has been undone.
            axis.tick_params(labelsize=rcParams["font.size"] - 1)
    return axes.flat[0].figure.figure, axes


def _in_given_axes(given: np.ndarray, rows: int, columns: int, options: dict[str, Any]) -> Any:
    """One is divided among the panels, and stays as the first of them."""
    if not all(isinstance(each, Axes) for each in given):
        raise InputError("ax must be Matplotlib axes, a list of them, or a figure.")
    if len(given) == rows * columns:
        return given.reshape(rows, columns)
    if len(given) != 1 or given[0].get_subplotspec() is None:
        raise InputError(
            f"This figure has {rows} by {columns} panels. Give that many axes, one subplot to "
            "divide, or a figure."
        )
    first, sharing = given[0], dict(options)
    ratios = sharing.pop("height_ratios", None)
    grid = first.get_subplotspec().subgridspec(rows, columns, height_ratios=ratios)
    first.set_subplotspec(grid[0, 0])
    others = [first.figure.add_subplot(grid[place]) for place in range(1, rows * columns)]
    axes = np.array([first, *others], object).reshape(rows, columns)
    for (row, column), axis in np.ndenumerate(axes):
        for share, how in sharing.items():
            leader = {"row": axes[row, 0], "col": axes[0, column]}.get(how, first)
            if leader is not axis:
                getattr(axis, share)(leader)
    return axes


def wrapped_panels(
    count: int, most_columns: int, size: tuple[float, float] = (4.6, 3.2), **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, in rows of up to `most_columns`."""
    style, columns = current(), min(count, most_columns)
    if style.width:
        columns = int(np.clip(style.width // _LEAST_PANEL_INCHES, 1, columns))
    if style.ax is not None and np.size(style.ax) == count:
        columns = count
    figure, axes = panels(-(-count // columns), columns, size, **options)
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, list(axes.flat[:count])


def is_compact() -> bool:
    """Whether the user has room for few panels."""
    style = current()
    return style.is_narrow or (style.ax is not None and np.size(style.ax) == 1)


def cluster_legend(figure: Figure, axis: Axes, title: str) -> None:
    style, handles = current(), axis.get_legend_handles_labels()[0][:_MOST_IN_LEGEND]
    look: dict[str, Any] = {"handles": handles, "title": title, "frameon": False, "handlelength": 3}
    if style.ax is not None or style.figure is not None:
        axis.legend(**look, fontsize="small", title_fontsize="small")
    elif style.is_narrow:
        figure.legend(**look, loc="outside upper center", ncols=2)
        figure.set_figheight(figure.get_figheight() + 0.16 * ((len(handles) + 3) // 2))
    else:
        figure.legend(**look, loc="outside right upper")


def evenly(count: int, most: int) -> np.ndarray:
    """Up to `most` evenly spaced positions out of `count`."""
    return np.unique(np.linspace(0, count - 1, most).astype(int))


def colour(cluster: int) -> Any:
    return to_rgba(current().colors.get(cluster, f"#{_PALETTE[int(cluster) % len(_PALETTE)]}"))


def dashes(cluster: int) -> Any:
    """So that clusters differ in grey too."""
    return _DASHES[int(cluster) % len(_DASHES)]


def marker(cluster: int) -> str:
    return _MARKERS[int(cluster) % len(_MARKERS)]


def called(number: int, kind: str = "") -> str:
    """The user's name for a cluster or a feature; or its `kind` and number."""
    return plain(current().names.get(number, f"{kind} {number}".strip()))


def quantity(channel: str, *other_names: str) -> str:
    """The user's name for a channel, with its unit."""
    name, unit = (
        next((given[key] for key in (channel, *other_names) if key in given), None)
        for given in (current().channels, current().units)
    )
    return plain(f"{channel if name is None else name}{f' ({unit})' if unit else ''}")


def plain(text: object) -> str:
    """A user's text, so that Matplotlib shows it as it is and not as mathematics."""
    # A legend would leave out a label that starts with an underscore.
    return " " * str(text).startswith("_") + str(text).replace("$", r"\$")


def is_dated(problem: Any) -> bool:
    return problem.has_one_clock and problem.curves.time_origin is not None


def place(problem: Any, unit: np.ndarray) -> np.ndarray:
    """Times on [0, 1] in the coordinates of a time axis."""
    time = problem.scaling.axis_time(unit)
    return on_clock(problem.curves, time) if problem.has_one_clock else time


def on_clock(curves: Any, time: np.ndarray) -> np.ndarray:
    """The same for times as `Curves` hold them."""
    origin = curves.time_origin
    return time if origin is None else time + date2num(origin.tz_localize(None))


def label_time(axis: Axes, problem: Any) -> None:
    """Make the horizontal axis the time of a `Problem`."""
    if problem.has_one_clock:
        label_clock(axis, problem.curves)
    else:
        axis.set_xlabel(f"share of each curve's {quantity(problem.curves.time_name, 'time')}")


def label_clock(axis: Axes, curves: Any) -> None:
    axis.set_xlabel(quantity(curves.time_name, "time"))
    if curves.time_origin is not None:
        # With less room between the two, some spans fit no interval.
        locator = AutoDateLocator(minticks=3, maxticks=8)
        axis.xaxis.set_major_locator(locator)
        axis.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def draw_band(axis: Axes, time: np.ndarray, found: Any, shade: Any, **line: Any) -> None:
    """The mean curve of a `Band`, over its shading."""
    axis.fill_between(time, found.lower, found.upper, color=shade, alpha=0.18, linewidth=0)
    line.setdefault("linewidth", 2)
    axis.plot(time, found.mean, color=shade, **line)


def draw_lines(
    axis: Axes, time: np.ndarray, values: np.ndarray, colours: Any, **style: Any
) -> None:
    """Draw rows of `values` (curve, point) across their gaps; at most `MOST_LINES` of them."""
    rows = evenly(len(values), MOST_LINES)
    points = np.stack(np.broadcast_arrays(time, values), axis=-1)[rows]
    lines = [line[np.isfinite(line).all(1)] for line in points]
    shades = [colours[row] for row in rows] if isinstance(colours, list) else [colours] * len(rows)
    axis.add_collection(
        LineCollection(lines, colors=shades, **{"linewidths": 0.7, "alpha": 0.45} | style)
    )
    for line, shade in zip(lines, shades, strict=True):
        if len(line) == 1:
            axis.plot(*line.T, ".", color=shade)
    axis.autoscale_view()


def trace_figure(quantities: dict[str, np.ndarray]) -> Figure:
    """The chains of scalar quantities (chain, draw), side by side."""
    figure, axes = panels(1, len(quantities), size=(4.6, 2.6))
    for axis, (name, draws) in zip(axes[0], quantities.items(), strict=True):
        axis.plot(draws.T, linewidth=0.5, alpha=0.7)
        axis.set(xlabel="draw", title=plain(name.replace("_", " ")))
    return figure

"""The main figure: raw curves, registered curves and warps, one row a cluster."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fmodels import figures
from fmodels.results.bands import Band
from fmodels.settings import Problem

_MOST_ROWS = 12


def registration_figure(
    problem: Problem[Any],
    labels: np.ndarray,
    reached: np.ndarray,
    warps: np.ndarray,
    templates: Band,
    channel: int,
) -> Figure:
    """The warps are `reached` at the curves' points. `warps` and `templates` share an even grid."""
    curves, sizes, unit = problem.curves, np.bincount(labels), np.linspace(0, 1, warps.shape[1])
    grid, warps, time, registered = (
        figures.place(problem, part) for part in (unit, warps, problem.panel.time, reached)
    )

    figure, axes = figures.panels(min(len(sizes), _MOST_ROWS), 3, size=(3.8, 2.3), sharex=True)
    for top, bottom, title in zip(axes[0], axes[-1], ("Raw", "Registered", "Warps"), strict=True):
        top.set_title(title)
        figures.label_time(bottom, problem)
    for cluster, (raw, aligned, warped) in enumerate(axes):
        members, shade = labels == cluster, figures.colour(cluster)
        values = curves.values[members, :, channel]
        figures.draw_lines(raw, time[members], values, shade, alpha=0.7)
        raw.set_ylabel(
            f"{figures.called(cluster, 'cluster')} ({sizes[cluster]})\n"
            + figures.quantity(curves.channels[channel])
        )

        aligned.sharey(raw)
        figures.draw_lines(aligned, registered[members], values, shade)
        figures.draw_band(
            aligned, grid, templates.at(cluster, ..., channel), "black", linewidth=1.4
        )

        figures.draw_lines(warped, grid, warps[members], shade, alpha=0.7)
        warped.plot(grid, grid, "--", color="black", linewidth=0.9)
        warped.set_ylabel("template time")
        if figures.is_dated(problem):
            warped.yaxis.axis_date()
    if len(sizes) > _MOST_ROWS:
        figure.suptitle(f"The {_MOST_ROWS} largest of {len(sizes)} clusters")
    return figure

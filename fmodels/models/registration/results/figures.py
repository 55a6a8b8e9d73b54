"""The main figure: raw curves, registered curves and warps, one row a cluster."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from fmodels.results.figures import (
    colour,
    draw_band,
    draw_lines,
    is_dated,
    label_time,
    panels,
    place,
    plain,
)

if TYPE_CHECKING:
    from fmodels.models.registration.results.fit import RegistrationFit

_MOST_ROWS = 12


def registration_figure(fit: "RegistrationFit", channel: int) -> Figure:
    problem, curves, labels = fit._problem, fit.curves, fit.labels.to_numpy()
    sizes, unit = np.bincount(labels), np.linspace(0, 1, 101)
    templates = fit._cluster_band(labels, unit, 0.95, False)
    warps = fit._warp_band(np.tile(unit, (len(labels), 1))).mean
    grid, warps, time, registered = (
        place(problem, part) for part in (unit, warps, problem.panel.time, fit._mean_warps)
    )

    figure, axes = panels(min(len(sizes), _MOST_ROWS), 3, size=(3.8, 2.3), sharex=True)
    for top, bottom, title in zip(axes[0], axes[-1], ("Raw", "Registered", "Warps"), strict=True):
        top.set_title(title)
        label_time(bottom, problem)
    for cluster, (raw, aligned, warped) in enumerate(axes):
        members, shade = labels == cluster, colour(cluster)
        values = curves.values[members, :, channel]
        draw_lines(raw, time[members], values, shade, alpha=0.7)
        raw.set_ylabel(f"cluster {cluster} ({sizes[cluster]})\n{plain(curves.channels[channel])}")

        aligned.sharey(raw)
        draw_lines(aligned, registered[members], values, shade)
        draw_band(aligned, grid, templates.at(cluster, ..., channel), "black", linewidth=1.4)

        draw_lines(warped, grid, warps[members], shade, alpha=0.7)
        warped.plot(grid, grid, "--", color="black", linewidth=0.9)
        warped.set_ylabel("template time")
        if is_dated(problem):
            warped.yaxis.axis_date()
    if len(sizes) > _MOST_ROWS:
        figure.suptitle(f"The {_MOST_ROWS} largest of {len(sizes)} clusters")
    return figure

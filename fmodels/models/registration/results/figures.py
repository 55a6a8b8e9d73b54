"""The main figure: raw curves, registered curves and warps, one row a cluster."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from fmodels.results.figures import colour, draw_lines, panels, plain, time_axis

if TYPE_CHECKING:
    from fmodels.models.registration.results.fit import RegistrationFit

_MOST_ROWS = 12


def registration_figure(fit: "RegistrationFit", channel: int) -> Figure:
    curves, scaling, labels = fit.curves, fit._problem.scaling, fit.labels.to_numpy()
    sizes, unit = np.bincount(labels), np.linspace(0, 1, 101)
    templates = fit._cluster_band(labels, unit, 0.95, False)
    registered = fit.registered()
    warps = scaling.axis_time(fit._warp_band(np.tile(unit, (len(labels), 1))).mean)
    grid, fractions = scaling.axis_time(unit), scaling.time_scale == "per_curve"

    figure, axes = panels(min(len(sizes), _MOST_ROWS), 3, size=(3.8, 2.3), sharex=True)
    offset = time_axis(axes[-1, 0], curves, np.zeros(()), fractions)
    for cluster, (raw, aligned, warped) in enumerate(axes):
        members, shade = labels == cluster, colour(cluster)
        time = scaling.axis_time(fit._problem.panel.time[members])
        draw_lines(raw, offset + time, curves.values[members, :, channel], shade, alpha=0.7)
        raw.set_ylabel(f"cluster {cluster} ({sizes[cluster]})\n{plain(curves.channels[channel])}")

        aligned.sharey(raw)
        values = registered.values[members, :, channel]
        draw_lines(aligned, offset + registered.time[members], values, shade)
        mean, lower, upper = (part[cluster, :, channel] for part in templates)
        aligned.fill_between(offset + grid, lower, upper, color="black", alpha=0.2, linewidth=0)
        aligned.plot(offset + grid, mean, color="black", linewidth=1.4)

        draw_lines(warped, offset + grid, offset + warps[members], shade, alpha=0.7)
        warped.plot(offset + grid, offset + grid, "--", color="black", linewidth=0.9)
        warped.set_ylabel("template time")
        if offset:
            warped.yaxis.axis_date()
    for top, bottom, title in zip(axes[0], axes[-1], ("Raw", "Registered", "Warps"), strict=True):
        top.set_title(title)
        time_axis(bottom, curves, grid, fractions)
    if len(sizes) > _MOST_ROWS:
        figure.suptitle(f"The {_MOST_ROWS} largest of {len(sizes)} clusters")
    return figure

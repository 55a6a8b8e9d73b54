"""Curves coloured by local cluster, above the posterior of the number of clusters."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fmodels.figures import colour, draw_lines, label_time, panels, place, plain, quantity
from fmodels.models.local.inputs import nearest_index
from fmodels.settings import Problem

_MOST_NAMED, _MOST_CHANNELS = 16, 6


def local_figure(
    problem: Problem[Any],
    grid: np.ndarray,
    labels: np.ndarray,
    counts: xr.DataArray,
    time: np.ndarray,
    values: np.ndarray,
) -> Figure:
    """`grid` places the indices on [0, 1]. The estimates are `values` (channel, curve, time)."""
    curves = problem.curves
    named, shown = len(curves) <= _MOST_NAMED, min(curves.n_channels, _MOST_CHANNELS)
    heights = [*[4.0 if shown == 1 else 2.8] * shown, *[0.3 + 0.16 * len(curves)] * named, 1.4]
    size = (10.0, (sum(heights) + 0.4) / len(heights))
    figure, axes = panels(len(heights), 1, size, sharex=True, height_ratios=heights)
    bottom = axes[-1, 0]
    label_time(bottom, problem)

    palette = np.array([colour(cluster) for cluster in range(labels.max() + 1)])
    # Curves with the same labels throughout have the same estimate, which is drawn once.
    rows = np.unique(labels, axis=1, return_index=True)[1]
    shades = palette[labels[nearest_index(grid, (time[1:] + time[:-1]) / 2)][:, rows].T.ravel()]
    for channel, top in enumerate(axes[:shown, 0]):
        draw_lines(top, place(problem, problem.panel.time), curves.values[..., channel], "0.65")
        points = np.stack(np.broadcast_arrays(place(problem, time), values[channel, rows]), axis=-1)
        pieces = np.stack([points[:, :-1], points[:, 1:]], axis=2).reshape(-1, 2, 2)
        top.add_collection(LineCollection(list(pieces), colors=shades, lw=1.8, capstyle="round"))
        top.autoscale_view()
        top.set_ylabel(quantity(curves.channels[channel]))

    edges = place(problem, np.concatenate([[0], (grid[1:] + grid[:-1]) / 2, [1]]))
    if named:
        order = np.argsort([problem.panel.values[row].sum() for row in range(len(curves))])
        strip = axes[-2, 0]
        strip.pcolormesh(edges, np.arange(len(curves) + 1) - 0.5, palette[labels.T[order]])
        strip.hlines(np.arange(1, len(curves)) - 0.5, edges[0], edges[-1], "white", linewidth=1.5)
        strip.set_yticks(range(len(curves)), [plain(name)[:16] for name in curves.ids[order]])
        strip.tick_params(axis="y", labelsize=8, length=0)
    levels = np.arange(counts.shape[1] + 1) + 0.5
    mesh = bottom.pcolormesh(edges, levels, counts.T, cmap="Reds", vmin=0, vmax=1)
    bottom.locator_params(axis="y", integer=True, nbins=6, min_n_ticks=1)
    bottom.set(ylabel="clusters", xlim=edges[[0, -1]])
    figure.colorbar(mesh, ax=bottom, label="probability", pad=0.01, aspect=10)
    return figure

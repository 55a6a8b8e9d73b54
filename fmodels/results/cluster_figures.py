"""The figures of a fit that puts each whole curve in one cluster."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fmodels import figures
from fmodels.results.bands import unit_grid

_MOST_MEANS = 50


def cluster_figure(fit: Any) -> Figure:
    """All clusters together, in a panel for each channel."""
    problem, curves, labels = fit._problem, fit.curves, fit.labels.to_numpy()
    found, shown = fit._cluster_band(labels, unit_grid(101)), fit._shown_values()
    time, grid = figures.place(problem, problem.panel.time), figures.place(problem, unit_grid(101))
    figure, axes = figures.wrapped_panels(curves.n_channels, 2, size=(5.6, 3.8))
    for channel, axis in enumerate(axes):
        figures.label_time(axis, problem)
        if not fit._is_coarse(channel):
            shades = [figures.colour(label) for label in labels]
            faint = {"alpha": float(np.clip(30 / len(labels), 0.12, 0.4)), "linewidths": 0.5}
            figures.draw_lines(axis, time, shown[..., channel], shades, **faint)
        for cluster, size in enumerate(np.bincount(labels)):
            if fit._is_coarse(channel):
                members = labels == cluster
                draw_means(axis, time[members], shown[members, :, channel], cluster)
            line = {
                "label": f"{figures.called(cluster)} ({size})",
                "linestyle": figures.dashes(cluster),
            }
            figures.draw_band(axis, grid, found.at(cluster, ..., channel), darker(cluster), **line)
        axis.set_ylabel(figures.quantity(curves.channels[channel]))
    figures.cluster_legend(figure, axes[0], "cluster (curves)")
    return figure


def darker(cluster: int) -> Any:
    """For a mean that lies over its curves. The user's own colour is left as it is."""
    shade = figures.colour(cluster)
    return shade if cluster in figures.current().colors else tuple(0.75 * np.array(shade[:3]))


def draw_means(axis: Axes, time: np.ndarray, values: np.ndarray, cluster: int) -> None:
    """At each time, or in stretches of time that hold about equally many values."""
    seen = ~np.isnan(values)
    time, values = time[seen], values[seen]
    edges = np.unique(time)
    if len(edges) > _MOST_MEANS:
        edges = np.quantile(time, np.linspace(0, 1, np.clip(len(time) // 30, 1, 15), False))
    means = pd.DataFrame(np.c_[time, values]).groupby(np.digitize(time, edges)).mean()
    axis.plot(
        *means.to_numpy().T, figures.marker(cluster), color=figures.colour(cluster), markersize=4
    )


def count_figure(fit: Any) -> Figure:
    figure, ((axis,),) = figures.panels(1, 1, size=(5.2, 2.6))
    axis.bar(fit.cluster_count["n_clusters"], fit.cluster_count, color="0.4")
    axis.locator_params(axis="x", integer=True, min_n_ticks=1)
    axis.set(xlabel="number of clusters", ylabel="probability", ylim=(0, 1))
    return figure

"""The figures of a fit that puts each whole curve in one cluster."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from fmodels.results import partitions
from fmodels.results.figures import (
    cluster_legend,
    colour,
    draw_band,
    draw_lines,
    evenly,
    label_time,
    panels,
    place,
    plain,
    wrapped_panels,
)

if TYPE_CHECKING:
    from fmodels.results.clustering import ClusteringFit

_MOST_DRAWN = 200


def cluster_figure(fit: "ClusteringFit[Any]") -> Figure:
    problem, curves, labels = fit._problem, fit.curves, fit.labels.to_numpy()
    unit = np.linspace(0, 1, 101)
    found = fit._cluster_band(labels, unit, 0.95, False)
    figure, axes = wrapped_panels(curves.n_channels, 2, size=(5.6, 3.8))
    for channel, axis in enumerate(axes):
        label_time(axis, problem)
        shades = [colour(label) for label in labels]
        draw_lines(axis, place(problem, problem.panel.time), curves.values[..., channel], shades)
        for cluster, size in enumerate(np.bincount(labels)):
            line = {"linewidth": 2.4, "label": f"{cluster} ({size})"}
            mean = found.at(cluster, ..., channel)
            draw_band(axis, place(problem, unit), mean, colour(cluster), **line)
        axis.set_ylabel(plain(curves.channels[channel]))
    cluster_legend(figure, axes[0], "cluster (curves)")
    return figure


def certainty_figure(fit: "ClusteringFit[Any]") -> Figure:
    order = np.argsort(fit.labels.to_numpy(), kind="stable")
    order = order[evenly(len(order), _MOST_DRAWN)]
    figure, ((matrix, counts),) = panels(1, 2, size=(5.2, 4.2))
    together = partitions.coclustering(fit._draws("label", rows=order))
    figure.colorbar(matrix.imshow(together, vmin=0, vmax=1, cmap="Blues"), ax=matrix, shrink=0.8)
    names = [plain(name)[:16] for name in fit.curves.ids[order]] if len(order) <= 40 else []
    matrix.set_yticks(range(len(names)), names, fontsize=6)
    matrix.set(xticks=[], xlabel="curves")
    counts.bar(fit.cluster_count["n_clusters"], fit.cluster_count)
    counts.locator_params(axis="x", integer=True, min_n_ticks=1)
    counts.set(xlabel="number of clusters", ylabel="probability", ylim=(0, 1))
    return figure

"""The figures that show why the clusters differ."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fmodels import figures
from fmodels.results.cluster_figures import darker, draw_means

_MOST_CHANNELS = 4
_MOST_RINGED = 50
_MOST_NAMED = 5
_MOST_POINTS = 2000
_GRID = np.linspace(0, 1, 201)


def cluster_panels(fit: Any) -> Figure:
    problem, curves, labels = fit._problem, fit.curves, fit.labels.to_numpy()
    found, sizes = fit._cluster_band(labels, _GRID), np.bincount(labels)
    # The channels in which the clusters' means differ most.
    apart = found.mean.var(0).mean(0) / np.nanvar(curves.values, axis=(0, 1))
    channels = np.sort(np.argsort(-apart, kind="stable")[:_MOST_CHANNELS])
    if len(channels) == 1:
        columns = 2 if len(sizes) == 4 else 3
        figure, listed = figures.wrapped_panels(len(sizes), columns, (3.9, 3.0), sharey=True)
        axes = np.array(listed, object)[:, None]
    else:
        figure, axes = figures.panels(
            len(sizes), len(channels), (4.0, 2.4), sharex=True, sharey="col"
        )
    time, grid = figures.place(problem, problem.panel.time), figures.place(problem, _GRID)
    shown = fit._shown_values()
    is_doubtful = np.isin(curves.ids, fit.doubtful()["curve"][:_MOST_NAMED])
    for (cluster, column), axis in np.ndenumerate(axes):
        channel, members = channels[column], labels == cluster
        values, shade = shown[..., channel], figures.colour(cluster)
        is_coarse = fit._is_coarse(channel)
        if is_coarse:
            draw_means(axis, time[members], values[members], cluster)
        else:
            figures.draw_lines(axis, time[members], values[members], shade, alpha=0.3)
        if not is_coarse and (marked := members & is_doubtful).any():
            figures.draw_lines(axis, time[marked], values[marked], "0.25", alpha=0.6)
        for other in sorted(set(range(len(sizes))) - {cluster}):
            line = {"color": figures.colour(other), "linestyle": figures.dashes(other % 5 + 1)}
            axis.plot(grid, found.mean[other, :, channel], linewidth=1, **line)
        figures.draw_band(
            axis, grid, found.at(cluster, ..., channel), darker(cluster), linewidth=2.2
        )
        axis.set_title(
            f"{figures.called(cluster, 'cluster')}: {sizes[cluster]} curves",
            fontsize="medium",
            loc="left",
        )
        axis.set_ylabel(figures.quantity(curves.channels[channel]))
        figures.label_time(axis, problem)
        if len(channels) > 1 and cluster < len(sizes) - 1:
            axis.set_xlabel("")
    return figure


def score_figure(fit: Any) -> Figure:
    scores, labels = fit.scores.to_numpy(), fit.labels.to_numpy()
    means = np.stack([scores[labels == cluster].mean(0) for cluster in range(labels.max() + 1)])
    parting = means[labels].var(0) / np.maximum(scores.var(0), np.finfo(float).tiny)
    shown = np.sort(np.argsort(-parting.round(6), kind="stable")[:2])
    columns, size = (1, (4.2, 2.8)) if figures.current().is_narrow else (3, (4.2, 3.6))
    figure, (cloud, *shapes) = figures.wrapped_panels(1 + len(shown), columns, size)
    # With one score, the curves are spread out by their place in the data.
    height = scores[:, shown[-1]] if len(shown) == 2 else np.arange(len(scores))
    _draw_cloud(cloud, fit, np.column_stack([scores[:, shown[0]], height]))
    vertical = f"score {shown[1]}" if len(shown) == 2 else "curve"
    cloud.set(xlabel=f"score {shown[0]}", ylabel=vertical)
    for axis, component in zip(shapes, shown, strict=True):
        _draw_component(axis, fit, component)
    return figure


def _draw_cloud(axis: Axes, fit: Any, points: np.ndarray) -> None:
    labels, rows = fit.labels.to_numpy(), figures.evenly(len(points), _MOST_POINTS)
    for cluster in range(labels.max() + 1):
        x, y = points[rows[labels[rows] == cluster]].T
        look = {"color": figures.colour(cluster), "marker": figures.marker(cluster)}
        axis.scatter(x, y, s=16, alpha=0.8, label=figures.called(cluster), **look)
    places = dict(zip(fit.curves.ids, points, strict=True))
    for rank, name in enumerate(fit.doubtful()["curve"][:_MOST_RINGED]):
        x, y = places[name]
        axis.scatter(x, y, s=70, facecolors="none", edgecolors="black", linewidths=0.8)
        if rank < _MOST_NAMED:
            text = figures.plain(str(name)[:16])
            axis.annotate(text, (x, y), (5, 5), textcoords="offset points", fontsize=7)
    axis.legend(title="cluster", fontsize=8, title_fontsize=8, ncols=1 + labels.max() // 6)


def _draw_component(axis: Axes, fit: Any, component: int) -> None:
    problem, names = fit._problem, fit.curves.channels
    change = 2 * fit._components.at(_GRID)[1] @ fit._axes[fit._shown_view, :, component]
    is_alone = len(names) == 1
    largest = np.sort(np.argsort(-change.var(0) - change.mean(0) ** 2)[:_MOST_CHANNELS])
    for channel, style in zip(largest, ("-", "--", ":", "-."), strict=False):
        line = change[:, channel] * (problem.scaling.scale[0] if is_alone else 1)
        axis.plot(
            figures.place(problem, _GRID),
            line,
            style,
            color="0.2",
            label=figures.quantity(names[channel]),
        )
    axis.axhline(0, color="0.7", linewidth=0.8)
    units = "change in sds of the channel" if fit.settings.standardize else "change"
    axis.set_title(f"score {component}", fontsize="medium", loc="left")
    axis.set_ylabel(f"change in {figures.quantity(names[0])}" if is_alone else units)
    figures.label_time(axis, problem)
    if not is_alone:
        axis.legend(fontsize=8)

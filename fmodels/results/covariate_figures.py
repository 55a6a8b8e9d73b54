"""Cluster probabilities against covariates."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from fmodels.figures import (
    called,
    cluster_legend,
    colour,
    dashes,
    evenly,
    marker,
    panels,
    plain,
    wrapped_panels,
)
from fmodels.style import current

_GRID = 41
_MOST_PANELS = 6
_MOST_LEVELS = 6
_NEGLIGIBLE = 0.005


def covariate_figure(
    probabilities: Callable[[pd.DataFrame], pd.DataFrame], known: pd.DataFrame, only: str | None
) -> Figure:
    """A panel for each column of `known`, or for `only` one, with the others held typical."""
    names = [only] if only else list(known)[:_MOST_PANELS]
    typical = {name: _typical(column) for name, column in known.items()}
    figure, axes = wrapped_panels(len(names), 3, size=(5.0, 3.4), sharey=True)
    for axis, name in zip(axes, names, strict=True):
        levels = np.sort(known[name].drop_duplicates().to_numpy())
        smooth = _is_numeric(known[name]) and len(levels) > _MOST_LEVELS
        if smooth:
            levels = levels[evenly(len(levels), _GRID)]
        found = probabilities(pd.DataFrame(typical | {name: levels}))
        _draw_probabilities(axis, levels, found, smooth)
        axis.set(xlabel=plain(name), ylabel="probability of the cluster", ylim=(0, 1))
    cluster_legend(figure, axes[0], "cluster")
    return figure


def _draw_probabilities(axis: Axes, levels: np.ndarray, found: pd.DataFrame, smooth: bool) -> None:
    for cluster in found["cluster"].unique():
        rows = found[found["cluster"] == cluster]
        if cluster == -1 and rows["upper"].max() < _NEGLIGIBLE:
            continue
        shade, name = ("0.6", "new") if cluster == -1 else (colour(cluster), called(cluster))
        ends = rows["lower"], rows["upper"]
        if smooth:
            axis.fill_between(levels, *ends, color=shade, alpha=0.15, linewidth=0)
            axis.plot(levels, rows["mean"], color=shade, label=name, linestyle=dashes(cluster))
        else:
            place = np.arange(len(levels)) + 0.5 * (cluster / (found["cluster"].max() + 2) - 0.3)
            axis.vlines(place, *ends, color=shade, alpha=0.5)
            axis.plot(place, rows["mean"], marker(cluster), color=shade, label=name)
            axis.set_xticks(range(len(levels)), [plain(level) for level in levels])


def forest_figure(odds: pd.DataFrame, level: float) -> Figure:
    """From the log `odds` of `effects`: a row for each term, and in it a mark for each cluster."""
    terms, clusters = list(odds["term"].unique()), odds["cluster"].unique()
    height = 1.1 + len(terms) * (0.2 + 0.16 * len(clusters))
    figure, ((axis,),) = panels(1, 1, (current().width or 6.0, height))
    axis.axvline(1, color="0.5", linewidth=0.8)
    for place, (cluster, rows) in enumerate(odds.groupby("cluster")):
        row = np.arange(len(terms)) + 0.7 * ((place + 0.5) / len(clusters) - 0.5)
        # Beyond this an odds ratio says only that the term's unit is ill chosen.
        mean, lower, upper = np.exp(
            rows[["mean", "lower", "upper"]].to_numpy(float).T.clip(-50, 50)
        )
        axis.hlines(row, lower, upper, color=colour(cluster))
        axis.plot(mean, row, marker(cluster), color=colour(cluster), label=called(cluster))
    axis.set_xscale("log")
    low, high = axis.get_xlim()
    ticks = (
        MaxNLocator(5)
        if high / low < 5
        else LogLocator(subs=(1, 2, 5) if high / low < 200 else (1,), numticks=7)
    )
    axis.xaxis.set(major_locator=ticks, major_formatter="{x:g}", minor_locator=NullLocator())
    axis.set_yticks(range(len(terms)), map(plain, terms))
    axis.set(ylim=(len(terms) - 0.5, -0.5), xlabel=f"odds ratio, with {100 * level:g}% interval")
    cluster_legend(figure, axis, f"against {called(0, 'cluster')}")
    return figure


def _typical(column: pd.Series) -> Any:
    # An observed value, since a median between two codes would be an unseen category.
    return np.sort(column)[len(column) // 2] if _is_numeric(column) else column.mode().iloc[0]


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)

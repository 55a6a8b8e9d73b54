"""How the clusters divide from one count to the next."""

import numpy as np
from matplotlib.figure import Figure

from fmodels import figures

_GAP, _BAR = 0.04, 0.13
_LEAST_NAMED = 0.035
_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "----")


def division_figure(counts: list[int], labels: np.ndarray, own: np.ndarray, units: str) -> Figure:
    """A column of bars for each row of `labels` (count, unit), and ribbons by `own` cluster."""
    figure, ((axis,),) = figures.panels(1, 1, (2.6 + 1.1 * len(counts), 4.0))
    ranks = np.stack([_ranks(each, own) for each in labels])
    for column in range(1, len(counts)):
        ranks[column] = _ranks(labels[column], ranks[column - 1] + own / (own.max() + 1))
    gaps = _GAP * len(own) * (ranks - ranks.max(1, keepdims=True) / 2)

    def heights(column: int, beside: int) -> np.ndarray:
        """Of each unit, so that those of one ribbon lie together."""
        return np.lexsort((own, ranks[beside], ranks[column])).argsort() + gaps[column]

    across = np.linspace(0, 1, 30)
    bend = across**2 * (3 - 2 * across)
    for column in range(len(counts) - 1):
        left, right = heights(column, column + 1), heights(column + 1, column)
        ribbons = np.unique(np.c_[ranks[column], ranks[column + 1], own], True, False, True, 0)
        for (*_, cluster), row, size in zip(*ribbons, strict=True):
            is_in = (ranks[column : column + 2, row] == ranks[column : column + 2].T).all(1)
            is_in &= own == cluster
            top = left[is_in].min() * (1 - bend) + right[is_in].min() * bend
            place = column + _BAR + across * (1 - 2 * _BAR)
            axis.fill_between(place, top, top + size, **_look(cluster))
    for column in range(len(counts)):
        for rank, size in enumerate(np.bincount(ranks[column])):
            top = heights(column, column)[ranks[column] == rank].min()
            axis.bar(column, size, 2 * _BAR, top, color="white", edgecolor="0.15", linewidth=0.8)
            if size >= _LEAST_NAMED * len(own):
                axis.text(column, top + size / 2, size, ha="center", va="center", fontsize="small")
    for cluster in range(own.max() + 1):
        axis.fill_between([], [], label=figures.called(cluster), **_look(cluster))
    axis.set(xlabel="number of clusters", ylabel=units, yticks=[])
    axis.set_xticks(range(len(counts)), map(str, counts))
    axis.use_sticky_edges = False
    axis.margins(0.02)
    axis.spines["left"].set_visible(False)
    axis.invert_yaxis()
    figures.cluster_legend(figure, axis, "cluster in this fit")
    return figure


def _ranks(labels: np.ndarray, by: np.ndarray) -> np.ndarray:
    """The labels, renumbered by their members' mean of `by`, so that few ribbons cross."""
    return (np.bincount(labels, by) / np.bincount(labels)).argsort().argsort()[labels]


def _look(cluster: int) -> dict[str, object]:
    fill, hatch = (*figures.colour(cluster)[:3], 0.6), _HATCHES[cluster % len(_HATCHES)]
    return {"facecolor": fill, "edgecolor": "white", "hatch": hatch, "linewidth": 0}

"""The matrix of the probabilities that two curves share a cluster."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from fmodels import figures
from fmodels.results import partitions

_MOST_DRAWN, _MOST_NAMED = 200, 40


def draw_coclustering(axis: Axes, draws: np.ndarray, labels: np.ndarray, ids: np.ndarray) -> None:
    """The average over `draws` (index, chain, draw, curve), ordered by `labels` (index, curve)."""
    order = np.lexsort(labels[::-1])[figures.evenly(len(ids), _MOST_DRAWN)]
    together = np.mean([partitions.coclustering(np.concatenate(x[..., order])) for x in draws], 0)
    image = axis.imshow(together, vmin=0, vmax=1, cmap="Blues")
    axis.figure.colorbar(image, ax=axis, shrink=0.8, label="probability of one cluster")
    if len(labels) == 1:
        clusters, firsts, sizes = np.unique(labels[0, order], True, return_counts=True)
        for first, size in zip(firsts - 0.5, sizes, strict=True):
            axis.add_patch(Rectangle((first, first), size, size, fill=False, color="black", lw=0.8))
    names = [figures.plain(name[:16]) for name in ids[order].astype(str)]
    names = names if len(names) <= _MOST_NAMED else []
    axis.set_yticks(range(len(names)), names, fontsize=6)
    axis.set(xticks=[], xlabel="curves")
    if len(labels) == 1 and figures.current().names:
        axis.set_xticks(firsts + sizes / 2 - 0.5, map(figures.called, clusters))

"""The curves as they were read."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fmodels import figures
from fmodels.errors import InputError, suggest

_MOST_CHANNELS, _MOST_LEVELS, _PIECES = 12, 8, 3


def curves_figure(curves: Any, by: str | None) -> Figure:
    groups, time = _groups(curves, by), figures.on_clock(curves, curves.time)
    figure, axes = figures.wrapped_panels(min(curves.n_channels, _MOST_CHANNELS), 2, (5.6, 3.8))
    for channel, axis in enumerate(axes):
        figures.label_clock(axis, curves)
        axis.set_ylabel(figures.quantity(curves.channels[channel]))
        for number, level in enumerate(groups.categories):
            rows, shade = groups.codes == number, figures.colour(number)
            look = {"linestyle": figures.dashes(number)}
            figures.draw_lines(axis, time[rows], curves.values[rows, :, channel], shade, **look)
            name = figures.plain(figures.current().names.get(number, level))
            axis.plot([], [], color=shade, label=f"{name} ({rows.sum()})", **look)
    if by is not None:
        figures.cluster_legend(figure, axes[0], figures.plain(by))
    return figure


def _groups(curves: Any, by: str | None) -> pd.Categorical:
    """A covariate's levels, or the thirds of one that has many values."""
    if by is None:
        return pd.Categorical(np.zeros(len(curves), int))
    names = [] if curves.covariates is None else list(curves.covariates)
    if by not in names:
        hint = suggest(by, names) if names else "The curves have no covariates."
        raise InputError(f"There is no covariate {by!r}. {hint}")
    column = curves.covariates[by]
    if column.nunique() > _MOST_LEVELS:
        if column.dtype.kind not in "iuf":
            raise InputError(f"{by!r} has {column.nunique()} levels. The most is {_MOST_LEVELS}.")
        column = pd.qcut(column, _PIECES, duplicates="drop")
    groups = pd.Categorical(column).remove_unused_categories().rename_categories(str)
    return groups.add_categories("(missing)").fillna("(missing)").remove_unused_categories()

"""How the curve of a subject with a typical or an unusual membership changes with a covariate."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from fmodels import figures
from fmodels.errors import InputError, suggest
from fmodels.models.membership.results.features import Covariates, FeatureResults
from fmodels.results.bands import unit_grid

PERCENTILES = (10, 50, 90)
_VALUES, _POINTS = 15, 101
_MOST_CHANNELS = 6


def blends_at(fit: FeatureResults, percentiles: np.ndarray, feature: int) -> np.ndarray:
    """(percentile, feature): the memberships of the curves at these ranks in `feature`."""
    memberships = fit.memberships.to_numpy()
    order = np.argsort(memberships[:, feature])
    return memberships[order[np.round(percentiles / 100 * (len(order) - 1)).astype(int)]]


def trajectory_table(
    fit: FeatureResults,
    covariate: str,
    percentiles: Any,
    feature: int,
    others: Covariates,
    level: float,
) -> pd.DataFrame:
    used, known = list(fit._terms[0].variables), fit.curves.covariates
    if known is None or covariate not in used:
        hint = suggest(covariate, used) if used else "Fit the model with a formula."
        raise InputError(f"The formula does not use {covariate!r}. {hint}")
    if not pd.api.types.is_numeric_dtype(known[covariate]):
        raise InputError(f"{covariate!r} is not a number. Give its levels to plot_trajectories.")
    ranks = pd.to_numeric(pd.Series(np.ravel(percentiles)), errors="coerce").to_numpy()
    if not (len(ranks) and ((ranks >= 0) & (ranks <= 100)).all()):
        raise InputError(f"percentiles must lie between 0 and 100; got {percentiles!r}.")
    held = {name: _typical(known[name]) for name in used}
    held |= {} if others is None else fit._frame(others).iloc[0].to_dict()
    values = np.linspace(known[covariate].min(), known[covariate].max(), _VALUES)
    rows = pd.DataFrame({covariate: values} | {k: x for k, x in held.items() if k != covariate})
    tables = {
        rank: fit.trajectory(blend, rows, level, n_points=_POINTS)
        for rank, blend in zip(ranks, blends_at(fit, ranks, feature), strict=True)
    }
    table = pd.concat(tables, names=["percentile"]).reset_index(0, allow_duplicates=True)
    return table.reset_index(drop=True)


def percentile_figure(fit: FeatureResults, table: pd.DataFrame, feature: int) -> Figure:
    """From a `trajectory_table`, whose first two columns are the percentile and the covariate."""
    ranks, values = (table.iloc[:, column].unique() for column in (0, 1))
    means = table["mean"].to_numpy().reshape(len(ranks), len(values), -1, _POINTS)
    channels, time = fit.curves.channels[:_MOST_CHANNELS], unit_grid(_POINTS)
    shades = ScalarMappable(Normalize(values.min(), values.max()), colormaps["viridis"])
    figure, axes = figures.panels(len(channels), len(ranks), (4.0, 3.3), sharey="row")
    for (channel, rank), axis in np.ndenumerate(axes):
        for value, mean in zip(values, means[rank, :, channel], strict=True):
            axis.plot(figures.place(fit._problem, time), mean, color=shades.to_rgba(value), lw=1.2)
        figures.label_time(axis, fit._problem)
        axes[channel, 0].set_ylabel(figures.quantity(channels[channel]))
        axes[0, rank].set_title(f"percentile {ranks[rank]:g} of feature {feature}")
    figure.colorbar(shades, ax=axes, label=figures.plain(table.columns[1]))
    return figure


def _typical(column: pd.Series) -> Any:
    is_measured = pd.api.types.is_numeric_dtype(column) and column.nunique() > 2
    return column.quantile(0.5, interpolation="nearest") if is_measured else column.mode().iloc[0]

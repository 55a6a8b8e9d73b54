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
_MEAN = "mean"
_MOST_GROUPS = 8


def blends_at(
    fit: FeatureResults, percentiles: Any, feature: int, rows: Any = slice(None)
) -> np.ndarray:
    """(percentile, feature): the memberships of the curves at these ranks in `feature`."""
    memberships = fit.memberships.to_numpy()[rows]
    ranked = memberships[np.argsort(memberships[:, feature])]
    return np.array(
        [
            ranked.mean(0) if rank == _MEAN else ranked[round(rank / 100 * (len(ranked) - 1))]
            for rank in percentiles
        ]
    )


def groups_of(fit: FeatureResults, by: str | None) -> pd.Series:
    """Each curve's level of the covariate `by`, as text."""
    if by is None:
        return pd.Series("", range(len(fit.curves)))
    names = [] if fit.curves.covariates is None else list(fit.curves.covariates)
    if fit.curves.covariates is None or by not in names:
        raise InputError(f"There is no covariate {by!r}. {suggest(by, names)}")
    groups = fit.curves.covariates[by].reset_index(drop=True)
    if groups.nunique() > _MOST_GROUPS:
        raise InputError(f"by={by!r} makes {groups.nunique()} groups; the most is {_MOST_GROUPS}.")
    return groups.astype(object).fillna("missing").astype(str)


def trajectory_table(
    fit: FeatureResults,
    covariate: str,
    percentiles: Any,
    feature: int,
    others: Covariates,
    level: float,
    by: str | None,
) -> pd.DataFrame:
    used, known = list(fit._terms[0].variables), fit.curves.covariates
    if known is None or covariate not in used:
        hint = suggest(covariate, used) if used else "Fit the model with a formula."
        raise InputError(f"The formula does not use {covariate!r}. {hint}")
    if not pd.api.types.is_numeric_dtype(known[covariate]):
        raise InputError(f"{covariate!r} is not a number. Give its levels to plot_trajectories.")
    given = np.ravel(np.array(percentiles, object))
    ranks = [each if each == _MEAN else pd.to_numeric(each, errors="coerce") for each in given]
    if not (ranks and all(rank == _MEAN or 0 <= rank <= 100 for rank in ranks)):
        raise InputError(
            f'percentiles must lie between 0 and 100, or be "mean"; got {percentiles!r}.'
        )
    if by == covariate:
        raise InputError(f"The curves run over {covariate!r}, so by must name another covariate.")
    values = np.linspace(known[covariate].min(), known[covariate].max(), _VALUES)
    groups, tables = groups_of(fit, by), {}
    for group, members in groups.groupby(groups).indices.items():
        held = {name: _typical(known[name].iloc[members]) for name in used}
        held |= {} if others is None else fit._frame(others).iloc[0].to_dict()
        rows = pd.DataFrame({covariate: values} | {k: x for k, x in held.items() if k != covariate})
        for rank, blend in zip(ranks, blends_at(fit, ranks, feature, members), strict=True):
            key = rank if rank == _MEAN else float(rank)
            tables[group, key] = fit.trajectory(blend, rows, level, n_points=_POINTS)
    table = pd.concat(tables, names=["group", "percentile"], sort=False)
    kept = ["percentile"] if by is None else ["group", "percentile"]
    return table.reset_index(kept, allow_duplicates=True).reset_index(drop=True)


def percentile_figure(
    fit: FeatureResults, table: pd.DataFrame, feature: int, by: str | None
) -> Figure:
    """From a `trajectory_table`. It starts with any group, the percentile and the covariate."""
    first = int(by is not None)
    ranks, values = (table.iloc[:, column].unique() for column in (first, first + 1))
    groups = table.iloc[:, 0].unique() if first else [""]
    means = table["mean"].to_numpy().reshape(len(groups), len(ranks), len(values), -1, _POINTS)
    channels, time = fit.curves.channels[:_MOST_CHANNELS], unit_grid(_POINTS)
    shades = ScalarMappable(Normalize(values.min(), values.max()), colormaps["viridis"])
    figure, axes = figures.panels(len(channels) * len(groups), len(ranks), (4.0, 3.3))
    for (row, column), axis in np.ndenumerate(axes):
        (channel, group), rank = divmod(row, len(groups)), ranks[column]
        for value, mean in zip(values, means[group, column, :, channel], strict=True):
            axis.plot(figures.place(fit._problem, time), mean, color=shades.to_rgba(value), lw=1.2)
        if axis is not (leader := axes[channel * len(groups), 0]):
            axis.sharey(leader)
        figures.label_time(axis, fit._problem)
        axes[row, 0].set_ylabel(figures.quantity(channels[channel]))
        title = "mean membership" if rank == _MEAN else f"percentile {rank:g} of feature {feature}"
        if channel == 0:
            axis.set_title(figures.plain(f"{by} {groups[group]}: ") * first + title)
    figure.colorbar(shades, ax=axes, label=figures.plain(table.columns[first + 1]))
    return figure


def _typical(column: pd.Series) -> Any:
    is_measured = pd.api.types.is_numeric_dtype(column) and column.nunique() > 2
    return column.quantile(0.5, interpolation="nearest") if is_measured else column.mode().iloc[0]

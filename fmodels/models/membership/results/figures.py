"""The paper's figures: feature means, memberships, trajectories, effects and covariances."""

from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fmodels import figures
from fmodels.models.membership.results.covariance import CovarianceResults
from fmodels.models.membership.results.percentiles import PERCENTILES, blends_at, groups_of
from fmodels.results.bands import Band

_POINTS = 101
_MOST_CHANNELS = 6


def main_figure(fit: CovarianceResults, covariates: Any, by: str | None) -> Figure:
    """A panel for each feature's mean in each channel; below them, the data and the memberships."""
    features, groups, channels = fit.settings.n_features, groups_of(fit, by), _channels(fit)
    columns = min(max(features, 2), 4)
    each, below = -(-features // columns), -(-(len(channels) + 1) // columns)
    figure, axes = figures.panels(each * len(channels) + below, columns, size=(4.8, 3.4))
    last = list(axes[-below:].flat)
    for channel, panels in enumerate(axes[:-below].reshape(len(channels), -1)):
        _draw_means(fit, panels[:features], np.eye(features), covariates, channels[channel])
        for feature, axis in enumerate(panels[:features]):
            axis.set_title(figures.called(feature, "feature"), color=figures.colour(feature))
        _draw_data(fit, last[channel], channel)
        last.extend(panels[features:])
    _draw_memberships(fit, last[len(channels)], groups)
    for axis in last[len(channels) + 1 :]:
        axis.remove()
    return figure


def trajectory_figure(fit: CovarianceResults, covariates: Any, feature: int) -> Figure:
    """The mean curves at the memberships of three curves: low, middling and high in `feature`."""
    blends = blends_at(fit, PERCENTILES, feature)
    figure, axes = figures.panels(len(_channels(fit)), len(blends), size=(4.0, 3.4))
    for row, channel in zip(axes, _channels(fit), strict=True):
        _draw_means(fit, row, blends, covariates, channel)
    for axis, percentile, blend in zip(axes[0], PERCENTILES, blends, strict=True):
        axis.set_title(f"{percentile}th percentile: {blend[feature]:.0%} of feature {feature}")
    return figure


def effect_figure(fit: CovarianceResults) -> Figure:
    effects = fit.covariate_effects(simultaneous=True, n_points=_POINTS).groupby("term", sort=False)
    shown = list(product(effects, _channels(fit)))
    figure, axes = figures.wrapped_panels(len(shown), 3, size=(5.2, 3.4))
    for axis, ((term, table), channel) in zip(axes, shown, strict=True):
        axis.axhline(0, color="0.7", linewidth=0.8)
        for feature, rows in _of_channel(fit, table, channel).groupby("feature"):
            _draw_feature(fit, axis, rows, feature)
        axis.set(
            title=figures.plain(term), ylabel=f"change in {figures.quantity(channel)} per unit"
        )
    axes[0].legend(frameon=False)
    return figure


def covariance_figure(fit: CovarianceResults, covariates: Any) -> Figure:
    """In the first channel: every pair of features' surface, and the joint eigenfunctions."""
    features = fit.settings.n_features
    pairs = list(combinations_with_replacement(range(features), 2))
    surfaces = [fit.covariance(*pair, covariates)["mean"].to_numpy() for pair in pairs]
    figure, axes = figures.panels(-(-len(pairs) // 3) + 1, 3, size=(4.0, 3.4))
    reach = np.abs(surfaces).max()
    for axis, (first, second), surface in zip(axes.flat, pairs, surfaces, strict=False):
        time = _time(fit, axis, np.linspace(0, 1, len(surface)))
        mesh = axis.pcolormesh(time, time, surface.T, cmap="RdBu_r", vmin=-reach, vmax=reach)
        axis.yaxis.set_major_formatter(axis.xaxis.get_major_formatter())
        pair = f"feature {first} (across) with {second} (up)"
        axis.set_title(f"feature {first}" if first == second else pair)
    figure.colorbar(mesh, ax=axes[:-1, -1], label="covariance")
    shares = fit.eigenvalues(covariates=covariates)["share"]
    functions = fit.eigenfunctions(covariates=covariates, n_points=_POINTS)
    functions = _of_channel(fit, functions, fit.curves.channels[0])
    for axis, (component, table) in zip(axes[-1], functions.groupby("component"), strict=False):
        for feature, rows in table.groupby("feature"):
            _draw_feature(fit, axis, rows, feature)
        axis.set_title(f"eigenfunction {component}: {shares[component]:.0%}")
    axes[-1, 0].legend(frameon=False)
    for axis in (*axes[:-1].flat[len(pairs) :], *axes[-1, len(shares) :]):
        axis.remove()
    return figure


def _channels(fit: CovarianceResults) -> tuple[str, ...]:
    return fit.curves.channels[:_MOST_CHANNELS]


def _of_channel(fit: CovarianceResults, table: pd.DataFrame, channel: str) -> pd.DataFrame:
    return table[table["channel"] == channel] if fit.curves.n_channels > 1 else table


def _time(fit: CovarianceResults, axis: Axes, unit: np.ndarray) -> np.ndarray:
    figures.label_time(axis, fit._problem)
    return figures.place(fit._problem, unit)


def _draw_band(
    fit: CovarianceResults, axis: Axes, rows: pd.DataFrame, shade: Any, **line: Any
) -> None:
    time = _time(fit, axis, np.linspace(0, 1, len(rows)))
    figures.draw_band(axis, time, Band(*rows[list(Band._fields)].to_numpy().T), shade, **line)


def _draw_feature(fit: CovarianceResults, axis: Axes, rows: pd.DataFrame, feature: int) -> None:
    line = {"label": figures.called(feature, "feature"), "linestyle": figures.dashes(feature)}
    _draw_band(fit, axis, rows, figures.colour(feature), **line)


def _draw_means(
    fit: CovarianceResults, axes: Any, blends: np.ndarray, covariates: Any, channel: str
) -> None:
    frame = _typical_covariates(fit) if covariates is None else fit._frame(covariates)
    labels = [""] if frame is None else _row_labels(frame)
    shades = colormaps["viridis"](np.linspace(0.1, 0.85, len(labels)))
    for axis, blend in zip(axes, blends, strict=True):
        table = _of_channel(fit, fit.trajectory(blend, frame, n_points=_POINTS), channel)
        for row, label in enumerate(labels):
            _draw_band(
                fit, axis, table[row * _POINTS : (row + 1) * _POINTS], shades[row], label=label
            )
        axis.set_ylabel(figures.quantity(channel))
    for axis in axes[1:]:
        axis.sharey(axes[0])
    axes[0].autoscale()
    if frame is not None:
        axes[0].legend(frameon=False, fontsize="small")


def _typical_covariates(fit: CovarianceResults) -> pd.DataFrame | None:
    """The first covariate over its range or levels; the others at their median or commonest."""
    if not fit._terms[0].variables:
        return None
    columns = {str(name).casefold(): c for name, c in fit._frame(fit.curves.covariates).items()}
    used = fit._terms if fit._features.shift.any() else fit._terms[:1]
    names = dict.fromkeys(name.casefold() for terms in used for name in terms.variables)
    varied, *held = (columns[name] for name in names)

    def typical(column: pd.Series, quantiles: list[float]) -> list[Any]:
        if column.dtype.kind in "iuf":
            return list(column.quantile(quantiles, interpolation="nearest").unique())
        return list(column.value_counts().loc[lambda counts: counts > 0].index[: len(quantiles)])

    frame = pd.DataFrame({varied.name: typical(varied, [0.05, 0.275, 0.5, 0.725, 0.95])})
    return frame.assign(**{str(column.name): typical(column, [0.5])[0] for column in held})


def _row_labels(frame: pd.DataFrame) -> list[str]:
    def text(value: Any) -> str:
        return f"{value:.3g}" if isinstance(value, float) else str(value)

    rows = frame.to_dict("records")
    return [
        figures.plain(", ".join(f"{name} {text(value)}" for name, value in r.items())) for r in rows
    ]


def _draw_data(fit: CovarianceResults, axis: Axes, channel: int) -> None:
    palette = np.array([figures.colour(feature) for feature in range(fit.settings.n_features)])
    shades = list(np.clip(fit.memberships.to_numpy() @ palette, 0, 1))
    figures.draw_lines(
        axis, _time(fit, axis, fit._problem.panel.time), fit.curves.values[..., channel], shades
    )
    axis.set(
        title="curves, coloured by membership",
        ylabel=figures.quantity(fit.curves.channels[channel]),
    )


def _draw_memberships(fit: CovarianceResults, axis: Axes, groups: pd.Series) -> None:
    """Intervals for two features, and a triangle or polygon for more."""
    shown = figures.evenly(len(groups), figures.MOST_LINES)
    means, features = fit.memberships.to_numpy()[shown], fit.settings.n_features
    groups = groups.iloc[shown].reset_index(drop=True)
    angles = np.pi / 2 + 2 * np.pi * np.arange(features + 1) / features
    corners = np.column_stack([np.cos(angles), np.sin(angles)])
    if features > 2:
        places = means @ corners[:-1]
        axis.plot(*corners.T, color="0.6", linewidth=0.8)
        for feature, (x, y) in enumerate(1.13 * corners[:-1]):
            name = figures.called(feature)
            axis.text(x, y, name, color=figures.colour(feature), ha="center", va="center")
        axis.set(aspect="equal", title="memberships")
        axis.margins(0.12)
        axis.set_axis_off()
    else:
        ranks = np.argsort(np.lexsort([means[:, 0], groups.factorize(sort=True)[0]]))
        places = np.column_stack([ranks, means[:, 0]])
        ends = np.quantile(fit._membership_draws[:, shown, 0], [0.025, 0.975], axis=0)
        axis.vlines(ranks, *ends, color="0.75", linewidth=1)
        axis.set(
            title="memberships, with 95% intervals",
            ylabel=f"share of {figures.called(0, 'feature')}",
        )
        axis.set(xlabel="curves, in order", xticks=[])
    for index, (name, rows) in enumerate(groups.groupby(groups).indices.items()):
        shade = figures.colour(features + index) if name else "0.15"
        axis.plot(*places[rows].T, ".", color=shade, markersize=5, label=figures.plain(name))
    if groups.nunique() > 1:
        axis.legend(title=figures.plain(groups.name), frameon=False, fontsize="small")

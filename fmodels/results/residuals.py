"""What a fit leaves over, and whether that looks like the noise that it assumes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fmodels import figures
from fmodels.settings import Problem

_LAGS = 10
_FAR_FROM_WHITE = 0.3
_BEYOND_CHANCE = 4.0
_MOST_CHANNELS = 3
_SHOWN = 4


class Autocorrelation(NamedTuple):
    """The correlation of residuals that are 1, 2, ... values apart, and the `pairs` behind each."""

    correlation: np.ndarray
    pairs: np.ndarray

    @classmethod
    def of(cls, residuals: np.ndarray, by_curve: bool = True) -> "Autocorrelation":
        """From (draw, curve, point, channel), with NaN for gaps. Each curve counts by its length.

        Residuals from the posterior mean would be too small and alternate; those from a draw are
        white if the model is right.
        """
        order = np.argsort(np.isnan(residuals[:1]), axis=2, kind="stable")
        packed = np.take_along_axis(residuals, order, axis=2)
        seen, errors = np.isfinite(packed[0]), np.nan_to_num(packed)
        squares = (errors**2).sum(2, keepdims=True).mean(0) / seen.sum(1, keepdims=True).clip(1)
        if not by_curve:
            squares = (errors**2).sum((1, 2), keepdims=True).mean(0) / seen.sum((0, 1)).clip(1)
        errors /= np.sqrt(squares.clip(1e-300))
        lags = range(1, min(_LAGS, seen.shape[1] - 1) + 1)
        pairs = np.array([seen[:, lag:].sum() for lag in lags])
        products = np.array([(errors[:, :, lag:] * errors[:, :, :-lag]).sum() for lag in lags])
        return cls(
            (products / len(errors) / pairs.clip(1))[pairs > 0].clip(-1, 1), pairs[pairs > 0]
        )

    @property
    def is_far_from_white(self) -> bool:
        limit = np.maximum(_FAR_FROM_WHITE, _BEYOND_CHANCE / np.sqrt(self.pairs[:1]))
        return bool((np.abs(self.correlation[:1]) > limit).any())


def misfit_table(problem: Problem[Any], mean: np.ndarray) -> pd.DataFrame:
    """The curves by their root mean square error, in sds of each channel, the worst first."""
    curves = problem.curves
    errors = np.nan_to_num((curves.values - mean) / np.nanstd(curves.values, (0, 1)))
    misfit = np.sqrt((errors**2).sum((1, 2)) / curves.observed.sum((1, 2)).clip(1))
    ratio = misfit / max(np.median(misfit), np.finfo(float).tiny)
    table = pd.DataFrame({"curve": curves.ids, "error": misfit, "times_the_median": ratio})
    return table.sort_values("error", ascending=False, kind="stable")


def replicate_figure(problem: Problem[Any], replicates: np.ndarray) -> Figure:
    curves, time = problem.curves, figures.place(problem, problem.panel.time)
    channels = range(min(curves.n_channels, _MOST_CHANNELS))
    sets = {"measured": curves.values} | {f"replicate {n + 1}": x for n, x in enumerate(replicates)}
    figure, axes = figures.panels(len(channels), len(sets), (3.7, 2.8), sharey="row")
    for channel, row in zip(channels, axes, strict=True):
        for axis, (title, values) in zip(row, sets.items(), strict=True):
            shade = "0.25" if axis is row[0] else figures.colour(0)
            figures.draw_lines(axis, time, values[..., channel], shade)
            figures.label_time(axis, problem)
            axis.set_title(title, fontsize="medium", loc="left")
        row[0].set_ylabel(figures.quantity(curves.channels[channel]))
    return figure


def autocorrelation_figure(found: Autocorrelation) -> Figure:
    figure, ((axis,),) = figures.panels(1, 1, (6.0, 2.8))
    lags, reach = np.arange(1, len(found.pairs) + 1), 2 / np.sqrt(found.pairs)
    axis.bar(lags, 2 * reach, 1.0, -reach, color="0.85", label="white noise")
    axis.bar(lags, found.correlation, 0.35, color=figures.colour(0), label="residuals")
    axis.axhline(0, color="0.4", linewidth=0.8)
    axis.set(xlabel="values apart", ylabel="correlation", ylim=(-1, 1), xticks=lags)
    axis.legend(frameon=False, ncols=2, loc="lower right")
    return figure


def worst_figure(problem: Problem[Any], mean: np.ndarray, table: pd.DataFrame) -> Figure:
    """Each of the worst curves in the channel where it is furthest off."""
    curves, rows = problem.curves, table.index[:_SHOWN]
    figure, axes = figures.wrapped_panels(len(rows), _SHOWN, (2.9, 2.7))
    for axis, row in zip(axes, rows, strict=True):
        errors = (curves.values[row] - mean[row]) / np.nanstd(curves.values, (0, 1))
        channel = int(np.nansum(errors**2, 0).argmax())
        seen = curves.observed[row, :, channel]
        time = figures.place(problem, problem.panel.time[row, seen])
        axis.plot(time, curves.values[row, seen, channel], ".", color="0.25", markersize=4)
        axis.plot(time, mean[row, seen, channel], color=figures.colour(0))
        axis.set_title(figures.plain(str(curves.ids[row])[:28]), fontsize="medium", loc="left")
        axis.set_ylabel(figures.plain(curves.channels[channel][:30]))
        figures.label_time(axis, problem)
    return figure

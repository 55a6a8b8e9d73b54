"""Several fits of the same curves, side by side."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fmodels import figures
from fmodels.errors import InputError, suggest
from fmodels.results.criteria import standard_error
from fmodels.results.fit import Fit
from fmodels.style import styled

CRITERIA = ("loo", "waic", "lpml", "held_out")
Fits = Mapping[str, Fit[Any]] | Sequence[Fit[Any]]


def compare(
    fits: Fits, criterion: str = "loo", *, folds: int = 5, progress: bool = True
) -> pd.DataFrame:
    """Rank fits of the same curves, best first, with each one's gap to the best and its error.

    Args:
        criterion: "held_out" is the density of whole curves that a fit has not seen, and the one
            to choose a model or a number of clusters by. It may refit each model `folds` times.
            "loo", "waic" and "lpml" are conditional on each curve's own parameters.
    """
    if criterion not in CRITERIA:
        raise InputError(f"There is no criterion {criterion!r}. {suggest(criterion, CRITERIA)}")
    named = _of_same_curves(fits)
    if criterion == "held_out":
        found = {name: fit.held_out(folds, progress=progress) for name, fit in named.items()}
        table = pd.DataFrame([held_out_totals(each) for each in found.values()], list(named))
        shares = {name: each["log_predictive"] for name, each in found.items()}
    else:
        table = pd.DataFrame({name: fit.criteria() for name, fit in named.items()}).T
        shares = {name: fit._pointwise_criteria[criterion] for name, fit in named.items()}
    table = ranked(table, criterion, shares)
    table.insert(0, "model", [named[name].model.name for name in table.index])
    table.insert(1, "rank", range(len(table)))
    return table.assign(converged=[named[name].converged for name in table.index])


def held_out_totals(table: pd.DataFrame) -> dict[str, float]:
    return {
        "held_out": table["log_predictive"].sum(skipna=False),
        "held_out_se": standard_error(table["log_predictive"]),
        "mc_error": float(np.linalg.norm(table["mc_error"])),
        "refitted_curves": table["refitted"].sum(),
    }


def ranked(table: pd.DataFrame, by: str, shares: Mapping[Any, pd.Series]) -> pd.DataFrame:
    """Best first, with each total's `difference` from the best, and the error of that."""
    table = table.sort_values(by, ascending=False, kind="stable")
    best = shares[table.index[0]].to_numpy()
    errors = [standard_error(shares[name] - best) for name in table.index]
    return table.assign(difference=table[by] - table[by].iloc[0], difference_se=errors)


@styled
def plot_cpo(fits: Fits, criterion: str = "lpml", *, progress: bool = True) -> Figure:
    """For each pair of fits, every curve's log conditional predictive ordinate under both.

    Args:
        criterion: "lpml" gives the papers' ordinates, and "held_out" those of whole curves.
    """
    if criterion not in CRITERIA:
        raise InputError(f"There is no criterion {criterion!r}. {suggest(criterion, CRITERIA)}")
    named = _of_same_curves(fits)
    if len(named) < 2:
        raise InputError("plot_cpo needs at least two fits.")
    shares = {
        figures.plain(name): fit.held_out(progress=progress)["log_predictive"].to_numpy()
        if criterion == "held_out"
        else fit._pointwise_criteria[criterion].to_numpy()
        for name, fit in named.items()
    }
    pairs = list(combinations(shares, 2))
    figure, axes = figures.wrapped_panels(len(pairs), 3, (3.9, 3.7))
    for axis, (one, other) in zip(axes, pairs, strict=True):
        axis.scatter(shares[one], shares[other], s=12, alpha=0.7)
        axis.axline((np.median(shares[one]),) * 2, slope=1, color="0.5", linewidth=0.8)
        axis.set(xlabel=f"log CPO: {one}", ylabel=f"log CPO: {other}")
        above = np.mean(shares[other] > shares[one])
        axis.set_title(f"{above:.0%} of curves above the line", fontsize="medium", loc="left")
    return figure


def _of_same_curves(fits: Fits) -> dict[Any, Fit[Any]]:
    named: dict[Any, Any] = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits))
    if not named:
        raise InputError("compare needs at least one fit.")
    reference = next(iter(named.values())).curves.values
    for name, fit in named.items():
        if not np.array_equal(fit.curves.values, reference, equal_nan=True):
            raise InputError(
                f"The fit {name!r} is of other curves, so its criteria do not compare."
            )
    return named

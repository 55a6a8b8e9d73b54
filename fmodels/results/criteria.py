"""Predictive criteria, with one curve as the unit. All are log densities: higher is better."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from fmodels.errors import InputError, suggest
from fmodels.results.arviz_compat import psis_loo

if TYPE_CHECKING:
    from fmodels.results.fit import Fit

CRITERIA = ("loo", "waic", "lpml")
_RELIABLE_SHAPE = 0.7


def pointwise_criteria(log_likelihood: np.ndarray) -> pd.DataFrame:
    """Each curve's share of each criterion, from its log likelihood (chain, draw, curve)."""
    pooled = log_likelihood.reshape(-1, log_likelihood.shape[-1])
    within_sample = logsumexp(pooled, axis=0) - np.log(len(pooled))
    loo, shape = psis_loo(log_likelihood)
    return pd.DataFrame(
        {
            "loo": loo,
            "waic": within_sample - pooled.var(0),
            "lpml": np.log(len(pooled)) - logsumexp(-pooled, axis=0),
            "p_loo": within_sample - loo,
            "p_waic": pooled.var(0),
            "pareto_k": shape,
        }
    )


def total_criteria(pointwise: pd.DataFrame) -> pd.Series:
    totals = pointwise.drop(columns="pareto_k").sum(skipna=False)
    totals["loo_se"] = _standard_error(pointwise["loo"])
    totals["unreliable_curves"] = (~(pointwise["pareto_k"] <= _RELIABLE_SHAPE)).sum()
    return totals


def compare(
    fits: "Mapping[str, Fit[Any]] | Sequence[Fit[Any]]", criterion: str = "loo"
) -> pd.DataFrame:
    """Rank fits of the same curves, best first, with each one's gap to the best and its error."""
    named = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits))
    if criterion not in CRITERIA:
        raise InputError(f"There is no criterion {criterion!r}. {suggest(criterion, CRITERIA)}")
    if not named:
        raise InputError("compare needs at least one fit.")
    reference = next(iter(named.values())).curves.values
    for name, fit in named.items():
        if not np.array_equal(fit.curves.values, reference, equal_nan=True):
            raise InputError(
                f"The fit {name!r} is of other curves, so its criteria do not compare."
            )
    table = pd.DataFrame({name: fit.criteria() for name, fit in named.items()}).T
    table = table.sort_values(criterion, ascending=False)
    shares = [named[name]._pointwise_criteria[criterion] for name in table.index]
    table.insert(0, "model", [named[name].model.name for name in table.index])
    table.insert(1, "rank", range(len(table)))
    table["difference"] = table[criterion] - table[criterion].iloc[0]
    table["difference_se"] = [_standard_error(share - shares[0]) for share in shares]
    table["converged"] = [named[name].converged for name in table.index]
    return table


def _standard_error(shares: pd.Series) -> float:
    return float(np.sqrt(len(shares) * shares.var(ddof=0)))

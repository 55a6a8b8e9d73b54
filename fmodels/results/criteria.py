"""Predictive criteria, with one curve as the unit. All are log densities: higher is better."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from fmodels.results.arviz_compat import psis_loo

RELIABLE_SHAPE = 0.7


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
    totals["loo_se"] = standard_error(pointwise["loo"])
    totals["unreliable_curves"] = (~(pointwise["pareto_k"] <= RELIABLE_SHAPE)).sum()
    return totals


def standard_error(shares: pd.Series) -> float:
    return float(np.sqrt(len(shares) * shares.var(ddof=1)))

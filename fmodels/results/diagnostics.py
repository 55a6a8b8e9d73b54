"""Whether chains agree, judged on quantities that label switching cannot affect."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fmodels.results.arviz_compat import mixing

LARGEST_R_HAT = 1.05
SMALLEST_ESS = 100
_FEWEST_DRAWS = 8
_SHORTLIST = 24


def diagnose(quantities: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """One row for each array of draws (chain, draw, ...), with its worst element."""
    rows = {name: _worst(draws.reshape(*draws.shape[:2], -1)) for name, draws in quantities.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["r_hat", "ess_bulk", "ess_tail"])
    return table.rename_axis("quantity")


def failures(table: pd.DataFrame) -> list[str]:
    """What keeps these diagnostics from passing."""
    if table["r_hat"].isna().all():
        return ["there are too few draws to judge"]
    apart = table[~(table["r_hat"] <= LARGEST_R_HAT)]["r_hat"]
    slow = table[~(table["ess_bulk"] >= SMALLEST_ESS)]["ess_bulk"]
    found = []
    if len(apart):
        names = ", ".join(f"{name} ({value:.2f})" for name, value in apart.items())
        found.append(f"R-hat exceeds {LARGEST_R_HAT} for {names}")
    if len(slow):
        names = ", ".join(f"{name} ({value:.0f})" for name, value in slow.items())
        found.append(f"the effective sample size is under {SMALLEST_ESS} for {names}")
    return found


def _worst(draws: np.ndarray) -> tuple[float, float, float]:
    chains, length, _ = draws.shape
    if length < _FEWEST_DRAWS:
        return np.nan, np.nan, np.nan
    if chains == 1:
        draws = draws[0, length % 2 :].reshape(2, length // 2, -1)
    draws = draws[..., np.ptp(draws, axis=(0, 1)) != 0]
    if not draws.shape[-1]:
        return 1.0, chains * length, chains * length
    # ArviZ would give chains that sit still at different values a NaN R-hat and a full ESS.
    if (np.ptp(draws, axis=1) == 0).all(0).any():
        return np.inf, chains, chains
    draws = draws[..., _slowest(draws)].astype(float)
    r_hat, bulk, tail = mixing(draws)
    # Folding about the median can make a two-valued quantity constant, which also gives NaN.
    r_hat = np.where(np.isnan(r_hat), np.sqrt(1 / (1 - _between_share(draws, 2))), r_hat)
    return r_hat.max(), bulk.min(), np.fmin.reduce(tail)


def _slowest(draws: np.ndarray) -> np.ndarray:
    """The elements worth a full diagnosis: those whose stretches of draws differ the most."""
    ranked = [np.argsort(-_between_share(draws, pieces)) for pieces in (2, 20)]
    return np.union1d(*(order[:_SHORTLIST] for order in ranked))


def _between_share(draws: np.ndarray, pieces: int) -> np.ndarray:
    """The share of the variance that lies between equal stretches of the chains."""
    chains, length, elements = draws.shape
    pieces = min(pieces, length // 2)
    stretches = draws[:, length % pieces :].reshape(chains * pieces, -1, elements)
    total = np.maximum(stretches.var((0, 1)), np.finfo(float).tiny)
    return np.minimum(stretches.mean(1).var(0) / total, 1 - 1e-12)

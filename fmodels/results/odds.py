"""The log odds of each cluster against the first, as a linear function of covariates.

The models' own coefficients belong to sticks or to similarities, which mean other things in each
order of the clusters. But the labels were drawn given the covariates, so a regression on each draw
of them is a proper multiple imputation: its posterior, pooled over the draws, has all their doubt.
"""

import numpy as np
from scipy.special import softmax

from fmodels.results.bands import batches

_PRIOR_SD = 2.5
"""Of a coefficient of a standardised term. It keeps the odds finite under separation."""
_MOST_STEPS, _LONGEST_STEP, _TOLERANCE = 30, 2.0, 0.02


def log_odds(design: np.ndarray, members: np.ndarray, n_clusters: int) -> np.ndarray:
    """(draw, cluster - 1, term), for `design` (unit, term) and `members` (draw, unit).

    Each is drawn from Laplace's approximation to a multinomial logistic regression on those labels.
    """
    rng, shape = np.random.default_rng(0), (n_clusters - 1, design.shape[1])
    sums = np.stack([(members == cluster) @ design for cluster in range(1, n_clusters)], axis=1)
    centre = _modes(design, sums.mean(0, keepdims=True), np.zeros((1, *shape)))[0]
    found = []
    for some in batches(len(sums), 2 * len(design) * centre.size):
        mode, precision = _modes(design, sums[some], centre.repeat(len(some), 0))
        noise = rng.standard_normal((len(some), centre.size, 1))
        found.append(
            mode + np.linalg.solve(np.linalg.cholesky(precision).mT, noise).reshape(mode.shape)
        )
    return np.concatenate(found)


def _modes(design: np.ndarray, sums: np.ndarray, coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method from `coef`, given the sums of each cluster's rows; and the precisions."""
    n_draws, n_odds, n_terms = coef.shape
    for _ in range(_MOST_STEPS):
        chances = softmax(np.pad(coef @ design.T, ((0, 0), (1, 0), (0, 0))), axis=1)[:, 1:]
        weighted = chances[:, :, None] * design.T
        own = np.einsum("skij,kl->skilj", weighted @ design, np.eye(n_odds))
        weighted = weighted.reshape(n_draws, n_odds * n_terms, -1)
        precision = own.reshape(n_draws, n_odds * n_terms, -1) - weighted @ weighted.mT
        precision += np.eye(n_odds * n_terms) / _PRIOR_SD**2
        slope = (sums - chances @ design - coef / _PRIOR_SD**2).reshape(n_draws, -1, 1)
        step = np.linalg.solve(precision, slope)
        longest = np.abs(step).max(1, keepdims=True)
        coef = coef + (step / np.maximum(longest / _LONGEST_STEP, 1)).reshape(coef.shape)
        if longest.max() < _TOLERANCE:
            break
    return coef, precision

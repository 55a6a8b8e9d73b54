"""Maps a number from one density to the same quantile of another, both known on grids."""

import jax.numpy as jnp
import numpy as np
from jax import Array

_SPACING = 0.5
CELLS = np.arange(-8, 8, _SPACING) + _SPACING / 2
"""Where the densities are evaluated, in rough standard deviations from a rough centre."""
_EDGES = CELLS[1:] - _SPACING / 2
_BELOW = np.triu(np.ones((len(CELLS), len(_EDGES))))
_DEEPEST = 10.0
"""The log odds beyond which quantiles are not matched."""
_TILT = 0.01


def match_quantile(
    log_densities: Array, centre: Array, sd: Array, position: Array
) -> tuple[Array, Array]:
    """The matching position under the second density, and the log Jacobian.

    With F_k the two distribution functions, x goes to the y with S_2(y) = S_1(x), where

        S_k(x) = clip(logit F_k(x), -10, 10) + 0.01 x.

    So y lies in the bulk of the second density, or between that and x. A point far out in a tail
    only shows that the first density is a poor guess, or that the chain has not settled. Its
    quantile must not be kept: under a heavier tail that is hundreds of units away.

    The map is piecewise linear and increasing, and swapping the densities gives its exact
    inverse, however crude the grid.

    Args:
        log_densities: (2, ..., cell), at `centre + sd * CELLS`.
        centre, sd: (2, ...), on a scale where 1 is a moderate step, such as a log or a logit.
        position: (...), on that scale.
    """
    heights = jnp.nan_to_num(log_densities, nan=-jnp.inf)
    mass = jnp.exp(jnp.maximum(heights - heights.max(-1, keepdims=True), -40.0))
    log_odds = jnp.clip(jnp.log(mass @ _BELOW / (mass @ (1 - _BELOW))), -_DEEPEST, _DEEPEST)
    edges = centre[..., None] + sd[..., None] * _EDGES
    # Past the grid the log odds run on to their limits with slope about 1, and then stay level.
    limit, beyond = jnp.full_like(edges[..., :2], _DEEPEST), np.array([0.1, 1.0])
    low = edges[..., :1] - (limit + log_odds[..., :1]) - beyond[::-1]
    high = edges[..., -1:] + (limit - log_odds[..., -1:]) + beyond
    knots = jnp.concatenate([low, edges, high], -1)
    scores = jnp.concatenate([-limit, log_odds, limit], -1) + _TILT * knots
    score, first_slope = _interpolate(position, knots[0], scores[0])
    matched, second_slope = _interpolate(score, scores[1], knots[1])
    return matched, jnp.log(first_slope * second_slope)


def _interpolate(at: Array, knots: Array, heights: Array) -> tuple[Array, Array]:
    """The value and slope of a broken line, which runs straight on past its ends."""
    piece = (knots[..., 1:-1] < at[..., None]).sum(-1, keepdims=True) + np.arange(2)
    x, y = (jnp.take_along_axis(array, piece, axis=-1) for array in (knots, heights))
    slope = (y[..., 1] - y[..., 0]) / (x[..., 1] - x[..., 0])
    return y[..., 0] + slope * (at - x[..., 0]), slope

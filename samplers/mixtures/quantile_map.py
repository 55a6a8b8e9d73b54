"""Maps a number from one density to the same quantile of another, both known on grids."""

import jax.numpy as jnp
import numpy as np
from jax import Array

_SPACING = 0.5
CELLS = np.arange(-8, 8, _SPACING) + _SPACING / 2
"""Where the densities are evaluated, in rough standard deviations from a rough centre."""
_EDGES = CELLS[1:] - _SPACING / 2
_BELOW = np.triu(np.ones((len(CELLS), len(_EDGES))))


def match_quantile(log_densities: Array, position: Array) -> tuple[Array, Array]:
    """The matching position under the second density, and the log Jacobian.

    `log_densities` is (2, ..., cell). The map is piecewise linear and increasing, and swapping the
    densities gives its exact inverse, however crude the grid.
    """
    heights = jnp.nan_to_num(log_densities, nan=-jnp.inf)
    mass = jnp.exp(jnp.maximum(heights - heights.max(-1, keepdims=True), -40.0))
    log_odds = jnp.log(mass @ _BELOW / (mass @ (1 - _BELOW))) + 0.02 * _EDGES
    edges = jnp.broadcast_to(_EDGES, log_odds.shape[1:])
    score, first_slope = _interpolate(position, edges, log_odds[0])
    matched, second_slope = _interpolate(score, log_odds[1], edges)
    return matched, jnp.log(first_slope * second_slope)


def _interpolate(at: Array, knots: Array, heights: Array) -> tuple[Array, Array]:
    """The value and slope of a broken line, which runs straight on past its ends."""
    piece = (knots[..., 1:-1] < at[..., None]).sum(-1, keepdims=True) + np.arange(2)
    x, y = (jnp.take_along_axis(array, piece, axis=-1) for array in (knots, heights))
    slope = (y[..., 1] - y[..., 0]) / (x[..., 1] - x[..., 0])
    return y[..., 0] + slope * (at - x[..., 0]), slope

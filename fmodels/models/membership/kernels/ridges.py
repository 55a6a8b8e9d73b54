"""Moves that change the scores and the coefficients so that no fitted curve changes."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from fmodels.models.membership.kernels import blend
from samplers import OrbitWalk, Target, Values, WhitenedHMC, linalg
from samplers.kernels.orbit import Orbit
from samplers.kernels.whitened import Unpack


@dataclass(frozen=True)
class _Ridge(Orbit):
    """Trades the scores against the coefficient sites in `block`."""

    block: tuple[str, ...]

    unchanged = ("value",)

    @property
    def sites(self) -> tuple[str, ...]:
        return ("score", *self.block)

    def shift_shape(self, target: Target, values: Values) -> tuple[int, ...]:
        return (values["score"].shape[1],) * 2

    def mix_scores(self, values: Values, matrix: Array, inverse: Array) -> Values:
        loadings = {site: inverse @ values[site] for site in self.block}
        return values | loadings | {"score": values["score"] @ matrix}


@dataclass(frozen=True)
class ScoreRotation(_Ridge, OrbitWalk):
    """Rotates the scores against the pseudo-eigenfunctions, which only the shrinkage can tell.

    Invariant: p(u, F | rest), for scores u (curve, eigen) and loadings F (..., eigen, basis). With
    A the shift less its transpose,

        u' = u R,   F' = R'F,   R = (I - A)^-1 (I + A),

    whose Jacobian is 1. `OrbitWalk` gives the accept step. Source: Liu and Sabatti (2000).
    """

    def move(self, target: Target, values: Values, shift: Array) -> tuple[Values, float]:
        skew, identity = shift - shift.T, jnp.eye(len(shift))
        rotation = jnp.linalg.solve(identity - skew, identity + skew)
        return self.mix_scores(values, rotation, rotation.T), 0.0


@dataclass(frozen=True)
class ScoreScaling(WhitenedHMC, _Ridge):
    """HMC on the triangular factor of the scores, which sets the size of the covariance.

    Invariant: p(u, F | rest), for scores u (curve, eigen) and loadings F (..., eigen, basis). Write
    u = Q L', with Q orthonormal and L lower triangular, and hold Q and L'F still. With n curves, D
    columns in F and j counted from 0, the entries of L, its diagonal in logs, have the density

        prior(u) prior(F) prod_j L_jj^(n - j - D).

    `WhitenedHMC` gives the update. It needs at least as many curves as scores for each.

    Source: a group move (Liu and Sabatti 2000).
    """

    max_steps = 6

    def move(self, target: Target, values: Values, shift: Array) -> tuple[Values, Array]:
        lower = jnp.tril(shift, -1) + jnp.diag(jnp.exp(jnp.diag(shift)))
        inverse = linalg.solve_lower(lower, jnp.eye(len(shift)))
        return self.mix_scores(values, lower.T, inverse.T), jnp.diag(shift)

    def chart(self, key: Array, target: Target, values: Values) -> tuple[Any, Unpack]:
        score = target.where_present(values["score"])
        curves, size = target.count_among(len(score)), score.shape[1]
        lower = linalg.cholesky(score.T @ score)
        orthonormal = self.mix_scores(values, linalg.solve_lower(lower, jnp.eye(size)).T, lower.T)
        # The volume of scores with a given factor, less that of the loadings which it divides.
        powers = curves - np.arange(size) - sum(values[site].size for site in self.block) // size
        unit = 1 + (jnp.sqrt(2.0 * curves) - 1) * np.eye(size)
        free = np.tril_indices(size)

        def unpack(position: Array) -> tuple[Values, Array]:
            shift = jnp.zeros_like(lower).at[free].set(position) / unit
            moved, log_diagonal = self.move(target, orthonormal, shift)
            return moved, self.log_density(target, moved) + powers @ log_diagonal

        return (unit * (jnp.tril(lower, -1) + jnp.diag(jnp.log(jnp.diag(lower)))))[free], unpack


@dataclass(frozen=True)
class ScoreShift(_Ridge, OrbitWalk):
    """Shifts the scores by a linear function of the covariates, and the mean back.

    It stands in for `MeanDraw` under priors that are not Gaussian.

    Invariant: p(u, c | rest), for scores u (curve, eigen) and the mean's coefficients c (feature,
    1 + term, basis). With a shift S (1 + term, eigen) and x_i a curve's covariates after a 1,

        u_i' = u_i + x_i S,   c_k' = c_k - S eigen_coef_k,

    whose Jacobian is 1. `OrbitWalk` gives the accept step. Source: Liu and Sabatti (2000).
    """

    repeats = 8

    def shift_shape(self, target: Target, values: Values) -> tuple[int, ...]:
        return blend.stacked(target, values, self.block).shape[1], values["score"].shape[1]

    def move(self, target: Target, values: Values, shift: Array) -> tuple[Values, float]:
        score = values["score"] + shift[0] + blend.data_of(target).covariates @ shift[1:]
        rows = blend.stacked(target, values, self.block)
        rows -= shift @ target.value("eigen_coef", values)
        return blend.unstacked(values, self.block, rows) | {"score": score}, 0.0

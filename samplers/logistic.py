"""Logistic regressions with Gaussian priors, drawn exactly through Polya-Gamma variables."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from samplers import linalg, random


class Logistic(NamedTuple):
    """Regressions that share `design` (unit, column), each with its prior as a quadratic form.

    `counted` and `success` are (regression, unit): whether a unit takes part, and its outcome.
    """

    design: Array
    precision: Array
    linear: Array
    counted: Array
    success: Array

    def weighted_precision(self, weights: Array) -> Array:
        outer = self.design[:, :, None] * self.design[:, None, :]
        return self.precision + jnp.tensordot(weights, outer, 1)

    def log_density(self, coef: Array) -> Array:
        odds = coef @ self.design.T
        likelihood = self.success * odds - self.counted * jax.nn.softplus(odds)
        return linalg.quadratic(self.precision, self.linear, coef).sum() + likelihood.sum()

    def draw(self, key: Array, coef: Array) -> Array:
        mixing_key, coef_key = jax.random.split(key)
        mixing = random.polya_gamma(mixing_key, coef @ self.design.T, self.counted > 0)
        linear = self.linear + (self.success - self.counted / 2) @ self.design
        return linalg.gaussian_draw(coef_key, self.weighted_precision(mixing), linear)

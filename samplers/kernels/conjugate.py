"""Exact draws whose parameters are read off the gradient of the model's own log density.

They hold no copy of any prior, so they follow every edit that keeps the conditional in its family,
and fail the plan's check after any other.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from samplers import linalg, random
from samplers.errors import Unsupported
from samplers.kernel import Info, Move, OnSite, compare_changes
from samplers.supports import bounds, is_bounded, is_real, is_simplex
from samplers.target import Target, Values


@dataclass(frozen=True)
class ExactDraw(OnSite):
    """Draws one site from its full conditional. Subclasses supply the next three methods.

    Invariant: p(x | rest), for the site x of any shape. The update is x' ~ p(x | rest), whatever
    x was. The plan compares `log_conditional` with the model's density.

    Source: Geman and Geman (1984).
    """

    reversible = True

    def conditional(self, target: Target, values: Values) -> Any:
        """The parameters of the full conditional."""
        raise NotImplementedError

    def draw(self, key: Array, parameters: Any) -> Array:
        raise NotImplementedError

    def log_conditional(self, parameters: Any, value: Array) -> Array:
        """The log density of `draw` up to a constant, to be summed."""
        raise NotImplementedError

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> Move:
        drawn = self.draw(key, self.conditional(target, values))
        return values | {self.site: drawn.reshape(values[self.site].shape)}, Info()

    def log_density(self, target: Target, values: Values) -> Array:
        return self.log_conditional(self.conditional(target, values), values[self.site]).sum()

    def discrepancy(self, target: Target, values: Values, other: Values) -> Array:
        parameters = self.conditional(target, values)
        return compare_changes(
            lambda value: self.log_conditional(parameters, value).sum(),
            lambda value: self.density_at(target, values, value),
            values[self.site],
            other[self.site],
        )

    def density_at(self, target: Target, values: Values, at: Array) -> Array:
        if target.padding and self.site in dict(target.padding.axes):
            # An absent unit's draw is discarded, but it needs a proper conditional.
            target = replace(target, padding=None)
        return target.log_density(values | {self.site: at}, self.sites)

    def gradient(self, target: Target, values: Values, at: Array) -> Array:
        return jax.grad(self.density_at, argnums=2)(target, values, at)

    def support(self, target: Target, values: Values) -> Any:
        return target.distribution(self.site, values).support

    def two_gradients(self, target: Target, values: Values) -> tuple[Array, Array, Any, Any]:
        """The current value and another in a positive support, the gradients there, the bounds."""
        support = self.support(target, values)
        if not is_bounded(support):
            raise Unsupported("its prior is not confined to positive values")
        low, high = bounds(support)
        value = values[self.site]
        step_down = (value - low) / 2
        step_up = jnp.minimum(value, (high - value) / 2)
        points = jnp.stack([value, value + jnp.where(step_down > step_up, -step_down, step_up)])
        return points, jax.vmap(lambda at: self.gradient(target, values, at))(points), low, high


@dataclass(frozen=True)
class GaussianDraw(ExactDraw):
    """For a site whose last `event_dims` axes are jointly Gaussian and the others independent.

    Invariant: p(x | rest), with x viewed as (lane, size). If the log density is h'x - x'P x / 2,
    then h is its gradient at zero, -P its Hessian, and

        x | rest ~ Normal(P^-1 h, P^-1).

    Source: Gelman et al. (2013), Bayesian Data Analysis, section 3.5.
    """

    event_dims: int = 0

    def conditional(self, target: Target, values: Values) -> tuple[Array, Array]:
        if not is_real(self.support(target, values)):
            raise Unsupported("its prior does not range over all real numbers")
        shape = values[self.site].shape
        size = math.prod(shape[len(shape) - self.event_dims :])
        return linalg.quadratic_form(
            lambda at: self.density_at(target, values, at.reshape(shape)),
            (math.prod(shape) // size, size),
        )

    def draw(self, key: Array, parameters: tuple[Array, Array]) -> Array:
        return linalg.gaussian_draw(key, *parameters)

    def log_conditional(self, parameters: tuple[Array, Array], value: Array) -> Array:
        return linalg.quadratic(*parameters, value.reshape(parameters[1].shape))


@dataclass(frozen=True)
class InverseGammaDraw(ExactDraw):
    """For a site whose elements, raised to `power`, are inverse gamma, perhaps truncated.

    Invariant: p(x | rest), element by element, for any shape. With r the power, the log density
    is -(r a + 1) log x - b / x^r. Its slopes at two points give a and b, and

        x^r | rest ~ InverseGamma(a, b), within the prior's bounds.

    Use `power=2` for a standard deviation and `power=-1` for a gamma variable.

    Source: Gelman et al. (2013), Bayesian Data Analysis, section 2.6.
    """

    power: int = 1

    @property
    def name(self) -> str:
        return "GammaDraw" if self.power == -1 else "InverseGammaDraw"

    def conditional(self, target: Target, values: Values) -> tuple[Array, Array, Any, Any]:
        points, gradients, low, high = self.two_gradients(target, values)
        # The slope against log x is -power * shape - 1 + power * scale / x^power.
        slopes, inverse = points * gradients, points**-self.power
        scale = jnp.maximum((slopes[0] - slopes[1]) / (self.power * (inverse[0] - inverse[1])), 0)
        shape = scale * inverse[0] - (slopes[0] + 1) / self.power
        return shape, scale, jnp.asarray(low, float), jnp.asarray(high, float)

    def draw(self, key: Array, parameters: tuple[Array, Array, Any, Any]) -> Array:
        shape, scale, low, high = parameters
        limits = (low**self.power, high**self.power)[:: 1 if self.power > 0 else -1]
        drawn = random.truncated_inverse_gamma(key, shape, scale, *limits) ** (1 / self.power)
        return jnp.clip(drawn, jnp.nextafter(low, high), jnp.nextafter(high, low))

    def log_conditional(self, parameters: tuple[Array, Array, Any, Any], value: Array) -> Array:
        shape, scale, low, high = parameters
        density = -(self.power * shape + 1) * jnp.log(value) - scale * value**-self.power
        return jnp.where((value >= low) & (value <= high), density, -jnp.inf)


@dataclass(frozen=True)
class BetaDraw(ExactDraw):
    """For a site whose elements are independent Beta variables.

    Invariant: p(x | rest), element by element, for any shape. The log density is
    (a - 1) log x + (b - 1) log(1 - x). Its slopes at two points give a and b, and

        x | rest ~ Beta(a, b).

    Source: Gelman et al. (2013), Bayesian Data Analysis, section 2.4.
    """

    def conditional(self, target: Target, values: Values) -> Array:
        points, gradients, low, high = self.two_gradients(target, values)
        # The slope against logit x is (a - 1) - (a + b - 2) x.
        slopes = gradients * points * (1 - points)
        total = (slopes[1] - slopes[0]) / (points[0] - points[1])
        first = slopes[0] + total * points[0]
        concentration = jnp.stack([first, total - first], axis=-1) + 1
        return jnp.where(jnp.all((low == 0) & (high == 1)), concentration, jnp.nan)

    def draw(self, key: Array, parameters: Array) -> Array:
        return jnp.minimum(random.dirichlet(key, parameters)[..., 0], 1 - jnp.finfo(float).eps)

    def log_conditional(self, parameters: Array, value: Array) -> Array:
        return (parameters - 1) * jnp.stack([jnp.log(value), jnp.log1p(-value)], axis=-1)


@dataclass(frozen=True)
class DirichletDraw(ExactDraw):
    """For a site whose last axis is Dirichlet.

    Invariant: p(x | rest), for x (..., category). With g the gradient of the log density
    sum_k (a_k - 1) log x_k at any point c,

        x | rest ~ Dirichlet(a),   a_k = 1 + c_k g_k.

    Source: Gelman et al. (2013), Bayesian Data Analysis, section 3.4.
    """

    def conditional(self, target: Target, values: Values) -> Array:
        if not is_simplex(self.support(target, values)):
            raise Unsupported("its prior is not on the simplex")
        value = values[self.site]
        centre = jnp.full_like(value, 1 / value.shape[-1])
        return centre * self.gradient(target, values, centre) + 1

    def draw(self, key: Array, parameters: Array) -> Array:
        return random.dirichlet(key, parameters)

    def log_conditional(self, parameters: Array, value: Array) -> Array:
        return (parameters - 1) * jnp.log(value)

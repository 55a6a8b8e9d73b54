"""The likelihoods that NumPyro lacks."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, xlogy
from jax.scipy.stats import norm
from numpyro.distributions import Distribution, NegativeBinomial2, constraints

_FAR = 1e4


class CensoredNormal(Distribution):
    """A normal value that is recorded as `low` if it is less, and as `high` if it is more."""

    support = constraints.real
    pytree_data_fields = ("loc", "scale")
    pytree_aux_fields = ("low", "high")

    def __init__(self, loc: Array, scale: Array, low: float, high: float) -> None:
        self.loc, self.scale, self.low, self.high = loc, scale, low, high
        super().__init__(jnp.broadcast_shapes(jnp.shape(loc), jnp.shape(scale)))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        noise = jax.random.normal(key, sample_shape + self.batch_shape)
        return jnp.clip(self.loc + self.scale * noise, self.low, self.high)

    def log_prob(self, value: Array) -> Array:
        error = (value - self.loc) / self.scale
        beyond = norm.logcdf(jnp.where(value <= self.low, error, -error))
        inside = -(error**2 + np.log(2 * np.pi)) / 2 - jnp.log(self.scale)
        return jnp.where((value <= self.low) | (value >= self.high), beyond, inside)

    @property
    def mean(self) -> Array:
        found = self.loc
        for sign, bound in ((1, self.low), (-1, self.high)):
            if np.isfinite(bound):
                reach = sign * (bound - self.loc) / self.scale
                found += sign * self.scale * (reach * norm.cdf(reach) + norm.pdf(reach))
        return found


class NegativeBinomial(NegativeBinomial2):
    """NumPyro's density goes by the log beta function, which is five times as slow."""

    def log_prob(self, value: Array) -> Array:
        size, odds = self.concentration, 1 / self.rate
        ways = gammaln(value + size) - gammaln(size) - gammaln(value + 1.0)
        return ways + xlogy(value, odds) - (value + size) * jnp.log1p(odds)


class Graded(Distribution):
    """Whole numbers from `low`, where logit P(value > low + l) = `eta` - `cuts[..., l]`.

    NumPyro's `OrderedLogistic` works out every level's probability at every point.
    """

    pytree_data_fields = ("eta", "cuts")
    pytree_aux_fields = ("low",)

    def __init__(self, eta: Array, cuts: Array, low: int) -> None:
        self.eta, self.cuts, self.low = eta, cuts, low
        super().__init__(eta.shape)

    @constraints.dependent_property(is_discrete=True, event_dim=0)
    def support(self) -> Any:
        return constraints.integer_interval(self.low, self.low + self.cuts.shape[-1])

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        latent = self.eta + jax.random.logistic(key, sample_shape + self.batch_shape)
        return self.low + (latent[..., None] > self.cuts).sum(-1)

    def log_prob(self, value: Array) -> Array:
        """For `cuts` (channel, cut)."""
        edges = jnp.pad(self.cuts, ((0, 0), (1, 1)), constant_values=((0, 0), (-_FAR, _FAR)))
        level, channel = (value - self.low).astype(jnp.int32), np.arange(len(edges))
        lower, upper, log_width = (
            each[channel, level]
            for each in (edges, edges[:, 1:], jnp.log(-jnp.expm1(-jnp.diff(edges))))
        )
        return log_width - jax.nn.softplus(self.eta - upper) - jax.nn.softplus(lower - self.eta)

    @property
    def mean(self) -> Array:
        return self.low + jax.nn.sigmoid(self.eta[..., None] - self.cuts).sum(-1)


class ByChannel(Distribution):
    """The `parts` side by side along the last axis, each at its `places`."""

    support = constraints.real
    pytree_data_fields = ("parts",)
    pytree_aux_fields = ("places",)

    def __init__(self, parts: list[Distribution], places: tuple[tuple[int, ...], ...]) -> None:
        self.parts, self.places = parts, places
        super().__init__((*parts[0].batch_shape[:-1], sum(map(len, places))))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        keys = jax.random.split(key, len(self.parts))
        return self._joined(
            [x.sample(own, sample_shape) for x, own in zip(self.parts, keys, strict=True)]
        )

    def log_prob(self, value: Array) -> Array:
        found = []
        for part, places in zip(self.parts, self.places, strict=True):
            own = value[..., np.array(places)]
            found.append(part.mask(part.support(own)).log_prob(own))
            found[-1] = jnp.where(part.support(own), found[-1], -jnp.inf)
        return self._joined(found)

    @property
    def mean(self) -> Array:
        return self._joined([part.mean for part in self.parts])

    def _joined(self, each: list[Array]) -> Array:
        return jnp.concatenate(each, -1, float)[..., np.argsort(np.concatenate(self.places))]

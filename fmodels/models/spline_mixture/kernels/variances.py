"""The approximate posterior of a cluster's two variances, given readings of its curves."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions as dist

from samplers.supports import bounds, unwrap

POWERS = {"cluster_sd": 2.0, "smooth_var": 1.0}
"""The sites that set the two variances, and the power that makes each a variance."""
_LOGS_AT_ONCE = 4
_LONGEST_STEP = 4.0


class Scale(NamedTuple):
    """One of those sites, in unconstrained coordinates."""

    prior: Any
    power: float

    @classmethod
    def of(cls, site: str, prior: dist.Distribution) -> "Scale":
        first_slot = jax.tree.map(lambda x: x[0] if jnp.ndim(x) == 2 else x, unwrap(prior))
        return cls(first_slot, POWERS[site])

    @property
    def transform(self) -> Any:
        return dist.biject_to(self.prior.support)

    def free(self, value: Array) -> Array:
        low, high = bounds(self.prior.support)
        room = jnp.where(jnp.isinf(high), value, high - low)
        return self.transform.inv(
            jnp.clip(value, low + 0.02 * room * (low > 0), high - 0.02 * room)
        )

    def log_prior(self, free: Array) -> Array:
        value = self.transform(free)
        return self.prior.log_prob(value) + self.transform.log_abs_det_jacobian(free, value)

    def improve(self, free: Array, slope: Array, information: Array) -> tuple[Array, Array]:
        """A damped Newton step and its curvature, from those of the likelihood in log variance."""
        # The chain rule by hand needs no logarithm. The transform is a sigmoid or an exponential.
        value, (low, high) = self.transform(free), bounds(self.prior.support)
        room = 1 - (value - low) / (high - low)
        pace, turn = (value - low) * room, 2 * room - 1
        prior_slope = jax.grad(lambda at: self.prior.log_prob(at).sum())
        first, second = jax.jvp(prior_slope, (value,), (jnp.ones_like(value),))
        first += slope * self.power / value
        second -= (slope + information * self.power) * self.power / value**2
        gradient = first * pace + turn
        bend = second * pace**2 + first * pace * turn - 2 * room * (1 - room)
        curvature = jnp.maximum(-bend, 0.2)
        return free + gradient / (curvature + jnp.abs(gradient) / _LONGEST_STEP), curvature


class Pooled(NamedTuple):
    """Sums over a set's readings, each (..., channel, axis).

    `share` is the part of a reading's variance that grows with the cluster's own spread. Methods
    take that spread's variance relative to the typical one, and the prior's variance.
    """

    contrasts: Array
    weight: Array
    square: Array
    scatter: Array
    share: Array

    @classmethod
    def of(cls, members: Array, reading: Array, weight: Array, share: Array) -> "Pooled":
        each = (weight, weight * reading, weight * reading**2, share)
        weight, first, second, share = (jnp.tensordot(members, x, 1) for x in each)
        size, weight = members.sum(1)[:, None, None], weight + 1e-100
        scatter = jnp.maximum(second - first**2 / weight, 0.0)
        contrasts = jnp.maximum(size - 1, 0)
        return cls(contrasts, weight, (first / weight) ** 2, scatter, share / jnp.maximum(size, 1))

    def spread_ratio(self) -> Array:
        """A moment estimate of the set's sd over the typical one, which is 1 for a lone curve."""
        excess = jnp.maximum(
            (self.share * (self.scatter - self.contrasts * (1 - self.share))).sum(-1), 0
        )
        return jnp.sqrt((excess + 0.05) / ((self.contrasts * self.share**2).sum(-1) + 0.05))

    def log_evidence(self, within: Array, between: Array) -> Array:
        inflation, total = self._variances(within, between)
        squares = (self.scatter / inflation + self.square / total).sum(-1)
        logs = self.contrasts[..., 0] * sum_logs(inflation) + sum_logs(self.weight * total)
        return -0.5 * (squares + logs)

    def scores(self, within: Array, between: Array) -> dict[str, tuple[Array, Array]]:
        """The slope of the evidence in each log variance, and its expected information."""
        inflation, total = self._variances(within, between)
        own, pooled = self.share * within[..., None] / inflation, between[..., None] / total
        surprise = self.square / total - 1
        unexplained = self.scatter / inflation - self.contrasts + (1 - pooled) * surprise
        found = {
            "cluster_sd": (own * unexplained, own**2 * (self.contrasts + (1 - pooled) ** 2)),
            "smooth_var": (pooled * surprise, pooled**2),
        }
        return jax.tree.map(lambda terms: 0.5 * terms.sum(-1), found)

    def _variances(self, within: Array, between: Array) -> tuple[Array, Array]:
        inflation = self.share * within[..., None] + jnp.maximum(1 - self.share, 1e-12)
        return inflation, between[..., None] + inflation / self.weight


def sum_logs(factors: Array) -> Array:
    """The sum of logs along the last axis, with a quarter of the calls to the slow logarithm."""
    padding = [(0, 0)] * (factors.ndim - 1) + [(0, -factors.shape[-1] % _LOGS_AT_ONCE)]
    padded = jnp.pad(factors, padding, constant_values=np.float64(1))
    return jnp.log(padded.reshape(*factors.shape[:-1], -1, _LOGS_AT_ONCE).prod(-1)).sum(-1)

"""The prior of spline coefficients that are shared within local clusters."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.stats import norm
from numpyro.distributions import Distribution, constraints

from samplers.semi_markov.process import previous, transition_counts


def parent_weights(label: Array, n_slots: int) -> tuple[Array, Array]:
    """Weights (index, from, to) that average each cluster's parents, and the occupied slots."""
    linked = transition_counts(label, n_slots) > 0
    return linked / jnp.maximum(linked.sum(1, keepdims=True), 1), linked.any(1)


class ParentAutoregression(Distribution):
    """Coefficients (index, slot), each normal around a multiple of its parents' average.

    A cluster's parents are the clusters that its curves come from; at the first index the
    average is zero. An empty slot is drawn from N(`spare_mean`, `spare_sd`^2) for its index.
    That affects nothing else, but offers the sampler plausible values for new clusters.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.independent(constraints.real, 2)
    pytree_data_fields = ("label", "autoregression", "coef_var", "spare_mean", "spare_sd")

    def __init__(
        self,
        label: Array,
        n_slots: int,
        autoregression: Array,
        coef_var: Array,
        spare_mean: Any = 0.0,
        spare_sd: Any = 1.0,
    ) -> None:
        self.label = jnp.asarray(label, int)
        self.autoregression, self.coef_var = autoregression, coef_var
        self.spare_mean = jnp.broadcast_to(spare_mean, len(label))
        self.spare_sd = jnp.broadcast_to(spare_sd, len(label))
        super().__init__(event_shape=(len(label), n_slots))

    def recursion(self) -> tuple[Array, Array, Array]:
        """`links`, `offset` and `sd` in: coef[k] = coef[k - 1] @ links[k] + offset[k] + noise."""
        weights, occupied = parent_weights(self.label, self.event_shape[1])
        offset = jnp.where(occupied, 0.0, self.spare_mean[:, None])
        sd = jnp.where(occupied, jnp.sqrt(self.coef_var), self.spare_sd[:, None])
        return self.autoregression * weights, offset, sd

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        links, offset, sd = self.recursion()
        steps = jnp.moveaxis(offset + sd * jax.random.normal(key, self.shape(sample_shape)), -2, 0)

        def advance(before: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            coef = before @ inputs[0] + inputs[1]
            return coef, coef

        return jnp.moveaxis(lax.scan(advance, jnp.zeros_like(steps[0]), (links, steps))[1], 0, -2)

    def log_prob(self, value: Array) -> Array:
        links, offset, sd = self.recursion()
        parents = jnp.vectorize(previous, signature="(k,j)->(k,j)")(value)
        mean = (parents[..., None] * links).sum(-2) + offset
        return norm.logpdf(value, mean, sd).sum((-2, -1))

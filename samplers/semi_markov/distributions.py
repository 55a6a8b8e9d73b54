"""The semi-Markovian random partition model (Toto and Canale 2025) as NumPyro distributions."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln
from numpyro.distributions import Distribution, constraints

from samplers import random
from samplers.semi_markov.laws import PartitionLaw, slot_probs
from samplers.semi_markov.process import (
    cluster_sizes,
    held_units,
    partition_log_probs,
    recent_stays,
    stay_log_probs,
)


class _IndexByUnit(Distribution):
    """A distribution over one integer array (index, unit), vectorised over any leading axes."""

    arg_constraints: ClassVar[dict[str, Any]] = {}

    def _sample_one(self, key: Array) -> Array:
        raise NotImplementedError

    def _log_prob_one(self, value: Array) -> Array:
        raise NotImplementedError

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        if not sample_shape:
            return self._sample_one(key)
        draws = jax.vmap(self._sample_one)(jax.random.split(key, sample_shape).ravel())
        return draws.reshape(self.shape(sample_shape))

    def log_prob(self, value: Array) -> Array:
        return jnp.vectorize(self._log_prob_one, signature="(k,n)->()")(jnp.asarray(value, int))


class Stays(_IndexByUnit):
    """Indicators that hold units in their clusters; all zero at the first index.

    `probs[k, c]` is the chance of a one at index k after c ones in the unit's last
    `probs.shape[1] - 1` indices.
    """

    support = constraints.independent(constraints.boolean, 2)
    pytree_data_fields = ("probs",)

    def __init__(self, probs: Array, n_units: int) -> None:
        self.probs = jnp.asarray(probs, float).at[0].set(0.0)
        super().__init__(event_shape=(len(self.probs), n_units))

    @classmethod
    def independent(cls, persistence: Array, n_units: int) -> Self:
        """Independent indicators, with one probability an index."""
        return cls(jnp.asarray(persistence)[:, None], n_units)

    @classmethod
    def logistic(cls, coef: Array, order: int, n_indices: int, n_units: int) -> Self:
        """Log odds `coef[0] + coef[1] * c`, with c ones among the unit's last `order`."""
        probs = jax.nn.sigmoid(coef[0] + coef[1] * jnp.arange(min(order, n_indices) + 1))
        return cls(jnp.tile(probs, (n_indices, 1)), n_units)

    def uniforms_behind(self, key: Array, stay: Array) -> Array:
        """A draw of the uniforms from which `from_uniforms` makes `stay`."""
        recent = recent_stays(jnp.maximum(stay, 0), self.probs.shape[1] - 1)
        chance = jnp.take_along_axis(self.probs, recent, axis=1)
        share = random.open_uniform(key, stay.shape)
        return jnp.where(stay == 1, share * chance, chance + share * (1 - chance))

    def from_uniforms(self, uniforms: Array) -> Array:
        """A one wherever the uniform is under the chance that the earlier stays leave."""

        def draw(last: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            probs, uniform = inputs
            stay = (uniform < probs[last.sum(0)]).astype(jnp.int32)
            return jnp.vstack([stay, last])[:-1], stay

        none = jnp.zeros((self.probs.shape[1] - 1, self.event_shape[1]), jnp.int32)
        return lax.scan(draw, none, (self.probs, uniforms))[1]

    def _sample_one(self, key: Array) -> Array:
        return self.from_uniforms(jax.random.uniform(key, self.event_shape))

    def _log_prob_one(self, value: Array) -> Array:
        return stay_log_probs(self.probs, value).sum()


class SemiMarkovPartitions(_IndexByUnit):
    """A partition of the units at each index, given their stays.

    A one in `stay` holds its unit for `order` indices. Held units keep their grouping from the
    index before, and the others are seated around them by `law`. Each partition's clusters take
    distinct slots out of `n_slots`, uniformly at random.

    With fewer slots than units, `log_prob` is that of the unbounded prior, restricted to the
    sequences that fit, and `sample` opens no cluster once the slots are full.
    """

    pytree_data_fields = ("stay", "law")
    pytree_aux_fields = ("order", "n_slots")

    def __init__(self, stay: Array, law: PartitionLaw, order: int, n_slots: int) -> None:
        self.stay, self.law, self.order, self.n_slots = jnp.asarray(stay, int), law, order, n_slots
        super().__init__(event_shape=self.stay.shape)

    @constraints.dependent_property(is_discrete=True, event_dim=2)
    def support(self) -> constraints.Constraint:
        return constraints.independent(constraints.integer_interval(0, self.n_slots - 1), 2)

    def _sample_one(self, key: Array) -> Array:
        def seat(sizes: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            before, held, uniform = inputs
            fresh = random.categorical_at(uniform, jnp.log(slot_probs(self.law, sizes)))
            return sizes.at[fresh].add(~held), jnp.where(held, before, fresh)

        def advance(label: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            held, uniforms = inputs
            label = jnp.argsort(uniforms[n_units:]).astype(jnp.int32)[label]
            sizes = jnp.zeros(self.n_slots).at[label].add(held)
            label = lax.scan(seat, sizes, (label, held, uniforms[:n_units]))[1]
            return label, label

        n_indices, n_units = self.event_shape
        uniforms = random.open_uniform(key, (n_indices, n_units + self.n_slots))
        held = held_units(self.stay, self.order)
        return lax.scan(advance, jnp.zeros(n_units, jnp.int32), (held, uniforms))[1]

    def _log_prob_one(self, value: Array) -> Array:
        held = held_units(self.stay, self.order)
        partitions = partition_log_probs(self.law, value, held, self.n_slots)
        return partitions.sum() + slot_log_prob(value, self.n_slots)


def slot_log_prob(label: Array, n_slots: int) -> Array:
    """Log probability of the slots that the clusters occupy, given the partitions."""
    n_empty = (cluster_sizes(label, n_slots) == 0).sum(1)
    return (gammaln(n_empty + 1.0) - gammaln(n_slots + 1.0)).sum()

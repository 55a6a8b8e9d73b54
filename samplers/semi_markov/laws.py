"""Exchangeable partition laws: the replaceable piece of a semi-Markovian partition prior."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike


class PartitionLaw(Protocol):
    """An exchangeable law that keeps its form when units are left out. It must be a pytree.

    `sizes` holds cluster sizes along its last axis; a zero is an empty slot.
    """

    def log_prob(self, sizes: Array) -> Array:
        """Log probability of one partition with these cluster sizes."""
        ...

    def predictive(self, sizes: Array) -> tuple[Array, Array]:
        """Probabilities that one more unit joins each slot (0 if empty), and starts a cluster."""
        ...


class PitmanYor(NamedTuple):
    """The Pitman-Yor partition law, for `concentration > 0` and `0 <= discount < 1`."""

    concentration: ArrayLike
    discount: ArrayLike

    def log_prob(self, sizes: Array) -> Array:
        concentration, discount = (jnp.asarray(value, float) for value in self)
        occupied = sizes > 0
        rank = jnp.arange(sizes.shape[-1])
        opened = rank < occupied.sum(-1, keepdims=True)
        openings = jnp.where(opened, jnp.log(concentration + discount * rank), 0.0)
        growth = gammaln(jnp.maximum(sizes, 1) - discount) - gammaln(1 - discount)
        normaliser = gammaln(concentration + sizes.sum(-1)) - gammaln(concentration)
        return (openings + growth).sum(-1) - normaliser

    def predictive(self, sizes: Array) -> tuple[Array, Array]:
        concentration, discount = (jnp.asarray(value, float) for value in self)
        occupied = sizes > 0
        total = concentration + sizes.sum(-1)
        join = jnp.where(occupied, sizes - discount, 0.0) / total[..., None]
        return join, (concentration + discount * occupied.sum(-1)) / total


class DirichletProcess(NamedTuple):
    """The Chinese restaurant process: Pitman-Yor with no discount."""

    concentration: ArrayLike

    def log_prob(self, sizes: Array) -> Array:
        return PitmanYor(self.concentration, 0.0).log_prob(sizes)

    def predictive(self, sizes: Array) -> tuple[Array, Array]:
        return PitmanYor(self.concentration, 0.0).predictive(sizes)


def slot_probs(law: PartitionLaw, sizes: Array) -> Array:
    """The predictive over slots: the empty ones share the chance of a new cluster equally."""
    join, new = law.predictive(sizes)
    n_empty = jnp.maximum((sizes == 0).sum(-1), 1)
    return jnp.where(sizes > 0, join, (new / n_empty)[..., None])

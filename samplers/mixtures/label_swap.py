"""Exchanges two components' places, for weights that are not exchangeable."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from samplers import random
from samplers.kernel import Info, Move, OnModel, metropolis
from samplers.mixtures.label_priors import read_label_prior
from samplers.padding import count_present
from samplers.target import Target, Values


@dataclass(frozen=True)
class LabelSwap(OnModel):
    """Swaps the slot of a random unit with a nearby slot, and lets `weights` follow if named.

    Invariant: p(z, w, theta | rest), for labels z (unit,), weights w, and the sites theta in
    `by_slot` (slot, ...). The other slot is d away with probability 2^-(|d| + 1). The same unit
    and -d undo the swap, so with J from `LabelPrior.transport` it is accepted with probability

        min(1, p(z', w', theta') |J| / p(z, w, theta)).

    Source: the label-switching moves of Papaspiliopoulos and Roberts (2008).
    """

    by_slot: tuple[str, ...]
    weights: str | None
    label: str = "label"
    repeats: int = 2

    reversible = True
    auxiliary = True

    @property
    def sites(self) -> tuple[str, ...]:
        return (self.label, *filter(None, [self.weights]), *self.by_slot)

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> Move:
        prior = read_label_prior(target, values, self.label, self.weights)
        slot = jnp.arange(prior.n_slots, dtype=jnp.int32)

        def swap(moving: Values, key: Array) -> tuple[Values, Array]:
            choice_key, transport_key, accept_key = jax.random.split(key, 3)
            unit, side, reach = random.open_uniform(choice_key, (3,))
            labels = moving[self.label]
            first = labels[(unit * count_present(labels)).astype(int)]
            offset = jnp.where(side < 0.5, -1, 1) * jnp.ceil(-jnp.log2(reach)).astype(jnp.int32)
            second = jnp.where(jnp.isin(first + offset, slot), first + offset, first)
            order = jnp.where(slot == first, second, jnp.where(slot == second, first, slot))
            order = order.astype(jnp.int32)
            labels = target.where_present(order[labels], labels)
            weights, correction = prior.transport(transport_key, values | moving, labels)
            moved = {site: moving[site][order] for site in self.by_slot}
            moved |= weights | {self.label: labels}
            log_ratio = self.log_gain(target, values | moving, moved) + correction
            return metropolis(accept_key, log_ratio, moved, moving)

        moving = {site: values[site] for site in self.sites}
        moving, acceptance = jax.lax.scan(swap, moving, jax.random.split(key, self.repeats))
        return values | moving, Info(acceptance.mean())

"""Exchanges the members of two clusters beyond some place along a line, such as time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from samplers import random
from samplers.kernel import Info, Move, OnModel, metropolis
from samplers.mixtures.label_priors import read_label_prior
from samplers.target import Target, Values


@dataclass(frozen=True)
class Crossover(OnModel):
    """Where each unit sees a short stretch of two curves that meet, they may cross or only touch.

    Invariant: the target's p(z | rest), for labels z (unit,), best with the clusters' parameters
    integrated out. Two slots are picked by a uniform choice, and a unit by another. Every unit
    whose `place` (unit,) is beyond that one's goes from either slot to the other. That is its own
    reverse, so it is accepted with probability min(1, p(z') / p(z)).

    Source: the one-point crossover of Liang and Wong (2000), Evolutionary Monte Carlo.
    """

    place: Callable[[Target], Array]
    label: str = "label"

    reversible = True

    @property
    def sites(self) -> tuple[str, ...]:
        return (self.label,)

    @property
    def covered(self) -> tuple[str, ...]:
        return self.sites

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> Move:
        pick_key, accept_key = jax.random.split(key)
        labels, place = values[self.label], self.place(target)
        n_slots = read_label_prior(target, values, self.label, None).n_slots
        counts = jnp.array([n_slots, n_slots - 1, len(labels)])
        one, step, unit = (random.open_uniform(pick_key, (3,)) * counts).astype(labels.dtype)
        other = (one + 1 + step) % n_slots
        moves = (place > place[unit]) & ((labels == one) | (labels == other))
        proposed = {self.label: jnp.where(moves, one + other - labels, labels)}
        log_ratio = self.log_gain(target, values, proposed)
        moved, acceptance = metropolis(accept_key, log_ratio, proposed, {self.label: labels})
        return values | moved, Info(acceptance)

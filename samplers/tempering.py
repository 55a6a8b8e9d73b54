"""Parallel tempering, for any model: replicas of a chain at falling heats, which swap states.

Invariant: the product over replicas r of p(x_r) L(x_r)^(b_r), for the prior p, the likelihood L and
heats 1 = b_0 > b_1 > ... The first replica is the one that is reported. A sweep moves each replica
by the model's own kernels. Then neighbours r and r + 1 swap their values with probability

    min(1, (L(x_(r+1)) / L(x_r))^(b_r - b_(r+1))),

for even r in one sweep and odd r in the next. So a state keeps its direction along the ladder until
a swap fails. Warm-up spaces the heats so that all swaps fail equally often. Each replica has a
start of its own, so the first one also gains from the best of those.

Source: Geyer (1991); the alternation and the spacing are those of Syed et al. (2022).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from samplers import random
from samplers.kernel import Phase, select
from samplers.target import Target


class Replicas(NamedTuple):
    """`states` (replica, ...) at `log_heats`. `failures` (replica - 1,) sums the chance of one."""

    states: Any
    log_heats: Array
    failures: Array
    parity: Array


@dataclass(frozen=True)
class Ladder:
    """`replicas` heats, from 1 down to `lowest_heat`."""

    replicas: int
    lowest_heat: float

    def __post_init__(self) -> None:
        if self.replicas < 2 or not 0 < self.lowest_heat < 1:
            raise ValueError("A ladder needs two replicas, and a lowest_heat between 0 and 1.")

    def begin(self, states: Any) -> Replicas:
        log_heats = jnp.linspace(0, jnp.log(self.lowest_heat), self.replicas)
        return Replicas(states, log_heats, jnp.zeros(self.replicas - 1), jnp.zeros((), jnp.int32))

    def once(
        self,
        key: Array,
        target: Target,
        replicas: Replicas,
        move: Callable[[Array, Target, Any], tuple[Any, dict[str, Array]]],
        adapting: Any,
        phase: Phase,
    ) -> tuple[Replicas, dict[str, Array]]:
        """Also the first replica's statistics, and the mean chance of a swap."""
        keys, heats = jax.random.split(key, self.replicas + 1), jnp.exp(replicas.log_heats)
        heats *= target.heat

        def moved(each: tuple[Array, Array, Any]) -> tuple[Any, dict[str, Array], Array]:
            state, stats = move(each[0], target.with_heat(each[1]), each[2])
            return state, stats, target.log_likelihood(state.values)

        states, stats, fit = jax.lax.map(moved, (keys[1:], heats, replicas.states))
        chance = swap_chances(heats, fit)
        is_turn = jnp.arange(len(chance)) % 2 == replicas.parity
        swaps = 1 * (is_turn & (random.open_uniform(keys[0], chance.shape) < chance))
        order = jnp.arange(self.replicas) + jnp.pad(swaps, (0, 1)) - jnp.pad(swaps, (1, 0))
        # Each heat keeps its own step sizes.
        states = states._replace(values={site: x[order] for site, x in states.values.items()})

        failures = replicas.failures + (adapting & phase.collect) * (1 - chance)
        spaced = _evenly(replicas.log_heats, failures), 0 * failures
        ends = adapting & phase.window_end
        log_heats, failures = select(ends, spaced, (replicas.log_heats, failures))
        first = {name: each[0] for name, each in stats.items()} | {"swap_rate": chance.mean()}
        return Replicas(states, log_heats, failures, 1 - replicas.parity), first


def swap_chances(heats: Array, log_likelihoods: Array) -> Array:
    log_ratio = -jnp.diff(heats) * jnp.diff(log_likelihoods)
    return jnp.exp(jnp.minimum(jnp.nan_to_num(log_ratio, nan=-jnp.inf), 0.0))


def _evenly(log_heats: Array, failures: Array) -> Array:
    barrier = jnp.pad(jnp.cumsum(failures + 0.05 * failures.mean() + 1e-9), (1, 0))
    return jnp.interp(jnp.linspace(0, barrier[-1], len(log_heats)), barrier, log_heats)

"""Propose many units' stays together, given their labels.

The held units tie each cluster to at most one cluster at the next index. Where a cluster
divides, either part may be the held one, and no unit can swap them alone. So the proposal
picks a one-to-one matching of the clusters, then draws the units' stays to suit it.
"""

import jax
import jax.numpy as jnp
from jax import Array

from samplers.compiling import as_one_function
from samplers.hidden_markov import filter_and_sample
from samplers.padding import ABSENT
from samplers.semi_markov.memory import stay_chain
from samplers.semi_markov.process import Process, previous, transition_counts

_MATCHING_NOISE = 0.5
_UNMATCHED_GAIN = 1e-6
_TINY = 1e-300


def _hold_gains(process: Process, label: Array, uniforms: Array) -> Array:
    """About what each unit gains by being held, under a random matching of large flows."""
    counts = transition_counts(label, process.n_slots)
    scores = counts * (uniforms / (1 - uniforms)) ** _MATCHING_NOISE
    matched = jnp.zeros(counts.shape, bool)
    for _ in range(2):
        best = (scores == scores.max(1, keepdims=True)) & (scores == scores.max(2, keepdims=True))
        matched |= best & (scores > 0)
        taken = matched.any(1, keepdims=True) | matched.any(2, keepdims=True)
        scores = jnp.where(taken, 0.0, scores)
    sizes = (counts * matched).sum(1)
    join, new = process.law.predictive(sizes)
    gains = 1 / jnp.where(sizes > 1, join, new[:, None])
    gains = jnp.where(matched, gains[:, None, :], _UNMATCHED_GAIN)
    return gains[jnp.arange(len(label))[:, None], previous(label), label]


def propose_stays(
    matching_uniforms: Array,
    stay_uniforms: Array,
    process: Process,
    labels: Array,
    stay: Array,
    window: Array,
) -> tuple[Array, Array]:
    """New stays within `window`, and log q(old) - log q(new) by index.

    `labels` stacks the old and the new labels; `matching_uniforms` is shaped
    (2, index, slot, slot), and `stay_uniforms` and `window` (index, unit).
    """
    memory, stay_probs = stay_chain(process)
    n_units = stay.shape[1]
    # The old and the new state go through one pass, as twice the units.
    gains = jnp.hstack(
        list(jax.vmap(_hold_gains, (None, 0, 0))(process, labels, matching_uniforms))
    )
    current, window = jnp.tile(stay, 2) > 0, jnp.tile(window & (stay != ABSENT), 2)
    is_new = jnp.arange(2 * n_units) >= n_units

    def backward(future: Array, inputs: tuple) -> tuple[Array, tuple]:
        probs, gain, stays, free = inputs
        future *= jnp.where(memory.held[:, None], gain, 1.0)
        zero = (1 - probs[:, None]) * future[memory.successor[:, 0]] * (free | ~stays)
        one = probs[:, None] * future[memory.successor[:, 1]] * (free | stays)
        either = zero + one + _TINY
        return either / either.max(0), (one / either, stays, free)

    def forward(state: Array, kept: tuple, uniform: Array) -> tuple[Array, tuple]:
        by_state, stays, free = kept
        chance = by_state[state, jnp.arange(2 * n_units)]
        stays = jnp.where(free & is_new, uniform < chance, stays)
        state = jnp.asarray(memory.successor)[state, stays.astype(int)]
        return state, (stays, jnp.where(free, jnp.where(stays, chance, 1 - chance), 1.0))

    ones, never = jnp.ones((len(memory.held), 2 * n_units)), jnp.zeros(2 * n_units, int)
    steps, noise = (stay_probs, gains, current, window), jnp.tile(stay_uniforms, 2)
    (stays, probs), _ = as_one_function(
        lambda: filter_and_sample(backward, forward, ones, lambda _: never, steps, noise, True)
    )
    log_ratio = jnp.log(probs[:, :n_units] / probs[:, n_units:]).sum(1)
    return jnp.where(stay == ABSENT, stay, stays[:, n_units:]), log_ratio

"""Redraw one unit's labels and stays at every index at once.

Given the other units they form a hidden Markov chain, so filtering forward and sampling
backward is an exact Gibbs step. It lets a held unit change cluster over any run of indices,
which no update of a single label can do.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from samplers.compiling import as_one_function, computed_once
from samplers.hidden_markov import filter_and_sample
from samplers.kernel import select
from samplers.semi_markov.laws import slot_probs
from samplers.semi_markov.memory import LONGEST_EXACT_MEMORY, shortened_stay_probs, stay_chain
from samplers.semi_markov.process import (
    Process,
    held_units,
    previous,
    stay_log_probs,
    transition_counts,
)

_TINY = 1e-300


class Evidence(NamedTuple):
    """What the rest of the model says about one unit's path, as log potentials."""

    slot: Array  # (index, slot)
    transition: Array | None = None  # (index, from, to)


# (unit, the other units' transition counts) -> evidence
UnitEvidence = Callable[[Array, Array], Evidence]
# (unit, its labels) -> a log density of its own that the evidence leaves out
OwnExcess = Callable[[Array, Array], Array]


def _pick(weights: Array, uniform: Array) -> Array:
    # A masked sum is several times faster than cumsum on vectors this short.
    cumulative = jnp.where(np.tri(len(weights), dtype=bool), weights, 0.0).sum(1)
    return (cumulative[:-1] <= uniform * cumulative[-1]).sum(dtype=jnp.int32)


def hold_factors(process: Process, kept: Array) -> Array:
    """(index, from, to): the factor a unit gains by being held over a transition; 0 if it cannot.

    The prior divides by the law of the held units' partition, so a held unit gains one over its
    predictive probability among them. It must go where its held companions go, or if it has none,
    to a slot that no held unit enters.
    """
    arriving, leaving = kept.sum(1), kept.sum(2)
    join, new = process.law.predictive(arriving)
    gain = 1 / jnp.where(arriving > 0, join, new[:, None])
    unclaimed = (leaving == 0)[:, :, None] & (arriving == 0)[:, None, :]
    return jnp.where((kept > 0) | unclaimed, gain[:, None, :], 0.0)


def draw_unit_path(
    uniforms: Array, process: Process, counts: Array, kept: Array, evidence: Evidence
) -> tuple[Array, Array]:
    """Draw the labels and stays of a unit that joins the others.

    `counts` and `kept` are the transition counts of all the others and of the held ones.
    `uniforms` is shaped (index, 2). With a persistence order above `LONGEST_EXACT_MEMORY`
    the draw is under `shortened_stay_probs`.
    """
    return draw_and_sum_paths(uniforms, process, counts, kept, evidence)[0]


def draw_and_sum_paths(
    uniforms: Array, process: Process, counts: Array, kept: Array, evidence: Evidence
) -> tuple[tuple[Array, Array], Array]:
    """`draw_unit_path`, and the log of the total weight of all the unit's paths."""
    memory, stay_probs = stay_chain(process)
    n_states = len(memory.held)
    after = np.eye(n_states)[memory.successor]
    moves = (1 - stay_probs)[..., None] * after[:, 0] + stay_probs[..., None] * after[:, 1]
    slot_scores = evidence.slot + jnp.log(slot_probs(process.law, counts.sum(1)))
    holds = hold_factors(process, kept)

    # Each slot carries its own log scale, so that no strength of evidence can underflow.
    def forward(carry: tuple, inputs: tuple) -> tuple[tuple, tuple]:
        unscaled, scale = carry
        move, hold, slot_score, transition = inputs
        total = unscaled.sum(0) + _TINY
        scale += jnp.log(total)
        filtered = unscaled / total
        scores = scale[:, None] if transition is None else scale[:, None] + transition
        top = scores.max(0)
        link = jnp.exp(scores - top)
        moved = (move[:, :, None] * filtered[:, None, :]).sum(0)
        factor = jnp.where(memory.held[:, None, None], link * hold, link)
        ahead = (moved[:, :, None] * factor).sum(1)
        return (ahead, top + slot_score), (filtered, link, move, hold)

    def choose(weights: Array, uniform: Array) -> Array:
        slot = _pick(weights.sum(0), uniform[0])
        return jnp.stack([_pick(weights[:, slot], uniform[1]), slot])

    def backward(chosen: Array, kept: tuple, uniform: Array) -> tuple[Array, Array]:
        (state, slot), (before, link, move, hold) = chosen, kept
        column = link[:, slot if link.shape[1] > 1 else 0]
        column *= jnp.where(jnp.asarray(memory.held)[state], hold[:, slot], 1.0)
        return choose(before * move[:, state, None] * column, uniform), chosen

    def choose_last(carry: tuple) -> Array:
        last, scale = carry[0], carry[1] + jnp.log(carry[0].sum(0))
        # The step back from the first index is discarded, which frees its uniforms for the last.
        return choose(last / (last.sum(0) + _TINY) * jnp.exp(scale - scale.max()), uniforms[0])

    origin = np.zeros((n_states, process.n_slots))
    origin[0, 0] = 1.0
    start = (jnp.asarray(origin), jnp.where(origin[0] > 0, 0.0, -jnp.inf))
    steps = (moves, holds, slot_scores, evidence.transition)
    path, (last, scale) = as_one_function(
        lambda: filter_and_sample(forward, backward, start, choose_last, steps, uniforms)
    )
    total = jax.nn.logsumexp(scale + jnp.log(last.sum(0)))
    return (path[:, 1], jnp.asarray(memory.stay, jnp.int32)[path[:, 0]]), total


def own_counts(process: Process, path: Array, stays: Array) -> tuple[Array, Array]:
    """(index, from, to): the transitions of one unit, and those over which it is held."""
    cells, shape = _cells(process, path, stays), (len(path), process.n_slots, process.n_slots)
    own, held = (cells[..., None] == jnp.arange(process.n_slots**2)).reshape(2, *shape)
    return own, held


def _cells(process: Process, path: Array, stays: Array) -> Array:
    """(2, index): the same, as places in a flat (from, to). They are negative for none."""
    cell = previous(path) * process.n_slots + path
    held = held_units(stays[:, None], process.partition_order)[:, 0]
    return jnp.stack([cell, jnp.where(held, cell, -1)]).astype(jnp.int32)


def all_counts(
    process: Process, label: Array, stay: Array, present: Any = 1.0
) -> tuple[Array, ...]:
    """The sums of `own_counts` over the units, each weighted by `present`."""
    held = held_units(stay, process.partition_order)
    return tuple(transition_counts(label, process.n_slots, present * x) for x in (1.0, held))


def memory_error(process: Process, stay: Array) -> Array:
    """What `draw_unit_path` leaves out of the log probability of one unit's stays."""
    exact = stay_log_probs(process.stay_probs, stay[:, None])
    return (exact - stay_log_probs(shortened_stay_probs(process), stay[:, None])).sum()


def update_paths(
    key: Array,
    process: Process,
    label: Array,
    stay: Array,
    evidence: UnitEvidence,
    excess: Callable[[Array, Array], Array] | None = None,
    count: Array | int | None = None,
    own_excess: OwnExcess | None = None,
) -> tuple[Array, Array]:
    """Redraw every unit's path in turn, at a cost linear in units and in indices.

    `excess(label, stay)` is a log density that the evidence leaves out. It makes the cost
    quadratic, which `own_excess` does not. With either, each new path is only a proposal.
    `count` is the number of units that are not absent.
    """
    n_indices, n_units = label.shape
    shortened = process.persistence_order > LONGEST_EXACT_MEMORY
    noise = jax.random.uniform(key, (n_units, n_indices + 1, 2))
    cells = jnp.arange(process.n_slots**2, dtype=jnp.int32)

    def update(unit: Array, carry: tuple) -> tuple:
        (others, seated, state), uniforms = carry, noise[unit]
        old = jax.tree.map(lambda rows: rows[unit], state)
        # One pass over the counts puts the last unit back and takes this one out.
        joins, leaves = (
            computed_once(x)[..., None] == cells for x in (seated, _cells(process, *old))
        )
        others = [x + joins[row] - leaves[row] for row, x in enumerate(others)]
        counts, kept = (x.reshape(n_indices, process.n_slots, -1) for x in others)
        new = draw_unit_path(uniforms[1:], process, counts, kept, evidence(unit, counts))

        def placed(own: tuple[Array, Array]) -> tuple[Array, Array]:
            return jax.tree.map(lambda rows, row: rows.at[unit].set(row), state, own)

        def left_out(own: tuple[Array, Array]) -> Array | float:
            error = memory_error(process, own[1]) if shortened else 0.0
            error += own_excess(unit, own[0]) if own_excess else 0.0
            return error + excess(*(rows.T for rows in placed(own))) if excess else error

        if shortened or excess or own_excess:
            new = select(jnp.log(uniforms[0, 0]) < left_out(new) - left_out(old), new, old)
        return others, _cells(process, *new), placed(new)

    totals = [x.reshape(n_indices, -1) for x in all_counts(process, label, stay)]
    start = totals, jnp.full((2, n_indices), -1, jnp.int32), (label.T, stay.T)
    *_, (paths, stays) = lax.fori_loop(0, n_units if count is None else count, update, start)
    return paths.T, stays.T

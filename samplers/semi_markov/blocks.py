"""Redraws the paths of many units at once, in a number of steps that does not grow with them."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from samplers.kernel import select
from samplers.padding import count_present
from samplers.semi_markov.laws import slot_probs
from samplers.semi_markov.memory import LONGEST_EXACT_MEMORY
from samplers.semi_markov.paths import (
    Evidence,
    OwnExcess,
    UnitEvidence,
    all_counts,
    draw_unit_path,
    hold_factors,
    memory_error,
    own_counts,
)
from samplers.semi_markov.process import Process, held_units, previous

Paths = tuple[Array, Array]
"""Labels and stays, each (unit, index)."""


def update_blocks(
    key: Array,
    process: Process,
    label: Array,
    stay: Array,
    evidence: UnitEvidence,
    excess: Callable[[Array, Array], Array] | None,
    n_blocks: int,
    own_excess: OwnExcess | None = None,
) -> tuple[Array, Array]:
    """`paths.update_paths`, for the units dealt at random into blocks.

    Let w(x | A) be the weight of one unit's path x as it joins the units A. Each unit i of a block
    is offered a path under w(. | O), where O are all the units outside the block. The block's true
    weight is the product of w(x_i | O and the block's units before i). So with

        r(x) = prod_i w(x_i | O, x_1, ..., x_(i-1)) / w(x_i | O),

    the block's new paths are accepted together with probability min(1, r(x') / r(x)). A block is a
    fixed share of the units, so it moves each cluster's weight by about as little whatever their
    number.
    """
    n_indices, n_units = label.shape
    size, count = -(-n_units // n_blocks), count_present(label[0])

    def update(carry: tuple, inputs: tuple[Array, Array]) -> tuple[tuple, None]:
        (totals, state), (units, uniforms) = carry, inputs
        # The last blocks are filled up with units that do not exist.
        real, rows = units < count, jnp.minimum(units, count - 1)

        def counts_of(paths: Paths) -> tuple[Array, Array]:
            each = jax.vmap(own_counts, (None, 0, 0))(process, *paths)
            return jax.tree.map(lambda own: 1.0 * (own & real[:, None, None, None]), each)

        def placed(paths: Paths) -> Paths:
            places = jnp.where(real, units, n_units)
            return jax.tree.map(lambda x, new: x.at[places].set(new, mode="drop"), state, paths)

        old = jax.tree.map(lambda leaf: leaf[rows], state)
        outside: tuple[Array, Array]
        outside = jax.tree.map(lambda total, own: total - own.sum(0), totals, counts_of(old))

        def offer(unit: Array, noise: Array, present: Paths) -> Paths:
            counts, kept = outside
            new = draw_unit_path(noise[1:], process, counts, kept, evidence(unit, counts))
            if process.persistence_order <= LONGEST_EXACT_MEMORY:
                return new
            # This step is reversible by itself, so it may serve as the proposal.
            gain = memory_error(process, new[1]) - memory_error(process, present[1])
            return select(jnp.log(noise[0, 1]) < gain, new, present)

        def log_ratio(paths: Paths) -> Array:
            def weigh(unit: Array, own: Paths, others: tuple[Array, Array]) -> Array:
                return _log_weight(process, *own, *others, evidence(unit, others[0]))

            seated = jax.tree.map(lambda out, x: out + x.cumsum(0) - x, outside, counts_of(paths))
            true = jax.vmap(weigh)(rows, paths, seated)
            true += jax.vmap(own_excess)(rows, paths[0]) if own_excess else 0.0
            offered = jax.vmap(weigh, (0, 0, None))(rows, paths, outside)
            ratio = jnp.where(real, true - offered, 0.0).sum()
            return ratio + excess(*(x.T for x in placed(paths))) if excess else ratio

        new = jax.vmap(offer)(rows, uniforms, old)
        accepted = jnp.log(uniforms[0, 0, 0]) < log_ratio(new) - log_ratio(old)
        new = select(accepted, new, old)
        totals = jax.tree.map(lambda out, own: out + own.sum(0), outside, counts_of(new))
        return (totals, placed(new)), None

    deal_key, noise_key = jax.random.split(key)
    order = jax.random.uniform(deal_key, (n_units,)).argsort()
    blocks = jnp.pad(order, (0, size * n_blocks - n_units), constant_values=n_units)
    noise = jax.random.uniform(noise_key, (n_blocks, size, n_indices + 1, 2))
    start = all_counts(process, label, stay), (label.T, stay.T)
    (_, (paths, stays)), _ = lax.scan(update, start, (blocks.reshape(size, -1).T, noise))
    return paths.T, stays.T


def _log_weight(
    process: Process, path: Array, stays: Array, counts: Array, kept: Array, evidence: Evidence
) -> Array:
    """Of one unit's path as it joins the others, less the chance of its stays."""
    index, held = jnp.arange(len(path)), held_units(stays[:, None], process.partition_order)[:, 0]
    taken = index, previous(path), path
    scores = (evidence.slot + jnp.log(slot_probs(process.law, counts.sum(1))))[index, path]
    scores += jnp.where(held, jnp.log(hold_factors(process, kept)[taken]), 0.0)
    return (scores if evidence.transition is None else scores + evidence.transition[taken]).sum()

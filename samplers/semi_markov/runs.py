"""Metropolis moves of many units over runs of indices: split-merge, and swapping who is held."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from samplers import random
from samplers.padding import count_present
from samplers.semi_markov.holds import propose_stays
from samplers.semi_markov.process import Process, transition_counts
from samplers.semi_markov.split_merge import Guide, propose_regrouping
from samplers.semi_markov.tiles import draw_tiles


class Clustering(NamedTuple):
    label: Array
    stay: Array
    parameters: Any  # a pytree of arrays shaped (index, slot)


# (key, parameters, old and new labels stacked, touched slots, indices that may be refitted)
#   -> (parameters for the new labels, log ratio of density over proposal density by index)
Refit = Callable[[Array, Any, Array, Array, Array], tuple[Any, Array]]


def _uniforms(key: Array, *shapes: tuple[int, ...]) -> list[Array]:
    # One call to the generator compiles much faster than one an array.
    sizes = [math.prod(shape) for shape in shapes]
    flat = jax.random.uniform(key, (sum(sizes),), minval=1e-300)
    starts = [sum(sizes[:i]) for i in range(len(sizes))]
    return [
        flat[start : start + size].reshape(shape)
        for start, size, shape in zip(starts, sizes, shapes, strict=True)
    ]


def _turning_point(uniform: Array, label: Array, n_slots: int) -> Array:
    """An index, by how many units leave or join the bulk of their cluster on entering it."""
    counts = transition_counts(label, n_slots)
    steady = jnp.minimum(counts.max(1).sum(1), counts.max(2).sum(1))
    movers = (count_present(label[0]) - steady).at[0].set(0)
    return random.categorical_at(uniform, jnp.log(movers + 0.1))


def move_runs(
    key: Array,
    process: Process,
    state: Clustering,
    regroup: Array,
    guide: Guide,
    refit: Refit,
    reach: int,
    aimed: Array | bool = False,
) -> tuple[Clustering, Array, Array]:
    """One proposal in every tile; returns the state and the numbers accepted and tried.

    Every proposal redraws some units' stays around its run. With `regroup` it also splits or merges
    clusters over the run, and `refit` proposes their parameters. An `aimed` round redraws all
    units' stays where the groups change. It reads the labels, so it may not also regroup.
    """
    n_indices, n_units = state.label.shape
    n_slots = process.n_slots
    n_tiles = len(draw_tiles(jnp.zeros(3), process, reach).ids)
    key, refit_key = jax.random.split(key)
    tiling, anchors, sides, slots, matchings, stays, thresholds = _uniforms(
        key,
        (3,),
        (4, n_tiles),
        (n_tiles, n_units),
        (n_indices, n_slots),
        (2, n_indices, n_slots, n_slots),
        (n_indices, n_units),
        (n_tiles,),
    )
    aim = jnp.where(aimed, _turning_point(tiling[0], state.label, n_slots), -1)
    tiles = draw_tiles(tiling, process, reach, aim)

    def split_or_merge() -> tuple:
        new = propose_regrouping(anchors, sides, slots, tiles, state.label, guide)
        labels = jnp.stack([state.label, new.label])
        parameters, log_ratio = refit(refit_key, state.parameters, labels, new.touched, tiles.refit)
        log_ratio = new.log_ratio + tiles.total(log_ratio)
        return new.label, parameters, new.members, log_ratio, new.possible

    def keep_groups() -> tuple:
        anchor = (anchors[0] * count_present(state.label[0])).astype(int)[tiles.tile, None]
        company = state.label == jnp.take_along_axis(state.label, anchor, 1)
        members = tiles.any((company | aimed) & (tiles.run | tiles.border)[:, None])
        return state.label, state.parameters, members, jnp.zeros(n_tiles), members.any(1)

    label, parameters, members, log_ratio, possible = lax.cond(regroup, split_or_merge, keep_groups)
    labels = jnp.stack([state.label, label])
    window = tiles.restay[:, None] & members[tiles.tile]
    stay, stay_ratio = propose_stays(matchings, stays, process, labels, state.stay, window)
    before, after = jax.vmap(process.log_prob_by_index)(labels, jnp.stack([state.stay, stay]))
    accept = possible & (jnp.log(thresholds) < log_ratio + tiles.total(after - before + stay_ratio))
    state = jax.tree.map(
        lambda new, old: jnp.where(accept[tiles.tile, None], new, old),
        Clustering(label, stay, parameters),
        state,
    )
    return state, accept.sum(), possible.sum()

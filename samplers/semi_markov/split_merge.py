"""Propose to split one cluster in two, or to merge two, at every index of a run."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from samplers import random
from samplers.anchors import launch, log_sides
from samplers.padding import count_present
from samplers.semi_markov.process import cluster_sizes
from samplers.semi_markov.tiles import Tiles

_NEAR = 8.0  # a squared distance, in standard errors
_REFINEMENTS = 3
_LARGEST_LOG_ODDS = 8.0


class Guide(NamedTuple):
    """Rough positions of the units, (index, unit), that steer a split.

    They affect only the acceptance rate, and must not depend on what the move changes.
    """

    position: Array
    precision: Array


class Regrouping(NamedTuple):
    label: Array
    touched: Array  # (index, slot): the slots whose members change
    members: Array  # (tile, unit): the units of those slots
    log_ratio: Array  # (tile,): log q(back) - log q(forth)
    possible: Array  # (tile,)


def _pick_anchors(uniforms: Array, tiles: Tiles, guide: Guide, n_units: Array) -> Array:
    """Two units for each tile. Close pairs are favoured: far ones would hardly ever merge."""
    unit, first = jnp.arange(guide.position.shape[1]), (uniforms[0] * n_units).astype(int)
    position, precision = (jnp.take_along_axis(x, first[tiles.tile, None], 1) for x in guide)
    joint = precision * guide.precision / (precision + guide.precision + 1e-300)
    squares = tiles.total(tiles.run[:, None] * joint * (guide.position - position) ** 2)
    closeness = -jnp.log(_NEAR + squares / jnp.maximum(tiles.total(tiles.run), 1)[:, None])
    closeness = jnp.where((first[:, None] == unit) | (unit >= n_units), -jnp.inf, closeness)
    return jnp.stack([first, random.categorical_at(uniforms[1], closeness)])


def _side_log_odds(
    tiles: Tiles, anchors: Array, involved: Array, label: Array, guide: Guide, n_slots: int
) -> Array:
    """Log odds, (tile, unit), of following the second anchor rather than the first.

    A few rounds of soft two-means on the guide within the run and on the labels beside it.
    It reads only what the merged and the split state share.
    """
    others = tiles.any(involved) & ~anchors.any(0)
    precision = guide.precision * involved

    def score(weight: Array) -> Array:
        by_index, size = weight[tiles.tile], weight.sum(1, keepdims=True)
        mass = (by_index * precision).sum(1, keepdims=True) + 1e-12
        centre = (by_index * precision * guide.position).sum(1, keepdims=True) / mass
        spread = 1 + precision / mass
        within = -0.5 * (precision * (guide.position - centre) ** 2 / spread + jnp.log(spread))
        company = jnp.take_along_axis(cluster_sizes(label, n_slots, by_index), label, 1)
        beside = jnp.log((company - by_index + 0.2) / (size[tiles.tile] - by_index + 1))
        return tiles.total(within + jnp.where(tiles.border[:, None], beside, 0.0)) + jnp.log(size)

    return -launch(jax.vmap(score), anchors, others, _REFINEMENTS, _LARGEST_LOG_ODDS)


def propose_regrouping(
    tile_uniforms: Array,
    side_uniforms: Array,
    slot_uniforms: Array,
    tiles: Tiles,
    label: Array,
    guide: Guide,
) -> Regrouping:
    """Pick two units a tile: split if they share a cluster all along its run, merge if nowhere.

    The uniforms are shaped (4, tile), (tile, unit) and (index, slot). The ratio is between
    partitions: the chance of the slot that a split fills cancels against the prior on slots.
    """
    n_units, n_slots = label.shape[1], slot_uniforms.shape[1]
    pair = _pick_anchors(tile_uniforms, tiles, guide, count_present(label[0]))
    anchors = pair[..., None] == jnp.arange(n_units)
    home, away = label[jnp.arange(len(label)), pair[:, tiles.tile]][..., None]

    run = tiles.run[:, None]
    at_home, at_away = run & (label == home), run & (label == away)
    involved = at_home | at_away
    empty = cluster_sizes(label, n_slots) == 0
    splits = ~tiles.any(tiles.run & ((home != away)[:, 0] | ~empty.any(1)))
    # A split sends each unit one way for the whole run, so only such states can merge.
    was_away = tiles.any(at_away)
    merges = ~(tiles.any(at_home) & was_away).any(1)

    log_odds = _side_log_odds(tiles, anchors, involved, label, guide, n_slots)
    others = tiles.any(involved) & ~anchors.any(0)
    # Half of the splits ignore the guide. They are what lets a cluster that was divided at
    # random merge again, since a guided split would never have produced it.
    blind, share = tile_uniforms[2:, :, None]
    chance = jnp.where(blind < 0.5, share, jax.nn.sigmoid(log_odds))
    leaves = anchors[1] | (others & (side_uniforms < chance))
    leaves = jnp.where(splits[:, None], leaves, was_away)
    log_guided = log_sides(log_odds, leaves, others)
    going, staying = (others & leaves).sum(1), (others & ~leaves).sum(1)
    log_blind = gammaln(going + 1.0) + gammaln(staying + 1.0) - gammaln(going + staying + 2.0)
    log_split = jnp.logaddexp(log_guided, log_blind) - jnp.log(2.0)

    possible = (splits | merges) & tiles.any(tiles.run) & (n_units > 1)
    active = run & possible[tiles.tile, None]
    splitting = splits[tiles.tile, None]
    spare = jnp.argmax(empty + slot_uniforms, 1)[:, None].astype(label.dtype)
    moving = active & involved & leaves[tiles.tile]
    slots = jnp.arange(n_slots)
    return Regrouping(
        label=jnp.where(moving, jnp.where(splitting, spare, home), label),
        touched=active & ((slots == home) | (slots == jnp.where(splitting, spare, away))),
        members=tiles.any(involved),
        log_ratio=jnp.where(splits, -log_split, log_split),
        possible=possible,
    )

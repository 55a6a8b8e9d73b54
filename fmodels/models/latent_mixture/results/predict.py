"""The clusters and the leading scores of new curves."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fmodels.components import Projection
from fmodels.models.latent_mixture.kernels.scores import ScorePosterior
from samplers import linalg, random
from samplers.compiling import evaluate

_BURN_IN = 20


class ClusterDraws(NamedTuple):
    """Posterior draws along the first axis. `log_weights` is (draw, curve, slot).

    `view` says which of the projections that go with them each draw is of.
    """

    cluster_mean: Any
    cluster_root: Any
    log_weights: Any
    view: Any


def place_curves(
    views: Projection, draws: ClusterDraws, tail_df: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each draw and new curve: the slots' probabilities, its scores and its noise scale.

    Each curve's own parameters make one Gibbs sweep for each draw, from where the last one ended.
    """
    return evaluate(_place, None, views, draws, tail_df, random.seed_from(rng))


def _place(
    _: None, views: Projection, draws: ClusterDraws, tail_df: Array, seed: Array
) -> tuple[Array, Array, Array]:
    n_curves, n_scores = views.centre.shape[1:]
    shapes = (tail_df + jnp.stack([jnp.full(n_curves, n_scores), views.count[0]])) / 2

    def gibbs(scales: Array, inputs: tuple[ClusterDraws, Array]) -> tuple[Array, Any]:
        (means, roots, log_weights, view), key = inputs
        projection = views.pick(view)
        label_key, score_key, scale_key = jax.random.split(key, 3)
        spread, noise_var = scales

        def given(mean: Array, root: Array) -> ScorePosterior:
            mean, root = mean * jnp.ones((n_curves, 1)), jnp.sqrt(spread)[:, None, None] * root
            return ScorePosterior.of(projection, 1 / noise_var, mean, root)

        logits = log_weights + jax.vmap(lambda *slot: given(*slot).log_evidence)(means, roots).T
        label = random.categorical(label_key, logits)
        score = given(means[label], roots[label]).draw(score_key)
        distance = (linalg.solve_vector(roots[label], score - means[label]) ** 2).sum(1)
        squares = jnp.stack([distance, projection.misfit(score)])
        scales = random.inverse_gamma(scale_key, shapes, (tail_df + squares) / 2)
        return scales, (jax.nn.softmax(logits), score, scales[1])

    order = np.concatenate([np.zeros(_BURN_IN, int), np.arange(len(draws.log_weights))])
    keys = jax.random.split(random.key_of(seed), len(order))
    inputs = jax.tree.map(lambda leaf: leaf[order], draws), keys
    found = jax.lax.scan(gibbs, jnp.ones((2, n_curves)), inputs)[1]
    return jax.tree.map(lambda leaf: leaf[_BURN_IN:], found)

"""The density of a new curve: exact given its noise, which is integrated by importance sampling.

What a curve's least-squares spline leaves over says nearly all there is about its noise. So the
proposals are the noise's prior, updated by those residuals, or by a share of them.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions as dist

from fmodels.models.spline_mixture.inputs import Constants, MixtureData
from fmodels.models.spline_mixture.kernels.evidence import Hierarchy
from fmodels.models.spline_mixture.kernels.likelihood import Likelihood, is_ragged
from fmodels.models.spline_mixture.kernels.noise import noise_log_likelihood
from fmodels.models.spline_mixture.results.predict import ClusterDraws
from samplers import random

_SHARES = np.array([1, 1, 1, 1 / 4])
_RAGGED_SHARES = np.array([1, 1 / 4, 1 / 16, 1 / 64])
"""Channels that are seen at different times say less of their correlation than it seems."""


def log_densities(
    _: None,
    data: MixtureData,
    settings: Constants,
    draws: ClusterDraws,
    log_weights: Array,
    seed: Array,
) -> Array:
    """(draw, curve)."""
    rotation, _, estimate, _ = data.projection
    best = (rotation @ estimate[..., None])[..., 0]

    def given_draw(inputs: tuple[ClusterDraws, Array, Array]) -> Array:
        draw, log_weight, key = inputs

        def given_noise(noise: Array) -> Array:
            likelihood, level_sd = Likelihood.of(data, noise), jnp.sqrt(draw.intercept_var)

            def in_slot(slot: tuple[Array, Array]) -> Array:
                hierarchy = Hierarchy.of(likelihood, slot[1], draw.intercept_mean, level_sd)
                return hierarchy.potential.at(jnp.broadcast_to(slot[0], estimate.shape))

            by_slot = jax.lax.map(in_slot, (draw.cluster_coef, draw.cluster_sd)).T
            peak = noise_log_likelihood(data, best, noise) - likelihood.at(best)
            return peak + jax.nn.logsumexp(log_weight + by_slot, axis=1)

        noise, log_ratio = _proposed_noise(key, data, settings)
        terms = jax.lax.map(given_noise, noise) + log_ratio
        return jax.nn.logsumexp(terms, axis=0) - np.log(len(noise))

    keys = jax.random.split(random.key_of(seed), len(log_weights))
    return jax.lax.map(given_draw, (draws, log_weights, keys))


def _proposed_noise(key: Array, data: MixtureData, settings: Constants) -> tuple[Array, Array]:
    """One draw (proposal, curve, ...) from each proposal; the log of the prior over their mix."""
    _, strength, _, scatter = data.projection
    spare = jnp.maximum(data.observed.sum(1) - (strength > 0).sum(2), 0)
    shares = _RAGGED_SHARES if settings.correlated and is_ragged(data) else _SHARES

    def law(share: np.ndarray) -> dist.Distribution:
        if not settings.correlated:
            squares = share[:, None, None] * jnp.diagonal(scatter, axis1=1, axis2=2)
            shape = 1 + share[:, None, None] * spare / 2
            return dist.InverseGamma(shape, settings.noise_scale + squares / 2).to_event(1)
        fewest = spare.min(1)
        shrink = jnp.sqrt(fewest[:, None] / jnp.maximum(spare, 1))
        products = share[:, None, None, None] * shrink[..., None] * scatter * shrink[:, None]
        df = (settings.noise_df or scatter.shape[1] + 1) + share[:, None] * fewest
        return dist.InverseWishart(df, jnp.diag(2 * settings.noise_scale) + products)

    noise = law(shares).sample(key)
    each = jax.vmap(law(np.append(shares, 0)).log_prob)(noise)
    return noise, each[:, -1] - jax.nn.logsumexp(each[:, :-1], axis=1) + np.log(len(shares))

"""New curves under the fitted clusters."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fmodels.models.spline_mixture.inputs import MixtureData
from fmodels.models.spline_mixture.kernels.evidence import Hierarchy
from fmodels.models.spline_mixture.kernels.likelihood import Likelihood
from fmodels.models.spline_mixture.kernels.noise import noise_log_likelihood
from samplers import random
from samplers.compiling import evaluate

_NOISE_CHOICES = 64
_BURN_IN = 20


class ClusterDraws(NamedTuple):
    """Posterior draws along the first axis. `noise` is that of the fitted curves."""

    cluster_coef: Any
    cluster_sd: Any
    intercept_mean: Any
    intercept_var: Any
    noise: Any


def complete(
    data: MixtureData, draws: ClusterDraws, log_weights: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each draw and new curve: slot probabilities, total coefficients and noise sds.

    A new curve's noise is taken to be like that of some fitted curve, weighted by how well it
    fits. That uses what the fit learnt about noise, which the fixed prior would not.
    """
    choices = rng.permutation(draws.noise.shape[1])[:_NOISE_CHOICES]
    draws = draws._replace(noise=draws.noise[:, choices])
    return evaluate(_complete, None, data, draws, log_weights, random.seed_from(rng))


def _complete(
    _: None, data: MixtureData, draws: ClusterDraws, log_weights: Array, seed: Array
) -> tuple[Array, Array, Array]:
    n_curves = len(data.values)

    def gibbs(choice: Array, inputs: tuple[ClusterDraws, Array, Array]) -> tuple[Array, Any]:
        draw, log_weight, key = inputs
        uniform_key, normal_key = jax.random.split(key)
        uniform = random.open_uniform(uniform_key, (2, n_curves))
        likelihood = Likelihood.of(data, draw.noise[choice])

        def given(spread: Array) -> Hierarchy:
            return Hierarchy.of(
                likelihood, spread, draw.intercept_mean, jnp.sqrt(draw.intercept_var)
            )

        def evidence(slot: tuple[Array, Array]) -> Array:
            return given(slot[1]).potential.at(
                jnp.broadcast_to(slot[0], data.projection.estimate.shape)
            )

        logits = log_weight + jax.lax.map(evidence, (draw.cluster_coef, draw.cluster_sd)).T
        label = random.categorical_at(uniform[0], logits)
        mean = draw.cluster_coef[label]
        normal = jax.random.normal(normal_key, (*mean.shape[:2], mean.shape[2] + 1))
        intercept, coef = given(draw.cluster_sd[label]).unwhiten(
            mean, normal[..., 0], normal[..., 1:]
        )
        total = coef + intercept[..., None]
        fits = jax.lax.map(lambda noise: noise_log_likelihood(data, total, noise[None]), draw.noise)
        choice = random.categorical_at(uniform[1], fits.T)
        noise = draw.noise[choice]
        variance = noise if noise.ndim == 2 else jnp.diagonal(noise, axis1=1, axis2=2)
        return choice, (jax.nn.softmax(logits), total, jnp.sqrt(variance))

    # The choice of noise is carried from draw to draw, so only the first few need to be repeated.
    count = len(log_weights)
    order = np.concatenate([np.zeros(_BURN_IN, int), np.arange(count)])
    keys = jax.random.split(random.key_of(seed), len(order))
    inputs: Any = (*jax.tree.map(lambda leaf: leaf[order], (draws, log_weights)), keys)
    found = jax.lax.scan(gibbs, jnp.zeros(n_curves, jnp.int32), inputs)[1]
    return jax.tree.map(lambda leaf: leaf[_BURN_IN:], found)

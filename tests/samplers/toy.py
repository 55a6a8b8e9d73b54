"""A small model whose posterior is known, for testing the engine alone."""

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist

from samplers import GaussianDraw, InverseGammaDraw, Recipe, Target

Y = np.array([0.4, 1.9, 1.2, 2.6, 0.9, 1.5])
RECIPE = Recipe([GaussianDraw("mean"), InverseGammaDraw("variance")])


def normal(y):
    mean = numpyro.sample("mean", dist.Normal(0.0, 2.0))
    variance = numpyro.sample("variance", dist.InverseGamma(3.0, 2.0))
    with numpyro.plate("unit", len(y)):
        numpyro.sample("y", dist.Normal(mean, jnp.sqrt(variance)), obs=y)


def target(y=Y, **overrides):
    return Target.create(normal, y, **overrides)


def posterior_means(log_extra=lambda mean, variance: 0.0):
    """By quadrature, with `log_extra` added to the log density."""
    mean, variance = np.meshgrid(np.linspace(-4, 6, 801), np.linspace(0.01, 20, 2000))
    log_density = -(mean**2) / 8 - 4 * np.log(variance) - 2 / variance + log_extra(mean, variance)
    log_density -= sum((y - mean) ** 2 / (2 * variance) + np.log(variance) / 2 for y in Y)
    weight = np.exp(log_density - log_density.max())
    return np.average(mean, weights=weight), np.average(variance, weights=weight)

"""Turns a model's rough starting values into states of the target as edited."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from samplers import linalg
from samplers.compiling import evaluate
from samplers.supports import bounds, from_free, is_covariance, to_free
from samplers.target import Target, Values

Start = Callable[[np.random.Generator], Mapping[str, Any]]
"""Random starting values for some or all of the latent sites."""


def starts_of_members(
    target: Target, start: Start | None, rng: np.random.Generator
) -> list[Values]:
    """One state, or one for each member of a pool. A start with `members` has one for each."""
    count = 1 if target.pool is None else int(target.pool.count)
    starts = getattr(start, "members", ()) or [start] * count
    return [start_state(target.member(index), starts[index], rng) for index in range(count)]


def start_state(
    target: Target, start: Start | None, rng: np.random.Generator, jitter: float = 0.0
) -> Values:
    """A state inside the support, moved by noise of size `jitter` in unconstrained coordinates.

    A site that `start` leaves out, or puts outside its prior's support, starts at random.
    """
    given = start(rng) if start else {}
    guesses, noise = {}, {}
    for site in map(target.structure.__getitem__, target.structure.latent):
        guess = np.asarray(given.get(site.name, np.nan), float)
        guess = target.padding.widened(site.name, guess) if target.padding else guess
        if guess.shape not in (site.shape, ()):
            guess = np.asarray(np.nan)
        guesses[site.name] = np.broadcast_to(guess, site.shape)
        noise[site.name] = np.asarray(
            rng.uniform(-1, 1, site.shape if site.discrete else site.free_shape)
        )
    values = evaluate(_settle, None, target, guesses, noise, float(jitter), quick=True)
    return target.padding.marked(values) if target.padding else values


def _settle(_: None, target: Target, guesses: Values, noise: Values, jitter: Array) -> Values:
    def choose(message: dict[str, Any]) -> Array:
        name, support = message["name"], message["fn"].support
        guess = guesses[name]
        if support.is_discrete:
            low, high = bounds(support)
            low = jnp.where(jnp.isinf(low), 0, low)
            span = jnp.where(jnp.isinf(high), 2, high - low + 1)
            anywhere = low + jnp.floor((noise[name] + 1) / 2 * span)
            return jnp.where((guess >= low) & (guess <= high), guess, anywhere).astype(jnp.int32)
        free = to_free(support, guess)
        low, high = bounds(support)
        usable = jnp.isfinite(free)
        if free.shape == guess.shape:
            usable &= (guess > low) & (guess < high)
        if is_covariance(support):
            settled = from_free(support, jnp.where(usable, free, noise[name]))[0]
            return jnp.where(jitter > 0, _stretched(settled, jitter * noise[name]), settled)
        return from_free(support, jnp.where(usable, free + jitter * noise[name], noise[name]))[0]

    trace = target.trace({}, choose)
    return {name: trace[name]["value"] for name in target.structure.names("latent", "fixed")}


def _stretched(covariance: Array, noise: Array) -> Array:
    """The covariance with its size and its axes moved, by amounts relative to its own.

    Noise on its Cholesky factor would make it nearly singular, and rounding would then fail exact
    kernels in the plan's check.
    """
    factor = linalg.cholesky(covariance)
    turn = from_free(constraints.positive_definite, noise / covariance.shape[-1])[0]
    return jnp.exp(2 * noise[..., -1:, None]) * (factor @ turn @ factor.mT)

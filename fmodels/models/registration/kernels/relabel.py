"""A joint move of each curve's label and warp."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import distributions as dist

from fmodels.models.registration import warping
from fmodels.models.registration.kernels import priors
from fmodels.models.registration.kernels.amplitude import CurveMove, fit_curves
from samplers import random
from samplers.errors import Unsupported
from samplers.kernel import Info, metropolis, select
from samplers.supports import unwrap
from samplers.target import Target, Values

_PIECES = 32


@dataclass(frozen=True)
class LabelAndWarp(CurveMove):
    """Offers each curve another template, with its warp carried over to that template's clock.

    A warp that suits one template misplaces the peaks of any other, so a label cannot move alone.
    Each template is given a clock that runs with its arc length. Templates of like shape reach
    like features at the same clock time, whatever their phase, so the move keeps each knot's clock
    time. The clocks depend on the templates alone, which makes the move its own inverse.
    """

    @property
    def moved(self) -> tuple[str, ...]:
        return ("label", "warp")

    @property
    def covered(self) -> tuple[str, ...]:
        return ("label",)

    def log_prior_of_moved(self, target: Target, values: Values) -> Array:
        own = _at(_log_weights(target, values), values["label"])
        return own + super().log_prior_of_moved(target, values)

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> tuple[Values, Info]:
        choice_key, accept_key, redraw_key = jax.random.split(key, 3)
        label, even = values["label"], jnp.linspace(0, 1, _PIECES + 1)
        uniform = random.open_uniform(choice_key, (len(label) + 1,))
        polynomials = warping.polynomials(target.args[1].pieces, values["cluster_coef"])
        templates = jax.vmap(warping.evaluate, (0, None))(polynomials, even)
        # Often close to pure arc length, but now and then close to keeping the warp as it is.
        clocks = _clocks(templates, flatness=0.05 * 400 ** (uniform[-1] ** 3))
        affinity = _log_affinity(templates, clocks, target.value("noise_var", values))

        log_weights = _log_weights(target, values)
        offers = jax.nn.log_softmax(log_weights + affinity[label])
        other = random.categorical_at(uniform[:-1], offers)
        offers_back = jax.nn.log_softmax(log_weights + affinity[other])
        on_clock, there = warping.compose(values["warp"], even, clocks[label])
        warp, back = warping.compose(on_clock, clocks[other], even)

        prior = priors.amplitude_normals(target, values)
        states = [{"label": label, "warp": values["warp"]}, {"label": other, "warp": warp}]
        fits = [fit_curves(target, values | state, prior) for state in states]
        old, new = (
            fit.log_marginal.sum(1) + self.log_prior_of_moved(target, values | state)
            for fit, state in zip(fits, states, strict=True)
        )
        log_ratio = new - old + there + back + _at(offers_back, label) - _at(offers, other)
        log_ratio = jnp.where((warp > 0).all(1), log_ratio, -jnp.inf)
        moved, acceptance = metropolis(accept_key, log_ratio, states[1], states[0])
        changed = (moved["label"] != label)[:, None]
        fit = jax.tree.map(lambda kept, taken: jnp.where(changed, taken, kept), *fits)
        return self.redraw(redraw_key, target, values, values | moved, prior, fit), Info(acceptance)


def _at(table: Array, column: Array) -> Array:
    return jnp.take_along_axis(table, column[:, None], axis=1)[:, 0]


def _log_weights(target: Target, values: Values) -> Array:
    prior = unwrap(target.distribution("label", values))
    if not isinstance(prior, dist.CategoricalProbs | dist.CategoricalLogits):
        raise Unsupported("the prior of 'label' is not categorical")
    shape = (len(values["label"]), len(values["cluster_coef"]))
    return jnp.broadcast_to(jnp.log(prior.probs), shape)


def _clocks(templates: Array, flatness: Array) -> Array:
    """Each template's share of arc length by node; `flatness` weighs time against height."""
    rise = (jnp.diff(templates, axis=1) ** 2).sum(-1) + 1e-12
    length = jnp.cumsum(jnp.sqrt(rise + flatness**2 * rise.mean(1, keepdims=True)), axis=1)
    return jnp.pad(length / length[:, -1:], ((0, 0), (1, 0)))


def _log_affinity(templates: Array, clocks: Array, noise_var: Array) -> Array:
    """Favours templates that look alike on their own clocks. A template never offers itself."""
    ticks = jnp.linspace(0, 1, _PIECES // 2 + 1)[:, None]
    passed = jnp.clip((ticks - clocks[:, None, :-1]) / jnp.diff(clocks)[:, None], 0, 1)
    heights = passed @ jnp.diff(templates, axis=1)
    distance = ((heights[:, None] - heights).var(2) / noise_var).sum(-1)
    return select(jnp.eye(len(templates), dtype=bool), -jnp.inf, -2 * jnp.log1p(distance))

"""Moves along the ridges between a template's level and size and its curves' shifts and scales."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from fmodels.models.registration.kernels import priors
from fmodels.models.registration.kernels.templates import membership
from samplers import Info, Kernel, Target, Values, random
from samplers.kernel import Move, select

_REPEATS = 4


@dataclass(frozen=True)
class CommonAmplitude(Kernel):
    """Raises and stretches a template, and undoes that in its curves' shifts and scales.

    Invariant: p(cluster_coef, scale, shift | rest), of shapes (cluster, channel, basis) and (curve,
    channel). Each cluster and channel draws a Gaussian (u, r), and proposes

        coef' = e^u coef + e^(u/2) r,   scale' = e^-u scale,   shift' = shift - e^(-u/2) r scale.

    The likelihood stays as it is. So with n curves and Q splines, the move is accepted with
    probability min(1, prior ratio * e^((Q - n) u)).

    Source: a group move (Liu and Sabatti 2000).
    """

    amplitudes: tuple[str, ...]
    decades: int = 0
    """Steps shrink at random by up to this many powers of ten, for curves pressed on a bound."""

    auxiliary = True

    @property
    def sites(self) -> tuple[str, ...]:
        return ("cluster_coef", *self.amplitudes)

    def log_density(self, target: Target, values: Values) -> Array:
        priors.require_unrelated(target, self.sites, self.sites)
        return self._log_priors(target, values).sum()

    def probe(self, target: Target, values: Values, other: Values) -> Values:
        by = 0.3 * jnp.sin(1e3 * jnp.moveaxis(other["cluster_coef"][..., :2], -1, 0))
        return values | self._move(target, values, by * (self._step_sizes(target, values) > 0))

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> Move:
        label, sizes = values["label"], self._step_sizes(target, values)
        step_key, accept_key = jax.random.split(key)
        shape = (_REPEATS * (1 + self.decades), *sizes.shape)
        steps = sizes * jax.random.normal(step_key, shape)
        if self.decades:
            steps /= 10 ** (self.decades * jax.random.uniform(jax.random.fold_in(key, 0), shape))
        thresholds = jnp.log(random.open_uniform(accept_key, steps[:, 0].shape))
        stretched = values["cluster_coef"].shape[-1] - membership(values).sum(1, keepdims=True)

        def walk(state: tuple[Values, Array], noise: tuple[Array, Array]) -> tuple[Any, Array]:
            (current, density), (by, threshold) = state, noise
            moved = self._move(target, values | current, by)
            proposed = self._log_priors(target, values | moved)
            accepted = threshold < proposed - density + stretched * by[0]
            kept = {
                site: select(
                    accepted[label] if site in self.amplitudes else accepted, new, current[site]
                )
                for site, new in moved.items()
            }
            return (kept, jnp.where(accepted, proposed, density)), accepted

        start = {site: values[site] for site in self.sites}, self._log_priors(target, values)
        (moved, _), accepted = jax.lax.scan(walk, start, (steps, thresholds))
        return values | moved, Info(target.mean_of_present(accepted.mean(0)[label]))

    def _step_sizes(self, target: Target, values: Values) -> Array:
        """For the log stretch and the rise: (2, cluster, channel), and zero for a fixed site."""
        sd = priors.amplitude_normals(target, values).sd
        precision = membership(values) @ jnp.where(sd > 0, sd, 1.0) ** -2
        return 1.7 * (sd > 0).all(1, keepdims=True) / jnp.sqrt(precision + 1)

    def _move(self, target: Target, values: Values, by: Array) -> Values:
        """Half the stretch, the rise, then the other half, so that `-by` undoes `by`."""
        half, rise, label = jnp.exp(by[0] / 2), by[1], values["label"]
        scale = target.value("scale", values) / half[label]
        coef = values["cluster_coef"] * half[..., None] + rise[..., None]
        moved = {
            "cluster_coef": coef * half[..., None],
            "scale": scale / half[label],
            "shift": target.value("shift", values) - scale * rise[label],
        }
        return {site: moved[site] for site in self.sites}

    def _log_priors(self, target: Target, values: Values) -> Array:
        """By cluster and channel."""
        trace = target.trace(values)
        terms = [priors.log_prior(trace[site]["fn"], values[site]) for site in self.sites]
        templates = terms[0].reshape(*values["cluster_coef"].shape[:2], -1).sum(-1)
        return templates + jax.ops.segment_sum(sum(terms[1:]), values["label"], len(templates))

"""The sweep: variances and labels with the effects integrated out, and then exact draws."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions as dist

from fmodels.models.latent_mixture.kernels import weight_kernels
from fmodels.models.latent_mixture.kernels.clusters import ClusterDraw, members_of, weights_site
from fmodels.models.trajectory_mixture.marginal import Reduced
from samplers import (
    NUTS,
    Info,
    InverseGammaDraw,
    Kernel,
    Marginal,
    Target,
    Unsupported,
    Values,
    linalg,
)
from samplers.kernel import Move
from samplers.kernels.wrappers import RandomScan
from samplers.mixtures.allocation import Allocation
from samplers.mixtures.crossover import Crossover
from samplers.supports import unwrap

_VARIANCES = ("noise_sd", "bend_sd", "effect_sd", "effect_corr")
_CROSSOVERS = 3


def trajectory_kernels(target: Target) -> list[Kernel]:
    settings, effects = target.args[1], ("effect",) * target.is_latent("effect")
    is_held = settings.is_count_given and settings.max_clusters > 1
    allocation = Allocation(CurveEvidence(), keep=settings.min_cluster_size * is_held)
    inner: list[Kernel] = []
    if settings.max_clusters > 1:
        inner.append(RandomScan((Crossover(_middle),), _CROSSOVERS))
    if variances := tuple(filter(target.is_latent, _VARIANCES)):
        inner.append(NUTS(variances, 4))
    return [
        TrajectoryDraw(tuple(inner), weights_site(target), effects),
        EffectDraw((allocation,)) if effects else allocation,
        InverseGammaDraw("spread"),
        *weight_kernels(target),
    ]


@dataclass(frozen=True)
class CurveEvidence:
    """The curves' likelihood with their effects integrated out. The rough one is exact."""

    def log_likelihood(self, target: Target, values: Values) -> Array:
        reduced, spread, constant = _reduced(target, values)
        weights = _residual_weights(values)[values["label"]]
        return constant - (weights * linalg.matvec(reduced.gram, weights)).sum((1, 2)) / spread / 2

    def rough_log_likelihood(self, target: Target, values: Values) -> Array:
        (reduced, spread, constant), weights = _reduced(target, values), _residual_weights(values)
        products = (weights[..., None] * weights[..., None, :]).reshape(len(weights), -1)
        squares = reduced.gram.reshape(len(spread), -1) @ products.T
        return constant[:, None] - squares / spread[:, None] / 2


@dataclass(frozen=True)
class EffectDraw(Marginal):
    """Draws each curve's own effects exactly, after kernels that see them integrated out.

    Invariant: p(b | rest), for b (curve, channel, effect). With the prior N(0, s R R'), the own
    basis Z, residuals e from the part's trajectory, and noise of the variance s v, b = R x with

        x ~ Normal(A^-1 R'Z'e / v, s A^-1),  A = I + R'Z'Z R / v.

    Source: Laird and Ware (1982), Random-effects models for longitudinal data.
    """

    sites = ("effect",)

    def log_marginal(self, target: Target, values: Values) -> Array:
        return CurveEvidence().log_likelihood(target, values).sum()

    def log_conditional(self, target: Target, values: Values) -> Array:
        (_, half, factor, root), spread, _ = _reduced(target, values)
        standard = linalg.matvec(factor.mT, linalg.solve_vector(root, values["effect"]))
        error = standard - linalg.matvec(half, _residual_weights(values)[values["label"]])
        log_det = (linalg.half_log_det(factor) - linalg.half_log_det(root)).sum()
        spread = spread[:, None, None]
        return log_det - (error**2 / spread + jnp.log(spread)).sum() / 2

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> Move:
        (_, half, factor, root), spread, _ = _reduced(target, values)
        centre = linalg.matvec(half, _residual_weights(values)[values["label"]])
        noise = jnp.sqrt(spread)[:, None, None] * jax.random.normal(key, centre.shape)
        standard = linalg.solve_vector(factor, centre + noise, transpose=True)
        return values | {"effect": linalg.matvec(root, standard)}, Info()


@dataclass(frozen=True)
class TrajectoryDraw(ClusterDraw):
    """Draws every slot's trajectory, then any `effects` and `weights`, exactly.

    Invariant: their conditional given the labels, spreads and variances. For a slot's coefficients
    c (channel, term) with the prior N(m, D), and sums over its curves with their covariance V,

        c ~ Normal(A^-1 (D^-1 m + sum X'V^-1 y), A^-1),  A = D^-1 + sum X'V^-1 X.

    The effects follow as in `EffectDraw`. The inner kernels see all of these integrated out.

    Source: Chib and Carlin (1999), On MCMC sampling in hierarchical longitudinal models.
    """

    effects: tuple[str, ...] = ()

    @property
    def sites(self) -> tuple[str, ...]:
        return ("cluster_mean", *self.effects, *filter(None, [self.weights]))

    def log_marginal(self, target: Target, values: Values) -> Array:
        factor, constant = _posterior(target, values)
        total = -(factor[..., -1, -1] ** 2 / 2 + linalg.half_log_det(factor[..., :-1, :-1])).sum()
        return total + constant + self.log_weights_marginal(target, values)

    def log_conditional(self, target: Target, values: Values) -> Array:
        factor = _posterior(target, values)[0][..., :-1]
        error = linalg.matvec(factor.mT, _residual_weights(values))
        total = linalg.half_log_det(factor[..., :-1, :]).sum() - (error**2).sum() / 2
        if self.effects:
            total += EffectDraw(()).log_conditional(target, values)
        return total + self.log_weights_conditional(target, values)

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> Move:
        factor, (mean_key, effect_key, weights_key) = (
            _posterior(target, values)[0],
            jax.random.split(key, 3),
        )
        standard = factor[..., -1, :-1] + jax.random.normal(mean_key, values["cluster_mean"].shape)
        mean = linalg.solve_vector(factor[..., :-1, :-1], standard, transpose=True)
        values = values | {"cluster_mean": mean} | self.draw_weights(weights_key, target, values)
        return (
            EffectDraw(()).step(effect_key, target, values, ())
            if self.effects
            else (values, Info())
        )


def _reduced(target: Target, values: Values) -> tuple[Reduced, Array, Array]:
    """Also by curve: the spread, and the terms of the log likelihood that no trajectory changes."""
    data, noise_var = target.args[0], target.value("noise_sd", values) ** 2
    spread = jnp.broadcast_to(target.value("spread", values), len(data.gram))
    reduced = Reduced.of(data.gram, target.heat / noise_var, target.value("effect_root", values))
    noise = (data.observed.sum(1) * jnp.log(spread[:, None] * noise_var)).sum(1)
    return reduced, spread, -target.heat * noise / 2 - reduced.log_det()


def _residual_weights(values: Values) -> Array:
    """(slot, channel, column): what makes residuals of the gram's basis and values."""
    return jnp.pad(-values["cluster_mean"], ((0, 0), (0, 0), (0, 1)), constant_values=1.0)


def _posterior(target: Target, values: Values) -> tuple[Array, Array]:
    """The Cholesky factor of A, bordered by the values; and the rest of the log evidence."""
    prior = unwrap(target.distribution("cluster_mean", values))
    if not isinstance(prior, dist.Normal):
        raise Unsupported("the trajectories' coefficients are not normal")
    reduced, spread, constant = _reduced(target, values)
    mean, sd = (jnp.broadcast_to(x, values["cluster_mean"].shape) for x in (prior.loc, prior.scale))
    rows = jnp.concatenate([np.eye(sd.shape[2]) / sd[..., None], (mean / sd)[..., None]], axis=3)
    sums = jnp.tensordot(members_of(values) / spread, reduced.gram, 1) + rows.mT @ rows
    # The last pivot of an empty slot would be zero.
    return linalg.cholesky(sums.at[..., -1, -1].add(1.0)), constant.sum() - jnp.log(sd).sum()


def _middle(target: Target) -> Array:
    return target.args[0].middle

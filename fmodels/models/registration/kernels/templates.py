"""Moves made with the templates integrated out, each followed by their exact draw."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fmodels.models.registration import warping
from fmodels.models.registration.kernels import priors
from samplers import Info, Target, Values, linalg, metropolis
from samplers.adaptation import Stepped, StepSize
from samplers.kernel import Move, select

_NODES = np.linspace(0, 1, 33)
_WAVES = np.pi * np.arange(1, 6)[:, None]
# The leading terms of a Brownian bridge, which is how a Dirichlet warp strays from the identity.
_BRIDGE = np.pad(np.sqrt(2) * np.sin(_WAVES * _NODES[1:-1]) / _WAVES, ((0, 0), (1, 1)))


class Quadratic(NamedTuple):
    """The log density `linear @ coef - coef @ precision @ coef / 2`, by row and channel."""

    precision: Array
    linear: Array

    def pooled(self, members: Array) -> "Quadratic":
        """Sums over rows, weighted by `members` (group, row)."""
        return Quadratic(*(jnp.tensordot(members, part, 1) for part in self))


class TemplateFit(NamedTuple):
    """The Gaussian conditional of each template: a Cholesky factor, and the whitened mean.

    With precision P = L L' (cluster, channel, basis, basis) and linear term h, `factor` is L and
    `pull` is L^-1 h. The template integrates out to exp(|pull|^2 / 2) / |L|, times a constant.
    """

    factor: Array
    pull: Array

    @classmethod
    def of(cls, prior: Quadratic, evidence: Quadratic) -> "TemplateFit":
        return cls.of_sum(Quadratic(*map(jnp.add, prior, evidence)))

    @classmethod
    def of_sum(cls, total: Quadratic) -> "TemplateFit":
        factor = linalg.cholesky(total.precision)
        return cls(factor, linalg.solve_vector(factor, total.linear))

    @property
    def log_marginal(self) -> Array:
        return (0.5 * (self.pull**2).sum(-1) - linalg.half_log_det(self.factor)).sum(-1)

    def coef(self, noise: Array | float = 0.0) -> Array:
        return linalg.solve_vector(self.factor, self.pull + noise, transpose=True)

    def draw(self, key: Array) -> Array:
        return self.coef(jax.random.normal(key, self.pull.shape))

    def log_joint(self, coef: Array) -> Array:
        """The marginal times the conditional density of `coef`, over all templates."""
        whitened = (self.factor * coef[..., None]).sum(-2)
        conditional = linalg.half_log_det(self.factor) - 0.5 * ((whitened - self.pull) ** 2).sum(-1)
        return self.log_marginal.sum() + conditional.sum()


def template_prior(target: Target, values: Values) -> Quadratic:
    mean, precision = priors.template_normal(target, values)
    return Quadratic(precision, (precision * mean[..., None, :]).sum(-1))


def curve_evidence(target: Target, values: Values) -> Quadratic:
    """What each curve says about its template, given its warp, scale a and shift c.

    With B the splines at its warped times and W its points' precisions, that is the precision
    a^2 B'W B (curve, channel, basis, basis) and the linear term a B'W (y - c).
    """
    data, settings = target.args
    time = warping.warp_time(values["warp"], data.time)
    design = warping.evaluate(settings.pieces, time.ravel()).reshape(*time.shape, -1)
    scale, shift = (target.value(site, values)[:, None] for site in priors.AMPLITUDES)
    weight = priors.precision_of_points(target, values) * scale
    weighted = (weight * scale)[..., None] * design[:, :, None]
    precision = jnp.einsum("ntdp,ntq->ndpq", weighted, design)
    return Quadratic(precision, jnp.einsum("ntd,ntq->ndq", weight * (data.values - shift), design))


def membership(values: Values) -> Array:
    """Indicators (cluster, curve)."""
    return jax.nn.one_hot(values["label"], len(values["cluster_coef"]), axis=0)


def fit_templates(target: Target, values: Values) -> TemplateFit:
    evidence = curve_evidence(target, values).pooled(membership(values))
    return TemplateFit.of(template_prior(target, values), evidence)


@dataclass(frozen=True)
class CommonWarp(Stepped):
    """Bends all the warps of a cluster alike, and lets its template bend back.

    The likelihood hardly changes along this ridge, and neither a warp nor a template can follow it
    alone.

    Invariant: p(warp, cluster_coef | rest), of shapes (curve, step) and (cluster, channel, basis).
    Each cluster draws a Gaussian bend b(t), and its curves' knots go through the map from t - b / 2
    to t + b / 2, whose Jacobian is J_i. With m the `TemplateFit.log_marginal` of the cluster, it
    accepts with probability

        min(1, m' / m * prod_i Dirichlet(warp_i') |J_i| / Dirichlet(warp_i)).

    Then every template is drawn from its Gaussian conditional.

    Source: a group move (Liu and Sabatti 2000), collapsed as in Liu (1994).
    """

    sites = ("cluster_coef", "warp")
    covered = ("cluster_coef",)
    first_step, goal, largest_step = 0.5, 0.25, 3.0

    def log_density(self, target: Target, values: Values) -> Array:
        priors.require_unrelated(target, self.sites, self.sites)
        warps = priors.log_dirichlet(priors.concentration(target, "warp", values), values["warp"])
        return fit_templates(target, values).log_joint(values["cluster_coef"]) + warps.sum()

    def step(self, key: Array, target: Target, values: Values, tuning: StepSize) -> Move:
        bend_key, accept_key, draw_key = jax.random.split(key, 3)
        label, members = values["label"], membership(values)
        concentration = priors.concentration(target, "warp", values)
        spread = tuning.value / jnp.sqrt(members @ concentration.sum(1) + 1)
        bend = spread[:, None] * jax.random.normal(bend_key, (len(members), len(_BRIDGE))) @ _BRIDGE
        # Half the bend goes to each side of the map, so that the opposite bend is its inverse.
        monotone = (jnp.abs(jnp.diff(bend)) < 2 * _NODES[1]).all(1)
        half = jnp.where(monotone[:, None], bend / 2, 0.0)[label]
        warp, log_jacobian = warping.compose(values["warp"], _NODES - half, _NODES + half)
        valid = (warp > 0).all(1)
        warp = select(valid, warp, values["warp"])
        gain = log_jacobian + priors.log_dirichlet(concentration, warp / values["warp"])

        old, new = fit_templates(target, values), fit_templates(target, values | {"warp": warp})
        log_ratio = new.log_marginal - old.log_marginal + members @ gain
        log_ratio = jnp.where(monotone & (members @ ~valid == 0), log_ratio, -jnp.inf)
        (fit, accepted), acceptance = metropolis(
            accept_key, log_ratio, (new, monotone), (old, jnp.zeros_like(monotone))
        )
        warp = select(accepted[label], warp, values["warp"])
        moved = {"warp": warp, "cluster_coef": fit.draw(draw_key)}
        return values | moved, Info(target.mean_of_present(acceptance[label]))

"""Logit stick-breaking weights (Rigon and Durante 2021)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import distributions as dist

from samplers import linalg, random
from samplers.errors import Unsupported
from samplers.kernel import Info, Kernel
from samplers.supports import is_real, unwrap
from samplers.target import Target, Values

_NEWTON_STEPS = 5


class LogitStickBreaking(dist.CategoricalLogits):
    """Labels that stop at slot j, once there, with probability sigmoid(`design` @ `coef[j]`).

    `design` is (unit, column), and `coef` has one row fewer than there are slots.
    """

    pytree_data_fields = ("design",)

    def __init__(self, design: Array, coef: Array) -> None:
        self.design = design
        odds = jnp.asarray(design) @ coef.mT
        passing = jax.nn.log_sigmoid(-odds)
        reached = jnp.pad(jnp.cumsum(passing, axis=-1), ((0, 0), (1, 0)))
        super().__init__(logits=reached + jnp.pad(odds + passing, ((0, 0), (0, 1))))


class Sticks(NamedTuple):
    """The logistic regressions behind the labels, with their prior as a quadratic form."""

    design: Array
    precision: Array
    linear: Array

    @classmethod
    def read(cls, target: Target, values: Values, label: str, coef: str) -> "Sticks":
        trace = target.trace(values)
        labels, prior = unwrap(trace[label]["fn"]), trace[coef]["fn"]
        if not isinstance(labels, LogitStickBreaking) or not is_real(prior.support):
            raise Unsupported("the labels do not follow logit sticks with unbounded coefficients")
        if isinstance(base := unwrap(prior), dist.Normal):
            precision = jnp.broadcast_to(base.scale**-2.0, prior.shape())
            identity = jnp.eye(precision.shape[1])
            return cls(labels.design, precision[..., None] * identity, precision * base.loc)
        form = linalg.quadratic_form(lambda at: prior.log_prob(at).sum(), prior.shape())
        return cls(labels.design, *form)

    def outcomes(self, labels: Array) -> tuple[Array, Array]:
        """(stick, unit): whether the unit gets as far as the stick, and whether it stops there."""
        stick = jnp.arange(len(self.linear))[:, None]
        return (labels >= stick).astype(float), (labels == stick).astype(float)

    def weighted_precision(self, weights: Array) -> Array:
        outer = self.design[:, :, None] * self.design[:, None, :]
        return self.precision + jnp.tensordot(weights, outer, 1)

    def laplace(self, labels: Array) -> tuple[Array, Array]:
        """Each stick's approximate posterior mode, and the Cholesky factor of its precision."""
        reached, stopped = self.outcomes(labels)
        # The floor keeps a heavy-tailed or flat prior usable.
        floor = 0.01 * jnp.eye(self.design.shape[1])

        def newton(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            mode = state[0]
            chance = jax.nn.sigmoid(mode @ self.design.T)
            factor = linalg.cholesky(
                self.weighted_precision(reached * chance * (1 - chance)) + floor
            )
            slope = (stopped - reached * chance) @ self.design
            slope += self.linear - linalg.matvec(self.precision, mode)
            half = linalg.solve_vector(factor, slope)
            return mode + linalg.solve_vector(factor, half, transpose=True), factor

        start = jnp.zeros_like(self.linear), jnp.zeros_like(self.precision)
        return jax.lax.fori_loop(0, _NEWTON_STEPS, newton, start)

    def carry(self, coef: Array, old: Array, new: Array) -> tuple[Array, Array]:
        """Map `coef` from its posterior under one labelling to that under another; log Jacobian."""
        mode, factor = jax.vmap(self.laplace)(jnp.stack([old, new]))
        standard = linalg.matvec(factor[0].mT, coef - mode[0])
        log_dets = linalg.half_log_det(factor).sum(-1)
        return mode[1] + linalg.solve_vector(factor[1], standard, True), log_dets[0] - log_dets[1]


@dataclass(frozen=True)
class StickDraw(Kernel):
    """Draws the sticks' Gaussian coefficients exactly, given Polya-Gamma variables."""

    coef: str
    label: str = "label"
    reversible = True

    @property
    def name(self) -> str:
        return "PolyaGammaDraw"

    @property
    def sites(self) -> tuple[str, ...]:
        return (self.coef,)

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> tuple[Values, Info]:
        sticks = Sticks.read(target, values, self.label, self.coef)
        reached, stopped = sticks.outcomes(values[self.label])
        mixing_key, coef_key = jax.random.split(key)
        mixing = random.polya_gamma(mixing_key, values[self.coef] @ sticks.design.T, reached > 0)
        linear = sticks.linear + (stopped - reached / 2) @ sticks.design
        drawn = linalg.gaussian_draw(coef_key, sticks.weighted_precision(mixing), linear)
        return values | {self.coef: drawn}, Info()

    def log_density(self, target: Target, values: Values) -> Array:
        sticks = Sticks.read(target, values, self.label, self.coef)
        reached, stopped = sticks.outcomes(values[self.label])
        odds = values[self.coef] @ sticks.design.T
        prior = linalg.quadratic(sticks.precision, sticks.linear, values[self.coef])
        return prior.sum() + (stopped * odds - reached * jax.nn.softplus(odds)).sum()

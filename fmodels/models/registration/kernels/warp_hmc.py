"""Hamiltonian Monte Carlo on each curve's warp."""

from dataclasses import dataclass

import blackjax
import jax
import jax.numpy as jnp
from jax import Array

from fmodels.models.registration import warping
from fmodels.models.registration.kernels import priors
from fmodels.models.registration.kernels.amplitude import (
    CurveMove,
    current_amplitude,
    fit_amplitude,
    fit_curves,
)
from samplers.adaptation import HamiltonianTuning, Scale, StepSize
from samplers.kernel import Info, Phase
from samplers.target import Target, Values

_LEAPFROG_STEPS = 12
_HELD_SHARE = 0.3


@dataclass(frozen=True)
class WarpHMC(CurveMove):
    """BlackJAX's HMC, one curve a lane, each with its own step size and mass."""

    @property
    def moved(self) -> tuple[str, ...]:
        return ("warp",)

    def init(self, target: Target, values: Values) -> HamiltonianTuning:
        n_curves, steps = values["warp"].shape
        step_size = StepSize.start(jnp.full(n_curves, 0.03))
        return HamiltonianTuning(step_size, Scale.start(jnp.ones((n_curves, steps - 1))))

    def step(
        self, key: Array, target: Target, values: Values, tuning: HamiltonianTuning
    ) -> tuple[Values, Info]:
        data, settings = target.args
        n_curves, steps = values["warp"].shape
        keys = jax.random.split(key, n_curves + 3)
        prior = priors.amplitude_normals(target, values)
        if not self.gaussian:
            # A curve pressed against a prior's bound fails most redraws, so some moves make none.
            held = jax.random.bernoulli(keys[-3], _HELD_SHARE, (n_curves, 1))
            mean = jnp.where(held, current_amplitude(target, values), prior.mean)
            prior = priors.Normals(mean, jnp.where(held, 0.0, prior.sd))
        lanes = (
            warping.polynomials(settings.pieces, values["cluster_coef"])[values["label"]],
            warping.step_shares(data.time, steps),
            data.values,
            priors.precision_of_points(target, values),
            priors.Normals(*(jnp.moveaxis(part, 1, 0) for part in prior)),
            priors.concentration(target, "warp", values),
        )
        # Stiffness varies along a warp's posterior, so no single step size suits all of it.
        step_size = tuning.step_size.value * jax.random.uniform(
            keys[-1], (n_curves,), minval=0.5, maxval=1.5
        )
        state, info = jax.vmap(_trajectory)(
            keys[:n_curves],
            warping.to_splits(values["warp"]),
            step_size,
            tuning.scale.variance,
            lanes,
        )
        warp = jnp.exp(warping.log_increments(state.position))
        after = values | {"warp": jnp.maximum(warp, jnp.finfo(float).tiny)}
        after = self.redraw(
            keys[-2], target, values, after, prior, fit_curves(target, after, prior)
        )
        return after, Info(info.acceptance_rate, info.is_divergent, state.logdensity_grad)

    def adapt(self, tuning: HamiltonianTuning, info: Info, phase: Phase) -> HamiltonianTuning:
        return HamiltonianTuning(
            tuning.step_size.adapt(info.acceptance, phase, goal=0.75),
            tuning.scale.adapt(info.extra, phase),
        )


def _trajectory(key: Array, splits: Array, step_size: Array, variance: Array, lane: tuple) -> tuple:
    template, shares, value, precision, prior, concentration = lane

    def log_density(at: Array) -> Array:
        log_warp = warping.log_increments(at)
        shape = warping.evaluate_held(template, shares @ jnp.exp(log_warp))
        fit = fit_amplitude(shape, value, precision, prior)
        return fit.log_marginal.sum() + (concentration * log_warp).sum()

    hmc = blackjax.hmc(log_density, step_size, variance, _LEAPFROG_STEPS)
    return hmc.step(key, hmc.init(splits))

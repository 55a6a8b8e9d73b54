"""The clusters as the moves on labels see them."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from fmodels.models.spline_mixture.kernels import state
from fmodels.models.spline_mixture.kernels.evidence import Potential
from fmodels.models.spline_mixture.kernels.likelihood import Layout, rotate
from fmodels.models.spline_mixture.kernels.readings import Measurement
from fmodels.models.spline_mixture.kernels.variances import sum_logs
from samplers import Target, Values


@dataclass(frozen=True)
class SplineLikelihoods:
    """Clusters with each curve's coefficients and intercept `integrated` out, or else held fixed.

    Holding them fixed mixes more slowly but never touches the likelihood, so it survives any edit
    of that.
    """

    sites: tuple[str, ...]
    integrated: bool
    terms: tuple[str, ...] = ("curve_coef",)

    def potential(self, target: Target, values: Values) -> Potential:
        if self.integrated:
            return state.read_hierarchy(target, values).potential
        coef, spread = values["curve_coef"], state.read_spread(target, values)[values["label"]]
        _, n_channels, n_basis = coef.shape
        layout = Layout(None, n_channels, 1, n_basis, n_basis)
        blocks, constant = layout.cut(coef), -n_basis * jnp.log(spread).sum(1)
        return Potential(
            layout, blocks, 1 / spread[..., None, None], jnp.ones_like(blocks), constant
        )

    def log_likelihood(self, target: Target, values: Values) -> Array:
        return self.potential(target, values).at(values["cluster_coef"][values["label"]])

    def measurement(self, target: Target, values: Values) -> Measurement:
        data = state.data_of(target)
        if not self.integrated:
            coef = values["curve_coef"]
            unrotated = jnp.eye(coef.shape[-1])[None, None]
            return Measurement(unrotated, coef, jnp.full_like(coef, 1e15), 0.0)
        rotation, strength, estimate, _ = data.projection
        noise = state.read_noise(target, values)
        variance = noise if noise.ndim == 2 else jnp.diagonal(noise, axis1=1, axis2=2)
        level_mean, level_sd = state.normal_parameters(target, "intercept", values)
        estimate = estimate - level_mean[..., None] * rotation.sum(-2)
        precision = target.heat * strength / variance[..., None]
        return Measurement(rotation, estimate, precision, level_sd**2)

    def rough_log_likelihood(self, target: Target, values: Values) -> Array:
        rotation, estimate, precision, level_var = self.measurement(target, values)
        spread = state.read_spread(target, values)[:, None, :, None]
        error = estimate - rotate(values["cluster_coef"][:, None], rotation)
        inflation = 1 + precision * spread**2
        weight, level = precision / inflation, rotation.sum(-2)
        absorbed = 1 + level_var * (weight * level**2).sum(-1)
        relief = level_var * (weight * level * error).sum(-1) ** 2 / absorbed
        deviance = (weight * error**2).sum(-1) - relief + sum_logs(inflation) + jnp.log(absorbed)
        return -0.5 * deviance.sum(-1).T

    def reference(self, target: Target, values: Values) -> Array:
        """(2, channel): the logs of a typical curve's `cluster_sd` and `smooth_var`."""
        each = [state.read_spread(target, values), state.CoefPrior.read(target, values).variance]
        return target.mean_of_present(state.membership(values).T) @ jnp.log(jnp.stack(each))

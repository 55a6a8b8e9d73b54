"""The model of `MixedMembership`. Copy this file to edit it."""

from typing import Any

import jax.numpy as jnp
import numpyro
from numpyro import distributions as dist

from fmodels.models.membership.distributions import RandomWalk
from fmodels.models.membership.inputs import Constants, MembershipData


def mixed_membership(data: MembershipData, settings: Constants) -> None:
    """The covariate-adjusted functional mixed membership model (Marco and others).

    Curve i has the share z_ik of feature k, covariates x_i for the mean and w_i for the
    covariance, and scores u_i that all its features share. With B the splines:

        z_i        ~ Dirichlet(membership_concentration * membership_mean),  u_im ~ Normal(0, 1)
        own_ik     = mean_coef_k + x_i effect_coef_k
                     + sum_m u_im (eigen_coef_km + w_i eigen_effect_coef_km)
        value_i(t) ~ Normal(B(t) sum_k z_ik own_ik, noise_var)

    Means and effects follow random walks. Pseudo-eigenfunctions shrink as m grows. Without
    covariates the effects are left out.
    """
    features, eigen, size = settings.n_features, settings.n_eigen, data.basis.shape[-1]
    curves, effects = data.covariates.shape
    eigen_effects = data.covariance_covariates.shape[1]

    def smooth(name: str, shape: tuple[int, ...]) -> Any:
        """Spline coefficients that follow a random walk."""
        prior = dist.InverseGamma(1.0, 0.005).expand(shape).to_event()
        step_var = numpyro.sample(f"{name}_smooth_var", prior)
        walk = RandomWalk(step_var, settings.level_sd, size)
        return numpyro.sample(f"{name}_coef", walk.to_event(len(shape)))

    def shrunk(name: str, shape: tuple[int, ...]) -> Any:
        """Pseudo-eigenfunctions under the multiplicative gamma process: later ones are smaller."""
        first = numpyro.sample(f"{name}_first_shape", dist.Gamma(2.0, 1.0).expand(shape).to_event())
        later = numpyro.sample(f"{name}_later_shape", dist.Gamma(3.0, 1.0).expand(shape).to_event())
        is_first = jnp.arange(eigen) == 0
        shapes = jnp.where(is_first, first[..., None], later[..., None])
        prior = dist.Gamma(
            shapes, jnp.where(is_first, settings.first_shrinkage_rate, 1.0)
        ).to_event()
        shrinkage = numpyro.sample(f"{name}_shrinkage", prior)
        prior = dist.Gamma(1.5, 1.5).expand((*shape, eigen, size)).to_event()
        local = numpyro.sample(f"{name}_local_precision", prior)
        precision = local * jnp.cumprod(shrinkage, axis=-1)[..., None]
        return numpyro.sample(f"{name}_coef", dist.Normal(0.0, precision**-0.5).to_event())

    centre = numpyro.sample("membership_mean", dist.Dirichlet(jnp.full(features, 10.0)))
    concentration = numpyro.sample("membership_concentration", dist.Exponential(1.0))
    mean_coef = smooth("mean", (features,))
    effect_coef = smooth("effect", (features, effects)) if effects else None
    eigen_coef = shrunk("eigen", (features,))
    eigen_effect_coef = shrunk("eigen_effect", (features, eigen_effects)) if eigen_effects else None
    noise_var = numpyro.sample("noise_var", dist.InverseGamma(0.5, 1e-4))

    with numpyro.plate("curve", curves):
        membership = numpyro.sample("membership", dist.Dirichlet(concentration * centre))
        score = numpyro.sample("score", dist.Normal(0.0, 1.0).expand([eigen]).to_event(1))

        # Each curve's own version of each feature: (curve, feature, basis).
        own = mean_coef + jnp.einsum("cm,kmp->ckp", score, eigen_coef)
        if effects:
            own += jnp.einsum("cr,krp->ckp", data.covariates, effect_coef)
        if eigen_effects:
            covariates = data.covariance_covariates
            own += jnp.einsum("cr,cm,krmp->ckp", covariates, score, eigen_effect_coef)
        curve_coef = (membership[..., None] * own).sum(1)
        fitted = (curve_coef[:, None] @ data.basis.mT)[:, 0]
        noise = dist.Normal(fitted, jnp.sqrt(noise_var))
        numpyro.sample("value", noise.mask(data.observed).to_event(1), obs=data.values)

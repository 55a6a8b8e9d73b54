"""The models of `RepulsiveMixture` and `ProductPartition`. Copy this file to edit them.

Each function states its whole prior, so that either can be edited alone.
"""

import jax.numpy as jnp
import numpyro
from numpyro import distributions as dist

from fmodels.models.spline_mixture.distributions import (
    CorrelatedNormal,
    RandomWalk,
    crowding,
    inverse_wishart,
)
from fmodels.models.spline_mixture.inputs import Constants, MixtureData
from samplers.mixtures import LogitStickBreaking, ProductPartitionPrior


def spline_mixture(data: MixtureData, settings: Constants) -> None:
    """The repulsive mixture for curves of several channels (MFRMMx).

    For curve i in cluster k = label_i, and in each channel, with B the splines:

        label_i        ~ Categorical(weights), or logit sticks on the curve's covariates
        cluster_coef_k ~ RandomWalk(grand_coef, smooth_var_k)
        curve_coef_i   ~ Normal(cluster_coef_k, cluster_sd_k^2)
        value_i(t)     ~ Normal(intercept_i + B(t) curve_coef_i, noise_i)

    The clusters' prior is multiplied by exp(-repulsion * sum over pairs of distance^-power).
    A curve's noise has a covariance between the channels, or a variance for each.
    """
    n_curves, _, n_channels = data.values.shape
    n_clusters, n_basis = settings.max_clusters, data.basis.shape[-1]
    curves = numpyro.plate("curve", n_curves)

    # Which curves go together.
    if data.design is None:
        weights = numpyro.sample("weights", dist.Dirichlet(jnp.full(n_clusters, 1 / n_clusters)))
        allocation = dist.Categorical(weights)
    else:
        sticks = (n_clusters - 1, data.design.shape[1])
        weight_coef = numpyro.sample("weight_coef", dist.Normal(0.0, 2.0).expand(sticks).to_event())
        allocation = LogitStickBreaking(data.design, weight_coef)
    with curves:
        label = numpyro.sample("label", allocation)

    # What all clusters share.
    channels, coefs = (n_channels,), (n_channels, n_basis)
    grand_coef = numpyro.sample("grand_coef", dist.Normal(0.0, 100.0).expand(coefs).to_event())
    smooth_scale = numpyro.sample("smooth_scale", dist.Gamma(1.0, 0.1))
    intercept_mean = numpyro.sample(
        "intercept_mean", dist.Normal(0.0, 100.0).expand(channels).to_event()
    )
    intercept_var = numpyro.sample(
        "intercept_var", dist.InverseGamma(1.0, 1.0).expand(channels).to_event()
    )

    # Each cluster's mean curve, and how far its members stray from it.
    with numpyro.plate("cluster", n_clusters):
        smooth_var = numpyro.sample(
            "smooth_var", dist.InverseGamma(1.0, smooth_scale).expand(channels).to_event()
        )
        cluster_coef = numpyro.sample(
            "cluster_coef", RandomWalk(grand_coef, jnp.sqrt(smooth_var)).to_event(1)
        )
        cluster_sd = numpyro.sample(
            "cluster_sd", dist.Uniform(0.0, settings.max_cluster_sd).to_event(1)
        )
    assert settings.repulsion is not None, "this function is for RepulsiveMixture"
    nearness = crowding(cluster_coef, data.shape_basis, settings.norm, settings.power)
    numpyro.factor("repulsion", -jnp.sum(settings.repulsion * nearness))

    # Each curve.
    with curves:
        curve_coef = numpyro.sample(
            "curve_coef", dist.Normal(cluster_coef[label], cluster_sd[label, :, None]).to_event(2)
        )
        intercept = numpyro.sample(
            "intercept", dist.Normal(intercept_mean, jnp.sqrt(intercept_var)).to_event(1)
        )
        mean = intercept[:, None] + data.basis @ curve_coef.mT
        if settings.correlated:
            df, scale = settings.noise_df or n_channels + 1.0, jnp.diag(2 * settings.noise_scale)
            noise_cov = numpyro.sample("noise_cov", inverse_wishart(df, scale))
            likelihood = CorrelatedNormal(mean, noise_cov[:, None], data.observed).to_event(1)
        else:
            noise_var = numpyro.sample(
                "noise_var", dist.InverseGamma(1.0, settings.noise_scale).to_event(1)
            )
            noise_sd = jnp.sqrt(noise_var)[:, None]
            likelihood = dist.Normal(mean, noise_sd).mask(data.observed).to_event(2)
        numpyro.sample("value", likelihood, obs=data.values)


def product_partition(data: MixtureData, settings: Constants) -> None:
    """The product partition model for curves (MFPPMx; HPPMx with one channel).

    For curve i in cluster k = label_i, and in each channel, with B the splines:

        p(partition)   = const * prod_k concentration (n_k - 1)! similarity(covariates in k)
        cluster_coef_k ~ RandomWalk(grand_coef, smooth_var_k)
        curve_coef_i   ~ Normal(cluster_coef_k, cluster_sd_k^2)
        value_i(t)     ~ Normal(intercept_i + B(t) curve_coef_i, noise_i)

    A curve's noise has a covariance between the channels, or a variance for each.
    """
    n_curves, _, n_channels = data.values.shape
    n_clusters, n_basis = settings.max_clusters, data.basis.shape[-1]
    curves = numpyro.plate("curve", n_curves)

    # Which curves go together.
    assert settings.partition, "this function is for ProductPartition"
    partition = ProductPartitionPrior(n_slots=n_clusters, **settings.partition.arguments)
    label = numpyro.sample("label", partition)

    # What all clusters share.
    channels, coefs = (n_channels,), (n_channels, n_basis)
    grand_coef = numpyro.sample("grand_coef", dist.Normal(0.0, 100.0).expand(coefs).to_event())
    smooth_scale = numpyro.sample("smooth_scale", dist.Gamma(1.0, 0.1))
    intercept_mean = numpyro.sample(
        "intercept_mean", dist.Normal(0.0, 100.0).expand(channels).to_event()
    )
    intercept_var = numpyro.sample(
        "intercept_var", dist.InverseGamma(1.0, 1.0).expand(channels).to_event()
    )

    # Each cluster's mean curve, and how far its members stray from it.
    with numpyro.plate("cluster", n_clusters):
        smooth_var = numpyro.sample(
            "smooth_var", dist.InverseGamma(1.0, smooth_scale).expand(channels).to_event()
        )
        cluster_coef = numpyro.sample(
            "cluster_coef", RandomWalk(grand_coef, jnp.sqrt(smooth_var)).to_event(1)
        )
        cluster_sd = numpyro.sample(
            "cluster_sd", dist.Uniform(0.0, settings.max_cluster_sd).to_event(1)
        )

    # Each curve.
    with curves:
        curve_coef = numpyro.sample(
            "curve_coef", dist.Normal(cluster_coef[label], cluster_sd[label, :, None]).to_event(2)
        )
        intercept = numpyro.sample(
            "intercept", dist.Normal(intercept_mean, jnp.sqrt(intercept_var)).to_event(1)
        )
        mean = intercept[:, None] + data.basis @ curve_coef.mT
        if settings.correlated:
            df, scale = settings.noise_df or n_channels + 1.0, jnp.diag(2 * settings.noise_scale)
            noise_cov = numpyro.sample("noise_cov", inverse_wishart(df, scale))
            likelihood = CorrelatedNormal(mean, noise_cov[:, None], data.observed).to_event(1)
        else:
            noise_var = numpyro.sample(
                "noise_var", dist.InverseGamma(1.0, settings.noise_scale).to_event(1)
            )
            noise_sd = jnp.sqrt(noise_var)[:, None]
            likelihood = dist.Normal(mean, noise_sd).mask(data.observed).to_event(2)
        numpyro.sample("value", likelihood, obs=data.values)

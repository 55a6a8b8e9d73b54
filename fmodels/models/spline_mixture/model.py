"""The model of `RepulsiveMixture` and `ProductPartition`. Copy this file to edit it."""

import jax.numpy as jnp
import numpyro
from numpyro import distributions as dist

from fmodels.models.spline_mixture.distributions import CorrelatedNormal, RandomWalk, crowding
from fmodels.models.spline_mixture.inputs import Constants, MixtureData
from samplers.mixtures import LogitStickBreaking, ProductPartitionPrior


def spline_mixture(data: MixtureData, settings: Constants) -> None:
    n_curves, _, n_channels = data.values.shape
    n_clusters, n_basis = settings.max_clusters, data.basis.shape[-1]
    curves = numpyro.plate("curve", n_curves)

    # Which curves go together.
    if settings.partition is not None:
        partition = ProductPartitionPrior(n_slots=n_clusters, **settings.partition.arguments)
        label = numpyro.sample("label", partition)
    elif data.design is not None:
        sticks = (n_clusters - 1, data.design.shape[1])
        weight_coef = numpyro.sample("weight_coef", dist.Normal(0.0, 2.0).expand(sticks).to_event())
        with curves:
            label = numpyro.sample("label", LogitStickBreaking(data.design, weight_coef))
    else:
        weights = numpyro.sample("weights", dist.Dirichlet(jnp.full(n_clusters, 1 / n_clusters)))
        with curves:
            label = numpyro.sample("label", dist.Categorical(weights))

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
    if settings.repulsion is not None:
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
            noise_cov = numpyro.sample(
                "noise_cov",
                dist.InverseWishart(n_channels + 1.0, jnp.diag(2 * settings.noise_scale)),
            )
            likelihood = CorrelatedNormal(mean, noise_cov[:, None], data.observed).to_event(1)
        else:
            noise_var = numpyro.sample(
                "noise_var", dist.InverseGamma(1.0, settings.noise_scale).to_event(1)
            )
            noise_sd = jnp.sqrt(noise_var)[:, None]
            likelihood = dist.Normal(mean, noise_sd).mask(data.observed).to_event(2)
        numpyro.sample("value", likelihood, obs=data.values)

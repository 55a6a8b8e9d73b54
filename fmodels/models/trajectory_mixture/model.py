"""The model of `TrajectoryMixture`. Copy this file to edit it."""

import jax.numpy as jnp
import numpyro
from numpyro import distributions as dist

from fmodels.models.latent_mixture.distributions import count_penalty
from fmodels.models.trajectory_mixture.inputs import Constants, TrajectoryData
from samplers.mixtures import LogitStickBreaking


def trajectory_mixture(data: TrajectoryData, settings: Constants) -> None:
    """A mixture of trajectories. In each channel, for curve i in part k = label_i:

        effect_i ~ Normal(0, spread_i * effect_root effect_root')
        value_ij ~ Normal(basis(t_ij) @ cluster_mean_k + own_basis(t_ij) @ effect_i,
                          spread_i * noise_sd^2)

    Nothing is estimated beforehand. In each draw, parts with no gap between them make one cluster.
    """
    n_parts, n_channels, n_effects = (
        settings.max_clusters,
        data.values.shape[2],
        data.own_basis.shape[2],
    )
    curves = numpyro.plate("curve", len(data.values))

    # Which curves share a part.
    if data.design is None:
        concentration = jnp.full(n_parts, settings.concentration)
        allocation = dist.Categorical(numpyro.sample("weights", dist.Dirichlet(concentration)))
    else:
        sticks = (n_parts - 1, data.design.shape[1])
        weight_coef = numpyro.sample("weight_coef", dist.Normal(0.0, 2.0).expand(sticks).to_event())
        allocation = LogitStickBreaking(data.design, weight_coef)
    with curves:
        label = numpyro.sample("label", allocation)
    if settings.is_count_given:
        sizes = (label[:, None] == jnp.arange(n_parts)).sum(0)
        numpyro.factor("count", -count_penalty(sizes, settings))

    # By channel: how much the trajectories bend, the curves depart from them, and the noise.
    term_sd = jnp.ones((n_channels, len(settings.is_bend)))
    effect_root = jnp.zeros((n_channels, n_effects, n_effects))
    with numpyro.plate("channel", n_channels):
        noise_sd = numpyro.sample("noise_sd", dist.LogNormal(-1.0, 1.5))
        if settings.has_bends:
            bend_sd = numpyro.sample("bend_sd", dist.HalfNormal(2.0))
            term_sd = jnp.where(settings.is_bend, bend_sd[:, None], term_sd)
        if settings.has_effects:
            effect_sd = numpyro.sample(
                "effect_sd", dist.HalfNormal(1.0).expand([n_effects]).to_event(1)
            )
            effect_root = effect_sd[..., None]
            if n_effects > 1:
                effect_root *= numpyro.sample("effect_corr", dist.LKJCholesky(n_effects, 2.0))
    numpyro.deterministic("effect_root", effect_root)

    # Each part's trajectory.
    with numpyro.plate("cluster", n_parts):
        cluster_mean = numpyro.sample("cluster_mean", dist.Normal(0.0, term_sd).to_event(2))

    # Each curve. Its spread makes the tails heavy, so that an outlier needs no part.
    with curves:
        spread = numpyro.sample(
            "spread", dist.InverseGamma(settings.tail_df / 2, settings.tail_df / 2)
        )
        size, mean = jnp.sqrt(spread)[:, None, None], data.basis @ cluster_mean[label].mT
        if settings.has_effects:
            departure = dist.MultivariateNormal(scale_tril=size[..., None] * effect_root)
            mean += data.own_basis @ numpyro.sample("effect", departure.to_event(1)).mT
        noise = dist.Normal(mean, size * noise_sd)
        numpyro.sample("value", noise.mask(data.observed).to_event(2), obs=data.values)

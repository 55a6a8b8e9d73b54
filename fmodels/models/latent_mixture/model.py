"""The model of `LatentMixture`. Copy this file to edit it."""

import jax.numpy as jnp
import numpyro
from numpyro import distributions as dist

from fmodels.models.latent_mixture.distributions import CurveNormal, count_penalty, crowding
from fmodels.models.latent_mixture.inputs import Constants, LatentData
from samplers.mixtures import LogitStickBreaking


def latent_mixture(data: LatentData, settings: Constants) -> None:
    """Student-t clusters on each curve's leading scores (after Chandra, Canale and Dunson 2023).

    For curve i in cluster k = label_i, with d scores:

        cluster_cov_k  ~ InverseWishart(d + 1 + shrinkage, shrinkage * common_cov)
        cluster_mean_k ~ Normal(0, separation * cluster_cov_k)
        score_i        ~ Normal(cluster_mean_k, spread_i * cluster_cov_k)
        value_i        ~ Normal(mean + components @ score_i, noise_var_i * remainder)

    The remainder is the covariance of the other components and of white noise, which all clusters
    share. It, the mean, the components, `common_cov` and `separation` are estimated beforehand.
    """
    n_clusters, n_scores = settings.max_clusters, len(settings.common_root)
    curves = numpyro.plate("curve", len(data.values))

    # Which curves go together.
    if data.design is None:
        concentration = jnp.full(n_clusters, settings.concentration)
        allocation = dist.Categorical(numpyro.sample("weights", dist.Dirichlet(concentration)))
    else:
        sticks = (n_clusters - 1, data.design.shape[1])
        weight_coef = numpyro.sample("weight_coef", dist.Normal(0.0, 2.0).expand(sticks).to_event())
        allocation = LogitStickBreaking(data.design, weight_coef)
    with curves:
        label = numpyro.sample("label", allocation)
    sizes = (label[:, None] == jnp.arange(n_clusters)).sum(0)
    numpyro.factor("count", -count_penalty(sizes, settings))

    # Each cluster. Its covariance is sampled as a Cholesky factor.
    with numpyro.plate("cluster", n_clusters):
        cluster_root = numpyro.sample(
            "cluster_root",
            dist.InverseWishartCholesky(
                n_scores + 1 + settings.shrinkage,
                scale_tril=jnp.sqrt(settings.shrinkage) * settings.common_root,
            ),
        )
        cluster_mean = numpyro.sample(
            "cluster_mean",
            dist.MultivariateNormal(0.0, scale_tril=jnp.sqrt(settings.separation) * cluster_root),
        )
    numpyro.deterministic("cluster_cov", cluster_root @ cluster_root.mT)
    if settings.repulsion is not None:
        nearness = crowding(cluster_mean, sizes > 0, settings.common_root)
        numpyro.factor("repulsion", -settings.repulsion * nearness)

    # Each curve. Its two scales make the tails heavy, so that an outlier needs no cluster.
    with curves:
        heavy_tail = dist.InverseGamma(settings.tail_df / 2, settings.tail_df / 2)
        spread = numpyro.sample("spread", heavy_tail)
        noise_var = numpyro.sample("noise_var", heavy_tail)
        root = jnp.sqrt(spread)[:, None, None] * cluster_root[label]
        score = numpyro.sample(
            "score", dist.MultivariateNormal(cluster_mean[label], scale_tril=root)
        )
        numpyro.sample("value", CurveNormal(data, score, noise_var), obs=data.values)

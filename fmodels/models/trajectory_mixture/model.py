"""The model of `TrajectoryMixture`. Copy this file to edit it."""

import jax.numpy as jnp
import numpyro
from numpyro import distributions as dist

from fmodels.models.latent_mixture.distributions import count_penalty, known_labels
from fmodels.models.trajectory_mixture.families import response
from fmodels.models.trajectory_mixture.inputs import Constants, TrajectoryData
from samplers.mixtures import LogitStickBreaking


def trajectory_mixture(data: TrajectoryData, settings: Constants) -> None:
    """A mixture of trajectories. In each channel, for curve i of subject s:

        label_s  ~ Categorical(weights, or odds from covariates)
        eta_ij   = trajectory_label(t_ij) + adjust(x_ij) + subject_s(t_ij) + curve_i(t_ij)
        value_ij ~ Family(eta_ij)

    Nothing is estimated beforehand. In each draw, parts with no gap between them make one cluster.
    """
    n_parts, n_channels, scale = settings.max_clusters, data.values.shape[2], settings.scale
    curves = subjects = numpyro.plate("curve", len(data.values))
    if settings.has_subjects:
        subjects = numpyro.plate("subject", len(data.known))

    # Which subjects share a part. Without the setting `subject`, each curve is one.
    if data.design is None:
        concentration = jnp.full(n_parts, settings.concentration)
        allocation = dist.Categorical(numpyro.sample("weights", dist.Dirichlet(concentration)))
    else:
        sticks = (n_parts - 1, data.design.shape[1])
        weight_coef = numpyro.sample("weight_coef", dist.Normal(0.0, 2.0).expand(sticks).to_event())
        allocation = LogitStickBreaking(data.design, weight_coef)
    with subjects:
        label = numpyro.sample("label", allocation)
    if settings.has_known:
        numpyro.factor("known", known_labels(data.known, label))
    if settings.is_count_given:
        sizes = (label[:, None] == jnp.arange(n_parts)).sum(0)
        numpyro.factor("count", -count_penalty(sizes, settings))

    def covariance_root(name: str) -> jnp.ndarray:
        size = data.own_basis.shape[2]
        sd = dist.HalfNormal(scale[:, None]).expand([n_channels, size]).to_event(1)
        root = numpyro.sample(f"{name}_sd", sd)[..., None]
        if size > 1:
            root *= numpyro.sample(f"{name}_corr", dist.LKJCholesky(size, 2.0))
        return root

    # By channel: the family's own parameters, and how far trajectories bend and curves depart.
    term_sd = scale[:, None] * jnp.ones(len(settings.is_bend))
    effect_root = jnp.zeros((n_channels, *data.own_basis.shape[2:] * 2))
    with numpyro.plate("channel", n_channels):
        priors = {
            "noise_sd": dist.LogNormal(jnp.log(scale) - 1.0, 1.5),
            "dispersion": dist.LogNormal(-1.5, 1.5),
            "zero_share": dist.Beta(1.0, 2.0),
            "cut_gap": dist.LogNormal(0.0, 1.0).expand([settings.most_gaps]).to_event(1),
        }
        family = {name: numpyro.sample(name, priors[name]) for name in settings.family_sites}
        if settings.has_bends:
            bend_sd = numpyro.sample("bend_sd", dist.HalfNormal(2.0 * scale))
            term_sd = jnp.where(settings.is_bend, bend_sd[:, None], term_sd)
        if settings.has_effects:
            effect_root = covariance_root("effect")
        if settings.has_subjects:
            subject_root = covariance_root("subject")
    numpyro.deterministic("effect_root", effect_root)

    # Each part's trajectory, and what all parts share.
    with numpyro.plate("cluster", n_parts):
        cluster_mean = numpyro.sample("cluster_mean", dist.Normal(0.0, term_sd).to_event(2))
    eta = data.offset + data.basis @ cluster_mean[label[data.subject]].mT
    if data.adjusters is not None:
        shared = dist.Normal(0.0, scale[:, None] * jnp.ones(data.adjusters.shape[2]))
        eta += data.adjusters @ numpyro.sample("adjust_coef", shared.to_event(2)).T

    # Each subject. Its spread makes the tails heavy, so that an outlier needs no part.
    size = jnp.ones((1, 1, 1))
    if settings.tail_df is not None:
        with subjects:
            heavy_tail = dist.InverseGamma(settings.tail_df / 2, settings.tail_df / 2)
            size = jnp.sqrt(numpyro.sample("spread", heavy_tail))[:, None, None]
    if settings.has_subjects:
        numpyro.deterministic("subject_root", subject_root)
        with subjects:
            departure = dist.MultivariateNormal(scale_tril=size[..., None] * subject_root)
            subject_effect = numpyro.sample("subject_effect", departure.to_event(1))
        eta += data.own_basis @ subject_effect[data.subject].mT
        size = size if settings.tail_df is None else size[data.subject]

    # Each curve. Any distribution of `eta` can stand in place of `response`.
    with curves:
        if settings.has_effects:
            departure = dist.MultivariateNormal(scale_tril=size[..., None] * effect_root)
            eta += data.own_basis @ numpyro.sample("effect", departure.to_event(1)).mT
        likelihood = response(settings.channels, eta, size, family)
        numpyro.sample("value", likelihood.mask(data.observed).to_event(2), obs=data.values)

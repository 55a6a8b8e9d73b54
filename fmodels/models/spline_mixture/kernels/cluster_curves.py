"""The repulsive step: BlackJAX HMC on the clusters' coefficients."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from fmodels.models.spline_mixture.kernels import state
from fmodels.models.spline_mixture.kernels.sketch import SplineComponents
from samplers import Target, Values, WhitenedHMC, linalg
from samplers.kernels.whitened import Unpack
from samplers.mixtures.components import log_prior

_MOST_OCCUPIED = 5
"""How many occupied clusters move in a step. Each costs a dense factorisation."""


@dataclass(frozen=True)
class ClusterCurveHMC(WhitenedHMC):
    """Moves occupied clusters in the coordinates of their Gaussian part, and all empty ones.

    Invariant: p(c, `riding` | rest), for c = `cluster_coef` (slot, channel, basis). That is

        random walk prior(c) * exp(-repulsion * crowding(c)) * prod_i likelihood_i(c_(label_i)),

    with the likelihood from `components`. An occupied cluster moves by u in c + L'^-1 u, where L L'
    is its precision without the repulsion. `WhitenedHMC` gives the update.

    Empty clusters would pin the prior's own parameters, so they ride along with those named in
    `riding`: each keeps its standardised departure from `grand_coef`, and its `smooth_var` keeps
    its ratio to `smooth_scale`. Occupied ones that are left out would pin `grand_coef` too. If
    there are any, one more coordinate shifts it and every cluster alike.

    Source: Neal (2011); the riding is partial non-centring (Papaspiliopoulos, Roberts and Skold
    2007).
    """

    components: SplineComponents
    riding: tuple[str, ...] = ()

    @property
    def sites(self) -> tuple[str, ...]:
        return ("cluster_coef", *self.riding)

    @property
    def covered(self) -> tuple[str, ...]:
        return tuple(site for site in self.sites if site != "smooth_var")

    def log_density(self, target: Target, values: Values) -> Array:
        likelihood = self.components.log_likelihood(target, values).sum()
        return log_prior(self.components, self.sites, target, values) + likelihood

    def chart(self, key: Array, target: Target, values: Values) -> tuple[Values, Unpack]:
        coef, prior = values["cluster_coef"], state.CoefPrior.read(target, values)
        n_slots, n_channels, n_basis = coef.shape
        empty = ~state.membership(values).any(1)
        chosen = jnp.argsort(empty + jax.random.uniform(key, (n_slots,)))[:_MOST_OCCUPIED]
        placement = (jnp.arange(n_slots)[:, None] == chosen) * ~empty[chosen]

        potential = self.components.potential(target, values)
        layout = potential.layout
        members = state.membership(values, chosen)
        others = state.membership(values).sum(0, keepdims=True) - members.sum(0)
        errors = potential.estimate - layout.to_blocks(coef[values["label"]])
        sets = jnp.concatenate([members, others])
        precision, slope = potential._replace(estimate=errors).pool(sets)
        # Only the variances of occupied clusters shape the chart, and those do not move.
        steady = prior._replace(variance=jnp.where(empty[:, None], 1.0, prior.variance))
        weak = layout.to_vectors(target.args[1].max_cluster_sd[:, None] ** -2 * jnp.ones(n_basis))
        for_all = precision[:-1].sum(0) + weak[..., None] * jnp.eye(weak.shape[-1])
        added = jnp.concatenate([steady.quadratic(layout, chosen)[0], for_all[None]])
        factor = linalg.cholesky(precision + added)
        root = linalg.solve_lower(factor, jnp.eye(factor.shape[-1]))
        all_move = others.any() & ("grand_coef" in self.riding)

        colour = linalg.solve_lower(linalg.cholesky(jnp.asarray(prior.shape)), jnp.eye(n_basis))
        grand_sd = (~empty @ (1 / steady.variance))[:, None] ** -0.5
        scale_sd = 0.7 * (1 + n_channels * (~empty).sum()) ** -0.5
        position = {site: jnp.zeros_like(values[site]) for site in self.sites}
        position["occupied"] = jnp.zeros_like(slope)

        def unpack(at: Values) -> tuple[Values, Array]:
            moved, step = dict(values), (at["occupied"][..., None, :] @ root)[..., 0, :]
            common = all_move * step[-1]
            rise = scale_sd * at.get("smooth_scale", 0.0)
            growth = empty[:, None] * (rise + at.get("smooth_var", jnp.zeros(coef.shape[:2])))
            shift = grand_sd * (at.get("grand_coef", jnp.zeros(coef.shape[1:])) @ colour)
            changes = {"smooth_scale": jnp.exp(rise), "smooth_var": jnp.exp(growth)}
            moved |= {
                site: values[site] * by for site, by in changes.items() if site in self.riding
            }
            if "grand_coef" in self.riding:
                moved["grand_coef"] = values["grand_coef"] + shift + layout.from_vectors(common)
            nudge = jnp.sqrt(prior.variance)[..., None] * (at["cluster_coef"] @ colour)
            walk = coef - prior.mean + nudge
            riding = prior.mean + shift + jnp.exp(growth / 2)[..., None] * walk
            own = jnp.tensordot(placement.astype(float), layout.from_vectors(step[:-1]), 1)
            moved["cluster_coef"] = jnp.where(empty[:, None, None], riding, coef + own)
            moved["cluster_coef"] += layout.from_vectors(common)
            step = step * (jnp.arange(len(step)) < len(chosen))[:, None, None] + common
            log_jacobian = rise + (1 + n_basis / 2) * growth.sum()
            likelihood = (step * (slope - 0.5 * (step[..., None, :] @ precision)[..., 0, :])).sum()
            rest = log_prior(self.components, self.sites, target, moved)
            return moved, rest + likelihood + log_jacobian

        return position, unpack

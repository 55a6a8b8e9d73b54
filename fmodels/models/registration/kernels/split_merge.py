"""Splits a cluster in two or merges two, with the templates and the weights integrated out."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from fmodels.models.registration.kernels import priors
from fmodels.models.registration.kernels.templates import (
    Quadratic,
    TemplateFit,
    curve_evidence,
    fit_templates,
    membership,
    template_prior,
)
from samplers import linalg, random
from samplers.kernel import Info, Kernel
from samplers.target import Target, Values

_LAUNCH_ROUNDS = 3
_LARGEST_LOG_ODDS = 5.0


@dataclass(frozen=True)
class SplitMerge(Kernel):
    """Two random curves anchor the move: a split if they share a cluster, otherwise a merge.

    The proposed sides come from a few rounds of two-means on the union, started at the anchors, so
    they do not depend on how the union is split now. The weights are drawn afterwards; the
    templates of the two clusters involved are drawn if the move is accepted.

    Templates integrate out exactly, so this needs none of the maps of parameters and screening by
    which `samplers.mixtures.split_merge` serves components that do not.
    """

    @property
    def sites(self) -> tuple[str, ...]:
        return ("label", "weights", "cluster_coef")

    @property
    def covered(self) -> tuple[str, ...]:
        return ("weights",)

    def log_density(self, target: Target, values: Values) -> Array:
        priors.require_unrelated(target, ["weights", "cluster_coef"], self.sites)
        counts = priors.concentration(target, "weights", values) + membership(values).sum(1)
        labels = priors.log_dirichlet(counts, values["weights"])
        return fit_templates(target, values).log_joint(values["cluster_coef"]) + labels

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> tuple[Values, Info]:
        uniform_key, draw_key, weights_key = jax.random.split(key, 3)
        label, curve = values["label"], jnp.arange(len(values["label"]))
        uniform = random.open_uniform(uniform_key, (len(label) + 4,))
        first = (uniform[-1] * len(label)).astype(int)
        second = (first + 1 + (uniform[-2] * (len(label) - 1)).astype(int)) % len(label)
        splitting = label[first] == label[second]
        empty = membership(values).sum(1) == 0
        free = random.categorical_at(uniform[-3], jnp.where(empty, 0.0, -1e3))
        slots = jnp.stack([label[first], jnp.where(splitting, free, label[second])])
        union = (label == slots[0]) | (label == label[second])
        undecided = union & (curve != first) & (curve != second)

        evidence = curve_evidence(target, values)
        prior = Quadratic(*(part[slots] for part in template_prior(target, values)))
        anchors = jnp.stack([curve == first, curve == second]).astype(float)
        log_odds = _launch(prior, evidence, anchors, undecided)
        drawn = uniform[: len(label)] < jax.nn.sigmoid(log_odds)
        leaves = jnp.where(splitting, drawn, label == slots[1]) & undecided | (curve == second)
        log_sides = (undecided * jax.nn.log_sigmoid(jnp.where(leaves, log_odds, -log_odds))).sum()
        log_proposal = log_sides - jnp.log(empty.sum() + ~splitting)

        # The merged state, then the split one.
        groups = jnp.stack([union, jnp.zeros_like(union), union & ~leaves, leaves]).astype(float)
        both = Quadratic(*(jnp.concatenate([part, part]) for part in prior))
        fits = TemplateFit.of(both, evidence.pooled(groups))
        concentration = priors.concentration(target, "weights", values)
        scores = fits.log_marginal + gammaln(jnp.tile(concentration[slots], 2) + groups.sum(1))
        log_ratio = (scores[2:].sum() - scores[:2].sum() - log_proposal) * (2 * splitting - 1)
        accepted = (jnp.log(uniform[-4]) < log_ratio) & (empty.any() | ~splitting)

        proposed = jnp.where(union, jnp.where(splitting & leaves, slots[1], slots[0]), label)
        coef = fits.draw(draw_key)
        coef = values["cluster_coef"].at[slots].set(jnp.where(splitting, coef[2:], coef[:2]))
        values = values | {
            "label": jnp.where(accepted, proposed, label),
            "cluster_coef": jnp.where(accepted, coef, values["cluster_coef"]),
        }
        weights = random.dirichlet(weights_key, concentration + membership(values).sum(1))
        return values | {"weights": weights}, Info(accepted)


def _launch(prior: Quadratic, evidence: Quadratic, anchors: Array, undecided: Array) -> Array:
    """Each curve's log odds of joining the second anchor."""

    def improve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        coef = TemplateFit.of(prior, evidence.pooled(state[0])).coef()
        fits = linalg.quadratic(*evidence, coef[:, None]).sum(-1)
        log_odds = jnp.clip(fits[1] - fits[0], -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)
        return anchors + undecided * jax.nn.sigmoid(jnp.stack([-log_odds, log_odds])), log_odds

    return jax.lax.fori_loop(0, _LAUNCH_ROUNDS, improve, (anchors, jnp.zeros(len(undecided))))[1]

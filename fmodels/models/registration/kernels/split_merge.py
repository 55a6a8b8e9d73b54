"""Splits a cluster in two or merges two, with the templates and the weights integrated out."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from fmodels.models.registration.kernels import priors, templates
from fmodels.models.registration.kernels.templates import Quadratic, TemplateFit
from samplers import Info, Kernel, Target, Values, linalg, random
from samplers.anchors import launch, regroup
from samplers.kernel import Move, select

_LAUNCH_ROUNDS = 3
_LARGEST_LOG_ODDS = 5.0


@dataclass(frozen=True)
class Regrouping(Kernel):
    """A move of the labels with the templates and the weights integrated out."""

    sites = ("label", "weights", "cluster_coef")

    def log_density(self, target: Target, values: Values) -> Array:
        priors.require_unrelated(target, ["weights", "cluster_coef"], self.sites)
        sizes = templates.membership(values).sum(1)
        counts = priors.concentration(target, "weights", values) + sizes
        labels = priors.log_dirichlet(counts, values["weights"])
        return templates.fit_templates(target, values).log_joint(values["cluster_coef"]) + labels


@dataclass(frozen=True)
class SplitMerge(Regrouping):
    """Splits a cluster in two or merges two, with the templates and the weights integrated out.

    Invariant: p(label, weights, cluster_coef | rest), of shapes (curve,), (cluster,) and (cluster,
    channel, basis). `anchors.regroup` proposes labels with probability q. With a the weights'
    concentration, n the sizes and m the `TemplateFit.log_marginal` of a cluster, they are accepted
    with probability

        min(1, q(z | z') / q(z' | z) * prod over both slots of G(a + n') m' / (G(a + n) m)),

    where G is the gamma function. The two templates are then redrawn if the move is accepted, and
    the weights, from Dirichlet(a + n), in any case.

    Source: Jain and Neal (2004).
    """

    covered = ("weights",)

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> Move:
        uniform_key, draw_key, weights_key = jax.random.split(key, 3)
        label, n_slots = values["label"], len(values["cluster_coef"])
        evidence = templates.curve_evidence(target, values)
        prior = templates.template_prior(target, values)
        typical = Quadratic(*(part.mean(0) for part in prior))

        def fit(sides: Array) -> Array:
            coef = TemplateFit.of(typical, evidence.pooled(sides)).coef()
            return linalg.quadratic(*evidence, coef[:, None]).sum(-1)

        uniform = random.open_uniform(uniform_key, (len(label) + 5,))
        odds = partial(launch, fit, rounds=_LAUNCH_ROUNDS, most=_LARGEST_LOG_ODDS)
        proposed, slots, log_ratio = regroup(uniform[1:], label, odds, jnp.zeros(n_slots))

        # The two slots as they are, and then as proposed.
        both = jnp.tile(slots, 2)
        groups = (jnp.stack([label, label, proposed, proposed]) == both[:, None]).astype(float)
        fits = TemplateFit.of(Quadratic(*(part[both] for part in prior)), evidence.pooled(groups))
        concentration = priors.concentration(target, "weights", values)
        scores = fits.log_marginal + gammaln(concentration[both] + groups.sum(1))
        accepted = jnp.log(uniform[0]) < log_ratio + scores[2:].sum() - scores[:2].sum()

        coef = values["cluster_coef"].at[slots].set(fits.draw(draw_key)[2:])
        values = select(accepted, values | {"label": proposed, "cluster_coef": coef}, values)
        weights = random.dirichlet(weights_key, concentration + templates.membership(values).sum(1))
        return values | {"weights": weights}, Info(accepted)

"""Moves single curves between clusters, with the templates and the weights integrated out."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from fmodels.models.registration.kernels import priors, templates
from fmodels.models.registration.kernels.split_merge import Regrouping
from fmodels.models.registration.kernels.templates import Quadratic, TemplateFit
from samplers import Info, Target, Values, random
from samplers.kernel import Move
from samplers.padding import count_present

_VISITS = 32


@dataclass(frozen=True)
class Reseat(Regrouping):
    """Draws the labels of some curves, picked at random, one after another.

    The template of a small cluster follows its curves so closely that none can leave or join while
    it stands still, and an empty cluster's fits nobody.

    Invariant: p(label, weights, cluster_coef | rest), of shapes (curve,), (cluster,) and (cluster,
    channel, basis). With a the weights' concentration, n_k the other curves of cluster k and m the
    `TemplateFit.log_marginal`, curve i goes to k with a probability proportional to

        (a_k + n_k) m(k with i) / m(k without i).

    All templates and the weights are then redrawn.

    Source: algorithm 3 of Neal (2000).
    """

    auxiliary = True

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> Move:
        uniform_key, draw_key, weights_key = jax.random.split(key, 3)
        label, members = values["label"], templates.membership(values)
        evidence = templates.curve_evidence(target, values)
        slots = jnp.arange(len(members))

        def added(to: Quadratic, curve: Array, signs: Array) -> Quadratic:
            parts = zip(to, evidence, strict=True)
            return Quadratic(*(all_ + jnp.tensordot(signs, each[curve], 0) for all_, each in parts))

        def visit(state: tuple[Any, ...], uniform: Array) -> tuple[Any, None]:
            label, counts, totals, marginals = state
            curve = (uniform[0] * count_present(label)).astype(int)
            was = 1.0 * (slots == label[curve])
            # The curve's own cluster without it, and every other one with it.
            changed = TemplateFit.of_sum(added(totals, curve, 1 - 2 * was)).log_marginal
            gain = (1 - 2 * was) * (changed - marginals)
            slot = random.categorical_at(uniform[1], jnp.log(counts - was) + gain)
            signs = (slots == slot) - was
            marginals = jnp.where(signs != 0, changed, marginals)
            label = label.at[curve].set(slot.astype(label.dtype))
            return (label, counts + signs, added(totals, curve, signs), marginals), None

        prior = templates.template_prior(target, values)
        totals = Quadratic(*map(jnp.add, prior, evidence.pooled(members)))
        counts = priors.concentration(target, "weights", values) + members.sum(1)
        start = label, counts, totals, TemplateFit.of_sum(totals).log_marginal
        uniforms = random.open_uniform(uniform_key, (min(_VISITS, len(label)), 2))
        (label, counts, totals, _), _ = jax.lax.scan(visit, start, uniforms)
        return values | {
            "label": label,
            "cluster_coef": TemplateFit.of_sum(totals).draw(draw_key),
            "weights": random.dirichlet(weights_key, counts),
        }, Info()

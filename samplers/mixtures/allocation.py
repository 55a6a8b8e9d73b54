"""Moves each unit between components."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from samplers import random
from samplers.kernel import Info, Kernel
from samplers.mixtures.components import Components
from samplers.mixtures.label_priors import CATEGORICAL, read_label_prior
from samplers.target import Target, Values


@dataclass(frozen=True)
class Allocation(Kernel):
    """Proposes each unit a component by its rough likelihood, and accepts by the exact one.

    Where the rough likelihood is exact this is Gibbs sampling. Under a product partition the empty
    slots serve as the auxiliary components of Neal's algorithm 8, and a unit alone in its cluster
    keeps its own among them.
    """

    components: Components
    label: str = "label"

    @property
    def sites(self) -> tuple[str, ...]:
        return (self.label,)

    def log_density(self, target: Target, values: Values) -> Array:
        prior = read_label_prior(target, values, self.label, None).distribution
        likelihood = self.components.log_likelihood(target, values)
        return prior.log_prob(values[self.label]).sum() + likelihood.sum()

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> tuple[Values, Info]:
        prior = read_label_prior(target, values, self.label, None).distribution
        independent = isinstance(prior, CATEGORICAL)
        rough = self.components.rough_log_likelihood(target, values)
        current = values[self.label]
        choice, threshold = random.open_uniform(key, (2, len(current)))
        proposed = random.categorical_at(choice, rough + prior.logits if independent else rough)
        both = jnp.stack([current, proposed])
        exact = jax.vmap(
            lambda labels: self.components.log_likelihood(target, values | {self.label: labels})
        )(both)
        error = exact - jnp.take_along_axis(rough, both.T, axis=1).T
        margin = error[1] - error[0] - jnp.log(threshold)

        def accept(log_join: Array, old: Array, offer: tuple[Array, Array]) -> Array:
            return jnp.where(offer[1] + log_join[offer[0]] - log_join[old] > 0, offer[0], old)

        if independent:
            labels = jnp.where(margin > 0, proposed, current)
        else:
            labels = prior.reseat(current, accept, (proposed, margin))
        return values | {self.label: labels}, Info(labels == proposed)

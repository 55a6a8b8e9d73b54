"""A normal stand-in for any likelihood, learnt during warm-up. It affects speed only."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from samplers.errors import Unsupported
from samplers.multilevel.elimination import (
    Level,
    Multilevel,
    Nested,
    by_unit,
    gram_of,
    residual_weights,
)
from samplers.target import Target, Values, sum_within_lanes

_FIRST_WEIGHT = 0.25
_FORGETTING = 3
"""The n-th state counts as n^2. A shorter memory would follow the chain, and hold it back."""


class Quadratic(NamedTuple):
    """The log likelihood of a linear predictor e is about `pull` e - `weight` e^2 / 2.

    Both are (row, point, channel). `roots` are typical ones of the levels within a unit, and `seen`
    counts the states that all these are averaged over.
    """

    weight: Array
    pull: Array
    roots: tuple[Array, ...]
    seen: Array


@dataclass(frozen=True)
class Surrogate:
    """Averages the likelihood's slope and curvature over the states that a chain visits.

    They are those of the model function, by differentiating it. Averaged over the posterior, they
    make the best normal fit to it, which an expansion at the mode does not.
    """

    model: Multilevel

    def init(self, target: Target, values: Values) -> Quadratic:
        shape = target.structure[target.structure.names("observed")[0]].shape
        roots = [level.root for level in self.model.own(target, values)]
        identities = tuple(0 * root + jnp.eye(root.shape[-1]) for root in roots)
        weight = jnp.full(shape, _FIRST_WEIGHT)
        return Quadratic(weight, jnp.zeros(shape), identities, jnp.zeros(()))

    def adapt(self, learnt: Quadratic, target: Target, values: Values) -> Quadratic:
        def log_likelihood(shift: Array) -> Array:
            shifted = self.model.shifted(target, shift)
            return shifted.sum_terms(values, target.structure.names("observed"))

        own, rest = self.model.own(target, values), jnp.zeros_like(learnt.weight)
        # The points are independent, so one product gives the whole diagonal of the Hessian.
        slope, bend = jax.jvp(jax.grad(log_likelihood), (rest,), (rest + 1,))
        weights = residual_weights(own + self.model.shared(target, values), values)
        predictor = -self.model.columns(target) @ weights[..., 1:].mT
        weight = jnp.maximum(-bend, 0)
        now = Quadratic(weight, slope + weight * predictor, tuple(x.root for x in own), learnt.seen)
        rate = _FORGETTING / (learnt.seen + _FORGETTING)
        found = jax.tree.map(
            lambda old, new: jnp.where(jnp.isfinite(new), old + rate * (new - old), old),
            learnt,
            now,
        )
        return found._replace(seen=learnt.seen + 1)

    def learnt(self, target: Target, values: Values) -> Quadratic:
        return self.init(target, values) if target.learnt is None else target.learnt

    def gram(self, target: Target, values: Values) -> Array:
        weight, pull, *_ = self.learnt(target, values)
        return gram_of(self.model.columns(target), weight, pull)

    def within_units(self, target: Target, values: Values) -> Nested:
        return Nested.of(self.gram(target, values), self.model.own(target, values))

    def by_slot(
        self, target: Target, values: Values, own: Nested, standard: Values, slot: Array
    ) -> Array:
        """(unit,): the model's log density with all units in `slot`, and effects from `standard`.

        It has the terms of the likelihood and of the effects.
        """
        moved = values | {"label": jnp.full_like(values["label"], slot)}
        weights = residual_weights(self.model.shared(target, values), values, by_slot=True)[slot]
        moved = own.restored(standard, moved, weights)
        return self.lanes(target, moved, own.levels, self.model.own_sites + self.model.shared_sites)

    def lanes(
        self, target: Target, values: Values, own: tuple[Level, ...], sites: tuple[str, ...]
    ) -> Array:
        """The terms that involve `sites` and are not shared, for each member of the last level."""
        structure, total = target.structure, jnp.zeros(())
        names = [x for x in structure.terms_with(sites) if x not in self.model.shared_sites]
        depth = {level.site: index + 1 for index, level in enumerate(own)}
        for name, term in target.terms(values, names).items():
            if name not in depth and name not in structure.names("observed")[:1]:
                raise Unsupported(f"the term {name!r} is neither a level's nor the likelihood")
            total += by_unit(own, sum_within_lanes(term), depth.get(name, 0))
        return total


def learnt_from(surrogate: Surrogate, target: Target, draws: Values) -> Quadratic:
    """The average over these `draws`."""
    first = surrogate.init(target, {site: each[0] for site, each in draws.items()})
    return jax.lax.scan(lambda last, x: (surrogate.adapt(last, target, x), None), first, draws)[0]


def slot_evidence(surrogate: Surrogate, target: Target, draws: Values) -> Array:
    """(draw, slot, unit): `by_slot` at the effects' approximate modes, or 0 for an empty slot.

    Up to a term for each unit, that is Laplace's estimate of the likelihood without the effects.
    """

    def once(values: Values) -> Array:
        own, label = surrogate.within_units(target, values), values["label"]
        standard = {site: 0 * values[site] for site in surrogate.model.own_sites}

        def of_slot(slot: Array) -> Array:
            return jax.lax.cond(
                (label == slot).any(),
                lambda: surrogate.by_slot(target, values, own, standard, slot),
                lambda: jnp.zeros(label.shape),
            )

        return jax.lax.map(of_slot, jnp.arange(surrogate.model.shared(target, values)[0].n_members))

    return jax.lax.map(once, draws)

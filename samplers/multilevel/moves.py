"""Under any likelihood: moves in the coordinates that make the `Surrogate` standard normal.

Given its own effects, a unit's label sticks where the data say little. Given effects that are
scaled by their prior, it sticks where they say much. Here the effects keep their place in their
approximate posterior, so they follow whatever else moves. Every move accepts by the model's own
density.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from samplers.adaptation import StepSize
from samplers.hamiltonian import leapfrog
from samplers.kernel import Info, Kernel, Move, OnModel, Phase, metropolis
from samplers.kernels.nuts import NUTS
from samplers.mixtures.allocation import Allocation
from samplers.mixtures.label_priors import IntegratedWeights
from samplers.multilevel.elimination import Level, Multilevel, Nested, residual_weights
from samplers.multilevel.surrogate import Surrogate
from samplers.target import Target, Values

_LEAPS = 3


@dataclass(frozen=True)
class OnLevels(OnModel):
    model: Multilevel = field(kw_only=True)

    @property
    def learner(self) -> Surrogate:
        return Surrogate(self.model)

    def weights(self, target: Target, values: Values) -> Array:
        return residual_weights(self.model.shared(target, values), values)

    def coupling(self, target: Target, values: Values, other: Values) -> Array:
        """How much the density of the odd units changes when only the even ones move."""
        own, moved = self.model.own(target, values), dict(values)
        moves = is_even = jnp.arange(len(values["label"])) % 2 == 0
        moved["label"] = jnp.where(moves, other["label"], values["label"])
        for site, _, group, _ in own[::-1]:
            moved[site] = jnp.where(moves[:, None, None], other[site], values[site])
            moves = moves if group is None else moves[group]
        sites = self.model.own_sites + self.model.shared_sites
        before, after = (self.learner.lanes(target, each, own, sites) for each in (values, moved))
        return jnp.where(is_even | (before == after), 0.0, jnp.abs(after - before)).max()


@dataclass(frozen=True)
class LevelNUTS(OnLevels, NUTS):
    """NUTS on `block`: the shared levels, and other sites that all units share.

    Invariant: p(x, u | v, rest), where x (size,) joins the other sites in unconstrained
    coordinates, and u and v are the standard numbers of the shared levels and of the units' own. p
    includes the Jacobians of both maps. v stays as it is, so the effects follow. The update is
    that of `NUTS`.

    Source: the partial non-centring of Papaspiliopoulos, Roberts and Skold (2007).
    """

    @property
    def sites(self) -> tuple[str, ...]:
        return (*self.block, *self.model.own_sites)

    @property
    def covered(self) -> tuple[str, ...]:
        return self.block

    def chart(self, key: Array, target: Target, values: Values) -> tuple[Values, Callable]:
        model, gram = self.model, self.learner.gram(target, values)
        others = [site for site in self.block if site not in model.shared_sites]
        # Typical effects stand in here, so that the clusters' sums are formed only once.
        roots, own = self.learner.learnt(target, values).roots, model.own(target, values)
        typical = tuple(level._replace(root=root) for level, root in zip(own, roots, strict=True))
        sums = model.shared(target, values)[0].pooled(Nested.of(gram, typical).gram)

        def above(state: Values) -> Nested:
            first, *rest = model.shared(target, state)
            return Nested.of(sums, (first._replace(group=None), *rest))._replace(
                levels=(first, *rest)
            )

        def below(state: Values) -> Nested:
            return Nested.given(gram, model.own(target, state), self.weights(target, state))

        standard = above(values).standardised(values) | below(values).standardised(values)

        def unpack(free: Values) -> tuple[Values, Array]:
            moved, log_jacobians = target.constrain(values, {site: free[site] for site in others})
            total = sum((term.sum() for term in log_jacobians.values()), jnp.zeros(()))
            for nested in (above, below):
                levels = nested(moved)
                moved, total = (
                    levels.restored(standard | free, moved),
                    total + levels.log_jacobian(),
                )
            return moved, total

        shared = {site: standard[site] for site in model.shared_sites}
        return target.unconstrain(values, others, key) | shared, unpack


@dataclass(frozen=True)
class EffectHMC(OnLevels):
    """HMC on the level `site` within units, with a step size and an accept step for each member.

    Invariant: p(v | rest) = prod_i p_i(v_i), for the level's standard numbers v (member, channel,
    size), with those of any level below held. `hamiltonian.leapfrog` takes three steps from a
    standard normal momentum m, and member i accepts with probability

        min(1, p_i(v_i') / p_i(v_i) * exp((|m_i|^2 - |m_i'|^2) / 2)).

    Source: Neal (2011), MCMC using Hamiltonian dynamics.
    """

    site: str

    @property
    def sites(self) -> tuple[str, ...]:
        return self.model.own_sites[self.model.own_sites.index(self.site) :: -1]

    @property
    def covered(self) -> tuple[str, ...]:
        return (self.site,)

    def discrepancy(self, target: Target, values: Values, other: Values) -> Array:
        return self.coupling(target, values, other)

    def init(self, target: Target, values: Values) -> StepSize:
        return StepSize.start(jnp.full(len(values[self.site]), 0.4))

    def step(self, key: Array, target: Target, values: Values, tuning: StepSize) -> Move:
        momentum_key, stride_key, accept_key = jax.random.split(key, 3)
        levels, depth = self.model.own(target, values), len(self.sites)
        own = Nested.of(self.learner.gram(target, values), levels[:depth])
        weights = residual_weights(levels[depth:] + self.model.shared(target, values), values)
        standard = own.standardised(values, weights)

        def placed(position: Array) -> Values:
            return own.restored(standard | {self.site: position}, values, weights)

        def density(position: Array, _: Any = None) -> Array:
            return self.learner.lanes(target, placed(position), own.levels, self.sites)

        origin = standard[self.site]
        stride = tuning.value * jax.random.uniform(stride_key, (len(origin),), minval=0.5)
        momentum = jax.random.normal(momentum_key, origin.shape)
        path = leapfrog(density, origin, momentum, stride[:, None, None], _LEAPS)
        log_ratio = density(path.end) - path.first_density + path.cooling
        position, acceptance = metropolis(accept_key, log_ratio, path.end, origin)
        return placed(position), Info(acceptance)

    def adapt(self, tuning: StepSize, info: Info, phase: Phase) -> StepSize:
        return tuning.adapt(info.acceptance, phase, goal=0.85, largest=0.8)


@dataclass(frozen=True)
class _Table:
    """Log likelihoods (unit, slot) that are already known."""

    table: Array

    def log_likelihood(self, target: Target, values: Values) -> Array:
        return jnp.take_along_axis(self.table, values["label"][:, None], axis=1)[:, 0]

    def rough_log_likelihood(self, target: Target, values: Values) -> Array:
        return self.table


@dataclass(frozen=True)
class LevelAllocation(OnLevels):
    """Draws each unit's label, and lets its effects follow. Its options are `Allocation`'s.

    Invariant: p(z | v, rest), for labels z (unit,) and the standard numbers v of the units' own
    levels. In slot k, unit i has the effects b_ik(v_i). That map has the same Jacobian for all k,
    so with the prior weights w,

        P(z_i = k) is proportional to w_ik p(b_ik) p(y_i | b_ik, k).

    Source: the partial non-centring of Papaspiliopoulos, Roberts and Skold (2007).
    """

    keep: int = 0
    is_held: Callable[[Target], Array] | None = None

    @property
    def sites(self) -> tuple[str, ...]:
        return ("label", *self.model.own_sites)

    @property
    def covered(self) -> tuple[str, ...]:
        return () if self.keep else ("label",)

    def discrepancy(self, target: Target, values: Values, other: Values) -> Array:
        gap = self._allocation(self).discrepancy(target, values, other)
        return gap + self.coupling(target, values, other)

    def _allocation(self, likelihoods: Any) -> Allocation:
        return Allocation(likelihoods, keep=self.keep, is_held=self.is_held)

    def log_likelihood(self, target: Target, values: Values) -> Array:
        sites = self.model.own_sites + self.model.shared_sites
        return self.learner.lanes(target, values, self.model.own(target, values), sites)

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> Move:
        own = self.learner.within_units(target, values)
        standard = own.standardised(values, self.weights(target, values))
        slots = jnp.arange(self.model.shared(target, values)[0].n_members, dtype=jnp.int32)
        table = jax.lax.map(lambda k: self.learner.by_slot(target, values, own, standard, k), slots)
        moved = self._allocation(_Table(table.T)).step(key, target, values, ())[0]
        return own.restored(standard, moved, self.weights(target, moved)), Info()


@dataclass(frozen=True)
class _Collapsed:
    """The surrogate with all levels integrated out, from each unit's `gram`."""

    sites: tuple[str, ...]
    gram: Array
    levels: tuple[Level, ...]
    weights: IntegratedWeights

    def nested(self, values: Values) -> Nested:
        first, *above = self.levels
        return Nested.of(self.gram, (first._replace(group=values["label"]), *above))

    def log_marginal(self, target: Target, values: Values) -> Array:
        return self.nested(values).log_evidence() + self.weights.log_marginal(target, values)


@dataclass(frozen=True)
class Transported(OnLevels):
    """A reversible `kernel` on the labels, under the surrogate, after which all levels follow.

    Invariant: p(z | u, rest), for labels z (unit,) and the standard numbers u of all levels, with
    the `integrated` weights drawn afterwards. The kernel keeps s(z), the surrogate's density with
    the levels integrated out. With b(z, u) the coefficients, and J that map's Jacobian, its move
    is accepted with probability

        min(1, r(z') / r(z)),  r(z) = p(z, b(z, u)) J(z) / s(z).

    Source: the surrogate transitions of Liu (2001), Monte Carlo Strategies in Scientific Computing.
    """

    kernel: Kernel
    integrated: IntegratedWeights

    @property
    def name(self) -> str:
        return self.kernel.name

    @property
    def sites(self) -> tuple[str, ...]:
        return (*self.kernel.sites, *self._levels, *self.integrated.sites)

    @property
    def covered(self) -> tuple[str, ...]:
        return (*self.kernel.covered, *self.integrated.sites)

    @property
    def _levels(self) -> tuple[str, ...]:
        return self.model.shared_sites + self.model.own_sites

    def discrepancy(self, target: Target, values: Values, other: Values) -> Array:
        return self.integrated.discrepancy(target, values, other)

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> Move:
        move_key, accept_key, weights_key = jax.random.split(key, 3)
        own, levels = self.learner.within_units(target, values), self.model.shared(target, values)
        gone = self._levels + self.integrated.sites
        collapsed = _Collapsed(gone, own.gram, levels, self.integrated)
        moved = self.kernel.step(move_key, target.integrate(collapsed), values, ())[0]
        current = {site: values[site] for site in (*self.kernel.sites, *self._levels)}

        def judged() -> tuple[Values, Array]:
            standard = own.under(collapsed.nested(values)).standardised(values)

            def excess(state: Values) -> tuple[Values, Array]:
                shared = collapsed.nested(state)
                state = own.under(shared).restored(standard, values | state)
                found = target.sum_terms(state, target.structure.terms_with(self._levels))
                found += shared.log_jacobian() - shared.log_evidence()
                return {site: state[site] for site in current}, found

            both = {site: jnp.stack([values[site], moved[site]]) for site in self.kernel.sites}
            states, (before, after) = jax.lax.map(excess, both)
            proposed = {site: each[1] for site, each in states.items()}
            return metropolis(accept_key, after - before, proposed, current)

        has_moved = (moved["label"] != values["label"]).any()
        found, acceptance = jax.lax.cond(has_moved, judged, lambda: (current, jnp.zeros(())))
        values = values | found
        return values | self.integrated.draw(weights_key, target, values), Info(acceptance)

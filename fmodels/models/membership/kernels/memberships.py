"""HMC on every curve's membership, with its scores integrated out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import softplus

from fmodels.models.membership.kernels import blend
from samplers import Info, Kernel, Target, Unsupported, Values, metropolis
from samplers.hamiltonian import leapfrog
from samplers.kernel import Move
from samplers.kernels.lanes import lane_coupling
from samplers.target import sum_within_lanes

_GRID = 9
_LEAPFROG_STEPS = 4
_JUMP_PROBABILITY = 0.15

Density = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class MembershipHMC(Kernel):
    """Redivides what two features hold of each curve, for a few pairs of features in turn.

    Invariant: p(membership | rest) with the scores integrated out, for membership (curve, feature).
    With s a curve's share of the pair's total, and m and F its blended mean and loadings,

        f(s) = prior(membership(s)) * Normal(values | m(s), noise_var I + F(s) F(s)').

    Each curve takes four `hamiltonian.leapfrog` steps on f and its own accept step. A coarse scan
    of f, which does not depend on s, sets the scale. So nothing is tuned, and the move suits any
    heat. Now and then a curve is instead offered a Cauchy draw around the best part of that scan,
    with the Hastings ratio of an independent proposal. That frees it from a poor local mode.

    Source: Neal (2011), MCMC using Hamiltonian dynamics.
    """

    reversible = True
    sites = ("membership",)

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> Move:
        features = values["membership"].shape[1]
        if features == 1:
            return values, Info()
        pairs = jnp.array(list(combinations(range(features), 2)))
        order_key, move_key = jax.random.split(key)
        if len(pairs) > 1:
            pairs = pairs[jnp.argsort(jax.random.uniform(order_key, (len(pairs),)))[:features]]

        def redivide(membership: Array, turn: tuple[Array, Array]) -> tuple[Array, Array]:
            edge = _Edge.through(membership, turn[1])
            shares, acceptance = _move(turn[0], _density(target, values, edge), edge.shares)
            moved = target.where_present(edge.at(*shares), membership)
            return moved, target.mean_of_present(acceptance)

        turns = jax.random.split(move_key, len(pairs)), pairs
        membership, acceptance = jax.lax.scan(redivide, values["membership"], turns)
        return values | {"membership": membership}, Info(acceptance.mean())

    def log_density(self, target: Target, values: Values) -> Array:
        if values["membership"].shape[1] == 1:
            return target.log_density(values, self.sites)
        edge = _Edge.through(values["membership"], jnp.arange(2))
        return _density(target, values, edge)(*edge.shares).sum()

    def discrepancy(self, target: Target, values: Values, other: Values) -> Array:
        return super().discrepancy(target, values, other) + prior_coupling(target, values, other)


class _Edge(NamedTuple):
    """The memberships that differ from the current ones only in how a pair divides its total.

    A share and its complement are both kept, since either may be too small to subtract from 1.
    """

    rest: Array
    first: Array
    second: Array
    shares: tuple[Array, Array]

    @classmethod
    def through(cls, membership: Array, pair: Array) -> "_Edge":
        first, second = jnp.eye(membership.shape[1])[pair]
        one, other = (membership * first).sum(1), (membership * second).sum(1)
        total = one + other
        ends = total[:, None] * first, total[:, None] * second
        return cls(membership * (1 - first - second), *ends, (one / total, other / total))

    def at(self, share: Array, complement: Array) -> Array:
        return self.rest + share[:, None] * self.first + complement[:, None] * self.second


def lane_prior(target: Target, values: Values, membership: Array) -> Array:
    """For each curve, the terms other than the likelihood at this membership."""
    terms = target.terms(values | {"membership": membership}, _other_terms(target))
    return sum(map(sum_within_lanes, terms.values()), jnp.zeros(()))


def prior_coupling(target: Target, values: Values, other: Values) -> Array:
    """How far an edit that added terms has made one curve's density depend on the others."""
    if _other_terms(target) == ["membership"]:
        return jnp.zeros(())
    return lane_coupling(replace(target, integrator=None), ("membership",), "curve", values, other)


def _other_terms(target: Target) -> list[str]:
    """The terms that involve the memberships and are not integrated with the scores."""
    structure = target.structure
    integrated = structure.terms_with(["score"])
    terms = [term for term in structure.terms_with(["membership"]) if term not in integrated]
    if "score" in structure.terms_with(["membership"]):
        raise Unsupported("the prior of the scores depends on the memberships")
    if not all(structure[term].in_plate("curve") for term in terms):
        raise Unsupported("the density does not split over the plate 'curve'")
    return terms


def _density(target: Target, values: Values, edge: _Edge) -> Density:
    """Each curve's log density along its edge.

    The loadings and the residual are linear in the share, so their inner products are quadratic.
    """
    start = blend.blend(target, values, edge.rest + edge.second)
    start = start._replace(mean=start.mean - blend.data_of(target).rotated)
    slope = blend.blend(target, values, edge.first - edge.second)
    rows = jnp.concatenate([start[0], start[1][:, None], slope[0], slope[1][:, None]], axis=1)
    products = jnp.moveaxis(blend.precision(target, values) * (rows @ rows.mT), 0, -1)
    size = len(products) // 2
    constant = products[:size, :size] + np.diag(np.arange(size) < size - 1)[..., None]
    linear, square = products[:size, size:] + products[size:, :size], products[size:, size:]

    def log_likelihood(share: Array) -> Array:
        return _integrate_scores(constant + share * (linear + share * square))

    def density(share: Array, complement: Array) -> Array:
        # With one unknown for each curve, a forward derivative is cheaper than a backward one.
        held = jax.lax.stop_gradient(share)
        height, derivative = jax.jvp(log_likelihood, (held,), (jnp.ones_like(held),))
        prior = lane_prior(target, values, edge.at(share, complement))
        return height + derivative * (share - held) + prior

    return density


def _integrate_scores(products: Array) -> Array:
    """Gaussian elimination of the scores from (loadings and residual, the same, curve)."""

    def eliminate(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, determinant = state
        row = matrix[index]
        return matrix - row * (row / row[index])[:, None], determinant * row[index]

    start = products, jnp.ones_like(products[0, 0])
    left, determinant = jax.lax.fori_loop(0, len(products) - 1, eliminate, start)
    return -0.5 * (left[-1, -1] + jnp.log(determinant))


def _survey(density: Density, curves: int) -> tuple[Array, Array]:
    """Roughly where each curve's density peaks, and the inverse of its width there."""
    grid = jnp.broadcast_to((jnp.arange(_GRID)[:, None] + 0.5) / _GRID, (_GRID, curves))
    heights = jax.vmap(density)(grid, 1 - grid)
    best = jnp.clip(heights.argmax(0), 1, _GRID - 2)
    below, middle, above = jnp.take_along_axis(heights, best + jnp.arange(-1, 2)[:, None], axis=0)
    # The floor is about the curvature that would give a flat density its true width.
    bend = jnp.nan_to_num(2 * middle - below - above, posinf=0.0)
    curvature = jnp.maximum(bend, 0) * _GRID**2 + 16
    peak = (best + 0.5) / _GRID + jnp.nan_to_num(above - below) * _GRID / (2 * curvature)
    return jnp.clip(peak, 0, 1), jnp.sqrt(curvature)


def _move(key: Array, density: Density, shares: tuple[Array, Array]) -> tuple[Any, Array]:
    """One transition for each curve, in a coordinate whose density has about unit width.

    The coordinate is `sharpness * share` in the interior, and logarithmic near either end.
    """
    curves = len(shares[0])
    peak, sharpness = _survey(density, curves)

    def evaluate(position: Array) -> tuple[Array, tuple[Array, Array]]:
        # softplus(a) - softplus(b), in a form that keeps tiny differences.
        def rise(at: Array) -> Array:
            return softplus(sharpness + jnp.log(-jnp.expm1(-sharpness)) - softplus(sharpness - at))

        moved = rise(position) / sharpness, rise(sharpness - position) / sharpness
        log_jacobian = -softplus(-position) - softplus(position - sharpness)
        return density(*moved) + log_jacobian, moved

    low, high = (jnp.log(-jnp.expm1(-sharpness * share)) for share in shares)
    origin = sharpness * shares[0] + low - high
    normal_key, uniform_key, accept_key = jax.random.split(key, 3)
    momentum, jitter = jax.random.normal(normal_key, (2, curves))
    choice, angle = jax.random.uniform(uniform_key, (2, curves))

    # Somewhat more than a quarter turn, which over-relaxes the move.
    stride = 0.5 * jnp.exp(0.3 * jitter)
    path = leapfrog(lambda at, _: evaluate(at)[0], origin, momentum, stride, _LEAPFROG_STEPS)

    jumps, cauchy = choice < _JUMP_PROBABILITY, jnp.tan(jnp.pi * (angle - 0.5))
    position = jnp.where(jumps, sharpness * peak + 2 * cauchy, path.end)
    jump_ratio = jnp.log((1 + cauchy**2) / (1 + ((origin - sharpness * peak) / 2) ** 2))
    correction = jnp.where(jumps, jump_ratio, path.cooling)
    after, proposed = evaluate(position)
    representable = jnp.minimum(*proposed) > 1e-150
    log_ratio = jnp.where(representable, after - path.first_density + correction, -jnp.inf)
    return metropolis(accept_key, log_ratio, proposed, shares)

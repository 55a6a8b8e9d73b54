"""Normal coefficients integrated out, level by level, from sums of products.

A gram (member, channel, column, column) holds the sums of products of the response, which comes
first, and of the columns. The lowest level's columns come last.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from samplers import linalg
from samplers.target import Target, Values

_MOST_BY_PRODUCT = 64


class Level(NamedTuple):
    """The `site` (member, channel, size) is normal, with no mean and the Cholesky factor `root`.

    `group` names the member that each one of the level below belongs to. It is None
    if they are the same.
    """

    site: str
    root: Array
    group: Array | None = None
    n_members: int = 1

    def pooled(self, array: Array) -> Array:
        """`array` (member below, ...), summed within each member."""
        if self.group is None:
            return array
        if self.n_members > _MOST_BY_PRODUCT:
            return jax.ops.segment_sum(array, self.group, self.n_members)
        return jnp.tensordot(1.0 * (self.group == jnp.arange(self.n_members)[:, None]), array, 1)


class Multilevel(Protocol):
    """What the kernels need to know of a model. It is hashable, and holds no arrays."""

    @property
    def own_sites(self) -> tuple[str, ...]: ...

    @property
    def shared_sites(self) -> tuple[str, ...]: ...

    def own(self, target: Target, values: Values) -> tuple[Level, ...]:
        """The levels within a unit, from the lowest. The last has a member for each unit."""
        ...

    def shared(self, target: Target, values: Values) -> tuple[Level, ...]:
        """That of the clusters, whose `group` is the site `label`; and any above it."""
        ...

    def columns(self, target: Target) -> Array:
        """(row, point, column), or with one row for all."""
        ...

    def shifted(self, target: Target, shift: Array) -> Target:
        """With `shift` (row, point, channel) added to the linear predictor."""
        ...

    def normal(self, target: Target, values: Values) -> tuple[Array, Array]:
        """A normal likelihood's gram, over its variance; and the log of its normaliser by row."""
        ...


def gram_of(columns: Any, weight: Any, pull: Any, corner: Any = 0.0, xp: Any = jnp) -> Any:
    """Of `columns` (row, point, column), and a response y with a `weight` w (row, point, channel).

    `pull` is w y, and `corner` is w y^2. That adds only a constant to the log likelihood.
    """
    if len(columns) == 1:
        products = (columns[0, :, :, None] * columns[0, :, None]).reshape(columns.shape[1], -1)
        inner = (weight.mT @ products).reshape(len(weight), weight.shape[2], columns.shape[2], -1)
    else:
        inner = (columns.mT[:, None] * weight.mT[:, :, None]) @ columns[:, None]
    edge = pull.mT @ (columns[0] if len(columns) == 1 else columns)
    top = xp.concatenate([(corner * xp.ones(pull.shape)).sum(1)[..., None], edge], axis=2)
    rest = xp.concatenate([edge[..., None], inner], axis=3)
    return xp.concatenate([top[:, :, None], rest], axis=2)


class Reduced(NamedTuple):
    """One level integrated out, in NumPy or JAX.

    With V the covariance of the response given the levels above, and C the response and their
    columns, `gram` is C'V^-1 C. Given the residuals C w, the level's coefficients are `root` x,
    where x has a precision with the Cholesky `factor` L, and the mean L'^-1 `half` w.
    """

    gram: Any
    half: Any
    factor: Any
    root: Any

    @classmethod
    def of(cls, gram: Any, root: Any) -> "Reduced":
        size = root.shape[-1]
        on_host = np.matmul, np.linalg.cholesky, np.linalg.solve
        compiled = linalg.matmul, linalg.cholesky, linalg.solve_lower
        functions: Any = on_host if isinstance(gram, np.ndarray) else compiled
        matmul, cholesky, solve = functions
        turned = matmul(root.mT, gram[..., -size:, :])
        factor = cholesky(np.eye(size) + matmul(turned[..., -size:], root))
        half = solve(factor, turned[..., :-size])
        return cls(gram[..., :-size, :-size] - matmul(half.mT, half), half, factor, root)

    def log_det(self, xp: Any = jnp) -> Any:
        """(..., member): what the level adds to half the log determinant of V."""
        return xp.log(xp.diagonal(self.factor, 0, -2, -1)).sum((-2, -1))


class Nested(NamedTuple):
    """Some levels integrated out in turn, and the `gram` that is left.

    Their coefficients are a linear map of standard normal numbers. Its `weights` (member, channel,
    column) are 1 for the response, and minus the coefficients of any levels further up.
    """

    levels: tuple[Level, ...]
    reduced: tuple[Reduced, ...]
    gram: Array

    @classmethod
    def of(cls, gram: Array, levels: tuple[Level, ...]) -> "Nested":
        found = []
        for level in levels:
            found.append(Reduced.of(level.pooled(gram), level.root))
            gram = found[-1].gram
        return cls(levels, tuple(found), gram)

    @classmethod
    def given(cls, gram: Array, levels: tuple[Level, ...], weights: Array) -> "Nested":
        """The same, where the levels above are known. Their residuals stand for the response.

        That is cheaper than to carry their columns through. The `gram` that is left has no use.
        """
        for level in levels[::-1]:
            weights = weights if level.group is None else weights[level.group]
        count = weights.shape[-1]
        edge = linalg.matvec(gram[..., count:, :count], weights)
        rest = jnp.concatenate([edge[..., None], gram[..., count:, count:]], axis=3)
        top = jnp.pad(edge, ((0, 0), (0, 0), (1, 0)))[:, :, None]
        return cls.of(jnp.concatenate([top, rest], axis=2), levels)

    def under(self, other: "Nested") -> "Nested":
        return Nested(self.levels + other.levels, self.reduced + other.reduced, other.gram)

    def log_evidence(self, weights: Any = None) -> Array:
        """The log likelihood, but for its normaliser."""
        weights = self._top(weights)
        squares = (weights * linalg.matvec(self.gram, weights)).sum()
        return -squares / 2 - sum(each.log_det().sum() for each in self.reduced)

    def log_jacobian(self) -> Array:
        """Of the map from the standard numbers to the coefficients."""
        each = (linalg.half_log_det(r.root) - linalg.half_log_det(r.factor) for r in self.reduced)
        return sum((part.sum() for part in each), jnp.zeros(()))

    def standardised(self, values: Values, weights: Any = None) -> Values:
        found = {}

        def read(index: int, weights: Array) -> Array:
            (_, half, factor, root), site = self.reduced[index], self.levels[index].site
            coef = values[site].reshape(half.shape[:-1])
            found[site] = linalg.matvec(factor.mT, linalg.solve_vector(root, coef))
            found[site] -= linalg.matvec(half, weights)
            return coef

        descend(self.levels, self._top(weights), read)
        return found

    def restored(self, standard: Values, values: Values, weights: Any = None) -> Values:
        """`values`, with these levels' coefficients made from `standard`."""
        found = dict(values)

        def make(index: int, weights: Array) -> Array:
            (_, half, factor, root), site = self.reduced[index], self.levels[index].site
            centred = linalg.matvec(half, weights) + standard[site].reshape(half.shape[:-1])
            coef = linalg.matvec(root, linalg.solve_vector(factor, centred, transpose=True))
            found[site] = coef.reshape(values[site].shape)
            return coef

        descend(self.levels, self._top(weights), make)
        return found

    def _top(self, weights: Array | None) -> Array:
        return jnp.ones(self.gram.shape[:-1]) if weights is None else weights


def descend(
    levels: tuple[Level, ...], weights: Array, coefficients: Callable[[int, Array], Array]
) -> Array:
    """The weights below `levels`, from those above. Each level's `coefficients` are asked for."""
    for index in reversed(range(len(levels))):
        coef, group = coefficients(index, weights), levels[index].group
        above = jnp.broadcast_to(weights, (*coef.shape[:-1], weights.shape[-1]))
        weights = jnp.concatenate([above, -coef], axis=-1)
        weights = weights if group is None else weights[group]
    return weights


def residual_weights(levels: tuple[Level, ...], values: Values, by_slot: bool = False) -> Array:
    """(member below, channel, column), for `levels` that reach to the top; or for each slot."""
    levels = (levels[0]._replace(group=None), *levels[1:]) if by_slot else levels

    def read(index: int, _: Array) -> Array:
        coef = values[levels[index].site]
        return coef.reshape(-1, *coef.shape[-2:])

    return descend(levels, jnp.ones(1), read)


def by_unit(own: tuple[Level, ...], array: Array, first: int = 0) -> Array:
    """`array` summed within units. It is by row, or by member of the level before `first`."""
    for level in own[first:]:
        array = level.pooled(array)
    return array

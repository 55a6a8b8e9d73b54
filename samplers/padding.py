"""Rounds the number of units up to one of a few sizes, so that other data reuse compiled code.

The added units are absent. They come last, their terms of the density are zero, their discrete
values are `ABSENT`, and the rest of their values never change. Their data only keep the arithmetic
finite. So the posterior of the real units is as it was.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

ABSENT = -1
# Each is a little above a round number, where the sizes of studies gather. Beyond the last, a run
# is so long that the idle rows would cost more than compiling does.
_SIZES = (*range(12, 93, 10), 104, 124, 154, 184, 216, 264, 324, 384, 456, 544, 656, 784, 944, 1128)


class Rows(NamedTuple):
    """Lengthens a model's arrays from `count` units to `size`."""

    count: int  # type: ignore[assignment]
    size: int

    @classmethod
    def rounded_up(cls, count: int) -> "Rows | None":
        """None for one unit, whose arrays cannot be told from shared ones, or for very many."""
        return next((cls(count, size) for size in _SIZES if 1 < count <= size), None)

    def copies(self, tree: Any, axis: int = 0) -> Any:
        """The added rows repeat real ones. An array with one row for all units stays as it is."""
        rows = np.arange(self.size) % self.count
        return jax.tree.map(lambda x: x if x.shape[axis] == 1 else x.take(rows, axis), tree)

    def zeros(self, array: Any, axis: int = 0) -> Any:
        copies = self.copies(array, axis)
        return copies * _along(np.arange(self.size) < self.count, axis, copies.ndim)


Pad = Callable[..., tuple[Any, ...]]
"""`pad(rows, *arguments)` gives the arguments of the model function with the absent units."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Padding:
    """`axes` gives, for each site that has one, the axis along which the units lie."""

    count: Any
    size: int = field(metadata={"static": True})
    axes: tuple[tuple[str, int], ...] = field(metadata={"static": True})

    def where_present(self, array: Any, otherwise: Any, axis: int = 0) -> Array:
        present = _along(jnp.arange(self.size) < self.count, axis, jnp.ndim(array))
        return jnp.where(present, array, otherwise)

    def held(self, site: str, new: Array, old: Array) -> Array:
        """`new`, except that the absent units keep their `old` values."""
        axis = dict(self.axes).get(site)
        return new if axis is None else self.where_present(new, old, axis)

    def widened(self, site: str, guess: np.ndarray) -> np.ndarray:
        axis, rows = dict(self.axes).get(site), Rows(int(self.count), self.size)
        fits = axis is not None and guess.shape[axis : axis + 1] == (rows.count,)
        return rows.copies(guess, axis or 0) if fits else guess

    def marked(self, values: dict[str, Any], leading: int = 0) -> dict[str, Any]:
        """With `ABSENT` in the discrete sites. `leading` axes come before each site's own."""
        marked = dict(values)
        for site, axis in self.axes:
            if site in values and values[site].dtype.kind == "i":
                present = np.arange(self.size) < self.count
                present = _along(present, leading + axis, values[site].ndim)
                marked[site] = np.where(present, values[site], ABSENT)
        return marked

    def trimmed(self, draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Draws (chain, draw, ...) by site, of the real units alone."""
        cuts = {site: (*[slice(None)] * (2 + axis), slice(self.count)) for site, axis in self.axes}
        return {site: rows[cuts.get(site, ...)] for site, rows in draws.items()}


def count_present(labels: Array) -> Array:
    """The number of real units, from their labels (unit,)."""
    return (labels != ABSENT).sum(dtype=jnp.int32)


def resized(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A stored array that was padded to another size, or not at all."""
    for axis, (old, new) in enumerate(zip(array.shape, shape, strict=True)):
        array = array if old == new else array.take(np.arange(new) % old, axis)
    return array


def _along(vector: Any, axis: int, ndim: int) -> Any:
    return vector.reshape(-1, *[1] * (ndim - axis - 1))

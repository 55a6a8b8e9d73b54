"""Compares each kernel's stated density with the model's."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from samplers.compiling import compiled
from samplers.errors import Unsupported
from samplers.kernel import Kernel
from samplers.target import Target, Values

TOLERANCE = 1e-4
"""The largest gap in log density that counts as agreement."""

# What a kernel raises when the model has lost a site, or changed a shape, that it relies on.
_MISFITS = (Unsupported, KeyError, IndexError, TypeError, ValueError)


def misfit(kernel: Kernel, target: Target) -> str | None:
    """Why `kernel` cannot even be traced on `target`, if so."""
    leaves, tree = jax.tree.flatten(target)
    return _misfit(kernel, tree, tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves))


@lru_cache(maxsize=512)
def _misfit(kernel: Kernel, tree: Any, leaves: tuple[jax.ShapeDtypeStruct, ...]) -> str | None:
    def attempt(target: Target, values: Values) -> None:
        kernel.discrepancy(target, values, values)
        kernel.step(jax.random.key(0), target, values, kernel.init(target, values))

    target = jax.tree.unflatten(tree, leaves)
    try:
        jax.eval_shape(attempt, target, target.structure.abstract_values())
    except _MISFITS as error:
        if isinstance(error, KeyError):
            return f"the model has no site {error}"
        return str(error).splitlines()[0] if str(error) else type(error).__name__
    return None


def disagreements(
    kernels: Sequence[Kernel], target: Target, pairs: Iterable[tuple[Values, Values]]
) -> dict[Kernel, str]:
    """The kernels whose density differs from the model's between any pair of states, and how."""
    worst = np.zeros(len(kernels))
    measure: Callable[..., Any] | None = None
    for values, other in pairs:
        measure = measure or compiled(_gaps, tuple(kernels), target, values, other, quick=True)
        gaps = np.asarray(measure(target, values, other))
        worst = np.maximum(worst, np.where(np.isnan(gaps), np.inf, gaps))
    return {
        kernel: f"its log density is off the model's by {gap:.2g}"
        for kernel, gap in zip(kernels, worst, strict=True)
        if gap > TOLERANCE
    }


def _gaps(kernels: tuple[Kernel, ...], target: Target, values: Values, other: Values) -> jax.Array:
    return jnp.array([kernel.discrepancy(target, values, other) for kernel in kernels])

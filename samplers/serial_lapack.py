"""Keeps batched LAPACK calls on the thread that makes them.

On a CPU, jaxlib 0.10.0 to 0.11.0 hands a large batch to its thread pool and waits. Chains run on
that same pool, so once every thread waits, the run hangs for good. Lowering each large batch as a
loop over small ones prevents this for the hand-written kernels and for whatever a user's model
does. That takes a private hook of JAX. Without it, chains must run one at a time.
"""

import math
import re
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import jax
import jax.numpy as jnp

from samplers import devices
from samplers.jax_internals import lowered_with

_FIRST_SAFE = (0, 11, 1)
_SHARED_ABOVE = 200_000
"""jaxlib shares out a batch of this many operations or more."""
# An upper bound on jaxlib's count for each matrix, in units of rows x rows x columns.
_WORK = {
    "cholesky": 1,
    "triangular_solve": 1,
    "lu": 1,
    "eigh": 16,
    **dict.fromkeys(("svd", "eig", "schur"), 32),
    **dict.fromkeys(("qr", "geqrf", "geqp3", "householder_product", "ormqr"), 8),
    **dict.fromkeys(("hessenberg", "tridiagonal", "tridiagonal_solve"), 8),
}


def lower(traced: Any) -> Any:
    """`traced.lower()`, with no batch large enough to be shared out."""
    return (_can_hang() and _lowered_in_pieces(traced)) or traced.lower()


def threads_are_safe() -> bool:
    return not _can_hang() or _hook_works()


def _can_hang() -> bool:
    release = tuple(map(int, re.findall(r"\d+", version("jaxlib"))[:3]))
    return devices.current().platform == "cpu" and release < _FIRST_SAFE


@cache
def _hook_works() -> bool:
    trial = jax.jit(jnp.linalg.cholesky).trace(jax.ShapeDtypeStruct((999, 9, 9), "float32"))
    lowered = _lowered_in_pieces(trial)
    return lowered is not None and "while" in lowered.as_text()


def _lowered_in_pieces(traced: Any) -> Any:
    return lowered_with(traced, {name: partial(_in_pieces, work) for name, work in _WORK.items()})


def _in_pieces(units: int, call: Callable[..., Any], *arrays: jax.Array) -> Any:
    shapes = [each.shape for each in arrays]
    *batch, rows, columns = max(reversed(shapes), key=len)
    longest = max(rows, columns) if units > 1 else shapes[0][-1]
    work, axes = units * longest * rows * columns, len(batch)
    count, piece = math.prod(batch), max((_SHARED_ABOVE - 1) // max(work, 1), 1)
    if count <= piece:
        return call(*arrays)
    pieces = -(-count // piece)
    size = -(-count // pieces)
    # The last piece is filled up with copies, which are valid inputs.
    flat = (array.reshape(count, *array.shape[axes:]) for array in arrays)
    filled = (jnp.concatenate([array, array[: pieces * size - count]]) for array in flat)
    cut = [array.reshape(pieces, size, *array.shape[1:]) for array in filled]
    return jax.tree.map(
        lambda x: x.reshape(-1, *x.shape[2:])[:count].reshape(*batch, *x.shape[2:]),
        jax.lax.map(lambda some: call(*some), cut),
    )

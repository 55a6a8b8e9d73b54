"""Keeps batched LAPACK calls on the thread that makes them.

On a CPU, jaxlib 0.10.0 to 0.11.0 hands a large batch to its thread pool and waits. Chains run on
that same pool, so once every thread waits, the run hangs for good. Lowering each large batch as a
loop over small ones prevents this for the hand-written kernels and for whatever a user's model
does. That takes a private hook of JAX. Without it, chains must run one at a time.
"""

import math
import re
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import jax
import jax.numpy as jnp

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
    parameters = _serial_parameters() if _can_hang() else None
    return traced.lower(_private_parameters=parameters) if parameters else traced.lower()


@cache
def load_lapack() -> None:
    """JAX finds LAPACK when it first lowers a call to it. A stored program would crash before."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))


def threads_are_safe() -> bool:
    return not _can_hang() or _serial_parameters() is not None


def _can_hang() -> bool:
    release = tuple(map(int, re.findall(r"\d+", version("jaxlib"))[:3]))
    return jax.default_backend() == "cpu" and release < _FIRST_SAFE


@cache
def _serial_parameters() -> Any:
    """The lowering rules, once a trial has shown that JAX follows them; or None."""
    try:
        from jax._src.lax import linalg
        from jax.interpreters import mlir

        primitives = {getattr(linalg, f"{name}_p", None): work for name, work in _WORK.items()}
        rules: Any = tuple((p, partial(_in_pieces, p, work)) for p, work in primitives.items() if p)
        parameters = mlir.LoweringParameters(override_lowering_rules=rules)
        trial = jax.jit(jnp.linalg.cholesky).trace(jax.ShapeDtypeStruct((999, 9, 9), "float32"))
        text = trial.lower(_private_parameters=parameters).as_text()
    except (ImportError, AttributeError, TypeError):
        return None
    return parameters if "while" in text else None


def _in_pieces(primitive: Any, units: int, context: Any, *operands: Any, **options: Any) -> Any:
    from jax.interpreters import mlir

    shapes = [each.shape for each in context.avals_in]
    *batch, rows, columns = max(reversed(shapes), key=len)
    longest = max(rows, columns) if units > 1 else shapes[0][-1]
    work, axes = units * longest * rows * columns, len(batch)
    count, piece = math.prod(batch), max((_SHARED_ABOVE - 1) // max(work, 1), 1)

    def apply(*arrays: jax.Array) -> Any:
        if count <= piece:
            return primitive.bind(*arrays, **options)
        pieces = -(-count // piece)
        size = -(-count // pieces)
        # The last piece is filled up with copies, which are valid inputs.
        flat = (array.reshape(count, *array.shape[axes:]) for array in arrays)
        filled = (jnp.concatenate([array, array[: pieces * size - count]]) for array in flat)
        cut = [array.reshape(pieces, size, *array.shape[1:]) for array in filled]
        found = jax.lax.map(lambda some: primitive.bind(*some, **options), cut)
        return jax.tree.map(
            lambda x: x.reshape(-1, *x.shape[2:])[:count].reshape(*batch, *x.shape[2:]), found
        )

    usual = context.module_context.replace(lowering_parameters=mlir.LoweringParameters())
    rule = mlir.lower_fun(apply, multiple_results=primitive.multiple_results)
    return rule(context.replace(module_context=usual), *operands)

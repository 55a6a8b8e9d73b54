"""Keeps batched LAPACK calls on the thread that makes them.

On a CPU, jaxlib hands a large batch to its thread pool and waits. Chains run on that same pool, so
once every thread waits, the run hangs for good. Lowering each large batch as a loop over small
ones prevents this for the hand-written kernels and for whatever a user's model does.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.interpreters import mlir
from jax.lax import linalg

_SHARED_ABOVE = 200_000
"""jaxlib shares out a batch of this many operations or more."""
# An upper bound on jaxlib's count for each matrix, in units of rows x rows x columns.
_WORK = {
    linalg.cholesky_p: 1,
    linalg.triangular_solve_p: 1,
    linalg.lu_p: 1,
    linalg.eigh_p: 16,
    linalg.svd_p: 32,
}


def lower(traced: Any) -> Any:
    """`traced.lower()`, with no batch large enough to be shared out."""
    if jax.default_backend() != "cpu":
        return traced.lower()
    return traced.lower(_private_parameters=_SERIAL)


def _in_pieces(primitive: Any, context: Any, *operands: Any, **options: Any) -> Any:
    *batch, rows, columns = context.avals_in[-1].shape
    work = _WORK[primitive] * context.avals_in[0].shape[-1] * rows * columns
    count, piece = math.prod(batch), max((_SHARED_ABOVE - 1) // max(work, 1), 1)

    def apply(*arrays: jax.Array) -> Any:
        if count <= piece:
            return primitive.bind(*arrays, **options)
        pieces = -(-count // piece)
        size = -(-count // pieces)
        # The last piece is filled up with copies, which are valid inputs.
        flat = (array.reshape(count, *array.shape[-2:]) for array in arrays)
        filled = (jnp.concatenate([array, array[: pieces * size - count]]) for array in flat)
        cut = [array.reshape(pieces, size, *array.shape[1:]) for array in filled]
        found = jax.lax.map(lambda some: primitive.bind(*some, **options), cut)
        return jax.tree.map(
            lambda x: x.reshape(-1, *x.shape[2:])[:count].reshape(*batch, *x.shape[2:]), found
        )

    usual = context.module_context.replace(lowering_parameters=mlir.LoweringParameters())
    rule = mlir.lower_fun(apply, multiple_results=primitive.multiple_results)
    return rule(context.replace(module_context=usual), *operands)


_RULES: Any = tuple((primitive, partial(_in_pieces, primitive)) for primitive in _WORK)
_SERIAL = mlir.LoweringParameters(override_lowering_rules=_RULES)

"""A curve's likelihood with its own effects integrated out, from sums of products."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from samplers import linalg


class Reduced(NamedTuple):
    """By curve and channel, for a curve whose spread is 1.

    With V the covariance of its values, and C the columns of a gram before those of the effects,
    `gram` is C'V^-1 C. Given the residuals C w, the effects are `root` x, where x has a precision
    with the Cholesky `factor` L, and the mean L'^-1 `half` w.
    """

    gram: Any
    half: Any
    factor: Any
    root: Any

    @classmethod
    def of(cls, gram: Any, precision: Any, root: Any) -> "Reduced":
        """From the noise's `precision` (..., channel) and the effects' `root`, in NumPy or JAX."""
        gram, size = precision[..., None, None] * gram, root.shape[-1]
        on_host = np.matmul, np.linalg.cholesky, np.linalg.solve
        compiled = linalg.matmul, linalg.cholesky, linalg.solve_lower
        functions: Any = on_host if isinstance(gram, np.ndarray) else compiled
        matmul, cholesky, solve = functions
        turned = matmul(root.mT, gram[..., -size:, :])
        factor = cholesky(np.eye(size) + matmul(turned[..., -size:], root))
        half = solve(factor, turned[..., :-size])
        return cls(gram[..., :-size, :-size] - matmul(half.mT, half), half, factor, root)

    def log_det(self, xp: Any = jnp) -> Any:
        """(..., curve): half the log determinant of V, less that of the noise alone."""
        return xp.log(xp.diagonal(self.factor, 0, -2, -1)).sum((-2, -1))

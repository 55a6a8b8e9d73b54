"""A move of all the memberships at once, against the features."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fmodels.models.membership.kernels import blend
from samplers import OnModel, OrbitWalk, Target, Values


@dataclass(frozen=True)
class Stretch(OnModel, OrbitWalk):
    """Slides one feature along its line to another, and rescales the memberships to match.

    No fitted curve changes but the nearly pure ones, which stay nearly pure. A sparse prior pins
    those to a corner, where an exact rescaling would let them hold every other curve still.

    Invariant: p(z, c | rest), for memberships z (curve, feature) and the coefficients c (feature,
    ...) in `block`; usually with the scores integrated out. For a random feature k, anchor l and
    step s, each curve keeps z_k + z_l, and its t = log(1 + z_l / z_k) moves by

        exp(t' / |s|) - 1 = e^sign(s) (exp(t / |s|) - 1),   with   c_k' = c_l + e^s (c_k - c_l).

    That is z_k' = e^-s z_k once t is a few times |s|. With D numbers in c_k, the log Jacobian is
    D s + sum_i (sign(s) + (t_i - t_i') (1 + 1 / |s|)). `OrbitWalk` gives the accept step.

    Source: Liu and Sabatti (2000).
    """

    block: tuple[str, ...]

    first_step, largest_step = 0.01, 1.0

    @property
    def sites(self) -> tuple[str, ...]:
        return ("membership", *self.block)

    def shift_shape(self, target: Target, values: Values) -> tuple[int, ...]:
        features = values["membership"].shape[1]
        return (features * (features - 1),)

    def move(self, target: Target, values: Values, shift: Array) -> tuple[Values, Array]:
        membership = values["membership"]
        # The largest entry of the shift picks the pair; the opposite shift picks the same one.
        choice = jnp.abs(shift).argmax()
        moving, anchor = jnp.argwhere(1 - np.eye(membership.shape[1]), size=len(shift))[choice]
        own, other, step = membership[:, moving], membership[:, anchor], shift[choice]
        old, size = jnp.log1p(other / own), jnp.abs(step)
        new = size * jax.nn.softplus(old / size + jnp.log(-jnp.expm1(-old / size)) + jnp.sign(step))
        membership = membership.at[:, moving].set((own + other) * jnp.exp(-new))
        membership = membership.at[:, anchor].set((own + other) * -jnp.expm1(-new))
        membership = target.where_present(membership, values["membership"])
        rows = blend.stacked(target, values, self.block)
        rows = rows.at[moving].set(rows[anchor] + jnp.exp(step) * (rows[moving] - rows[anchor]))
        by_curve = target.where_present(jnp.sign(step) + (old - new) * (1 + 1 / size))
        log_jacobian = rows[0].size * step + by_curve.sum()
        moved = blend.unstacked(values, self.block, rows) | {"membership": membership}
        return moved, jnp.where(membership.min() > 0, log_jacobian, -jnp.inf)

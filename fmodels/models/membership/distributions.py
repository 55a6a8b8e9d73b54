"""The smoothing prior on a row of spline coefficients."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import distributions as dist
from numpyro.distributions import constraints


class RandomWalk(dist.Distribution):
    """`size` numbers whose steps are N(0, step_var) and whose average is N(0, level_sd^2)."""

    arg_constraints: ClassVar = {"step_var": constraints.positive, "level_sd": constraints.positive}
    support = constraints.real_vector

    def __init__(self, step_var: Any, level_sd: Any, size: int) -> None:
        self.step_var, self.level_sd = step_var, level_sd
        super().__init__(jnp.broadcast_shapes(jnp.shape(step_var), jnp.shape(level_sd)), (size,))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        noise = jax.random.normal(key, self.shape(sample_shape))
        walk = jnp.sqrt(self.step_var)[..., None] * noise.cumsum(-1)
        return walk + (self.level_sd * noise[..., 0] - walk.mean(-1))[..., None]

    def log_prob(self, value: Array) -> Array:
        steps = dist.Normal(0.0, jnp.sqrt(self.step_var)[..., None]).log_prob(jnp.diff(value))
        return steps.sum(-1) + dist.Normal(0.0, self.level_sd).log_prob(value.mean(-1))

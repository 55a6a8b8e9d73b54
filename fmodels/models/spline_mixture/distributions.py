"""The pieces of the model that NumPyro lacks."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions as dist
from numpyro.distributions import constraints

from fmodels.errors import InputError
from samplers import linalg
from samplers.random_walk import RandomWalk

__all__ = ["CorrelatedNormal", "RandomWalk", "crowding", "inverse_wishart", "observed_part"]

IMPROPER = (
    "With so small a noise_df the prior of a curve's noise is improper, so new curves have no "
    "distribution. Pass noise_df=None, or more than the number of channels less one."
)
_LOG_TWO_PI = float(np.log(2 * np.pi))


class CorrelatedNormal(dist.Distribution):
    """A multivariate normal along the last axis, of which only the `observed` entries count."""

    arg_constraints = {"loc": constraints.real_vector}  # noqa: RUF012
    pytree_data_fields = ("covariance", "observed")
    support = constraints.real_vector

    def __init__(self, loc: Array, covariance: Array, observed: Array) -> None:
        self.loc, self.covariance, self.observed = loc, covariance, observed
        super().__init__(jnp.shape(loc)[:-1], jnp.shape(loc)[-1:])

    @property
    def mean(self) -> Array:
        return self.loc

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        noise = jax.random.normal(key, self.shape(sample_shape))
        return self.loc + linalg.matvec(linalg.cholesky(self.covariance), noise)

    def log_prob(self, value: Array) -> Array:
        inverse, half_log_det = linalg.invert(observed_part(self.covariance, self.observed))
        error = jnp.where(self.observed, value - self.loc, 0.0)
        squares = error * linalg.matvec(inverse, error) + _LOG_TWO_PI * self.observed
        return -0.5 * squares.sum(-1) - half_log_det


class ImproperInverseWishart(dist.InverseWishart):
    """Too few degrees of freedom to be normalised. Enough data still make a proper posterior."""

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        raise InputError(IMPROPER)

    sample_with_intermediates = sample

    def log_prob(self, value: Array) -> Array:
        inverse, half_log_det = linalg.invert(value)
        power = self.concentration + value.shape[-1] + 1
        return -power * half_log_det - (inverse * self.scale_matrix).sum((-2, -1)) / 2


def inverse_wishart(df: float, scale: Array) -> dist.InverseWishart:
    if df > len(scale) - 1:
        return dist.InverseWishart(df, scale)
    return ImproperInverseWishart(df, scale, validate_args=False)


def observed_part(covariance: Array, observed: Array) -> Array:
    """The covariance of the observed entries, with an identity for the rest."""
    pairs = observed[..., :, None] & observed[..., None, :]
    return jnp.where(pairs, covariance, jnp.eye(observed.shape[-1]))


def crowding(cluster_coef: Array, shape_basis: Array, norm: float, power: float) -> Array:
    """For each channel, the sum of distance^-power over all pairs of clusters.

    `shape_basis` maps coefficients to centred curves whose `norm` is the distance.
    """
    shapes = (cluster_coef @ shape_basis.T).swapaxes(0, 1)
    if norm == 2:
        squares = (shapes**2).sum(-1)
        powered = squares[:, :, None] + squares[:, None] - 2 * shapes @ shapes.mT
    else:
        powered = (jnp.abs(shapes[:, :, None] - shapes[:, None]) ** norm).sum(-1)
    pairs = np.triu(np.ones(powered.shape[1:], bool), 1)
    apart = jnp.where(pairs, jnp.maximum(powered, 1e-30), 1.0)
    nearness = 1 / apart if power == norm else apart ** (-power / norm)
    return jnp.where(pairs, nearness, 0.0).sum((1, 2))

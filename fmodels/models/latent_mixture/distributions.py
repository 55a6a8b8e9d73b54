"""The pieces of the model that NumPyro lacks."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions as dist
from numpyro.distributions import constraints

from fmodels.components import Projection
from fmodels.models.latent_mixture.inputs import Constants, LatentData
from samplers import linalg

_FORBIDDEN = 1e6
"""A penalty that no likelihood outweighs. It is finite so that a chain can climb out of it."""


class CurveNormal(dist.Distribution):
    """Whole curves given their leading `score` (curve, score), the other scores integrated out.

    The covariance of those and of the white noise is multiplied by `noise_var` (curve,).
    """

    arg_constraints = {"noise_var": constraints.positive}  # noqa: RUF012
    pytree_data_fields = ("data", "score")
    support = constraints.independent(constraints.real, 2)

    def __init__(self, data: LatentData, score: Array, noise_var: Array) -> None:
        self.data, self.score, self.noise_var = data, score, noise_var
        super().__init__(data.values.shape[:1], data.values.shape[1:])

    @property
    def loc(self) -> Array:
        components = self.data.components
        leading = components._replace(loadings=components.loadings[..., : self.score.shape[1]])
        return components.mean + leading.combine(self.score)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        if sample_shape:
            keys = jax.random.split(key, sample_shape[0])
            return jax.vmap(lambda each: self.sample(each, sample_shape[1:]))(keys)
        components, (detail_key, noise_key) = self.data.components, jax.random.split(key)
        detail = jax.random.normal(detail_key, (len(self.score), components.loadings.shape[-1]))
        detail = components.combine(detail.at[:, : self.score.shape[1]].set(0.0))
        white_sd = jnp.where(components.precision > 0, components.precision, jnp.inf) ** -0.5
        rest = detail + white_sd * jax.random.normal(noise_key, self.shape())
        return self.loc + jnp.sqrt(self.noise_var)[..., None, None] * rest

    def log_prob(self, value: Array) -> Array:
        projection = self.data.projection
        if value is not self.data.values:
            projection = Projection.of(self.data.components, value, self.score.shape[1], jnp)
        return projection.log_likelihood(self.score, self.noise_var, jnp)


def count_penalty(sizes: Array, settings: Constants) -> Array:
    """`cluster_cost` for each cluster after the first. Too few or too small ones are ruled out."""
    count = (sizes > 0).sum()
    lacking = jnp.where(sizes > 0, jnp.maximum(settings.min_cluster_size - sizes, 0), 0).sum()
    lacking += settings.min_cluster_size * jnp.maximum(settings.min_clusters - count, 0)
    beyond = jnp.maximum(count - settings.min_clusters, 0)
    return settings.cluster_cost * beyond + _FORBIDDEN * lacking


def crowding(cluster_mean: Array, occupied: Array, common_root: Array) -> Array:
    """The sum of distance^-2 over pairs of occupied clusters, in a typical cluster's sds."""
    points = linalg.solve_lower(common_root, cluster_mean.T).T
    pairs = np.triu(np.ones((len(points),) * 2, bool), 1) & occupied & occupied[:, None]
    squares = ((points[:, None] - points) ** 2).sum(2)
    return jnp.where(pairs, 1 / jnp.where(pairs, squares, 1.0), 0.0).sum()

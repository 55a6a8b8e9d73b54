"""The product partition model with covariates (Müller, Quintana and Rosner 2011)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from numpyro import distributions as dist
from numpyro.distributions import constraints

from samplers import random

_SAMPLING_SWEEPS = 100


class ProductPartitionPrior(dist.Distribution):
    """Labels whose partition has probability proportional to a product over its clusters.

    A cluster of size n contributes `concentration` (n - 1)! times the similarity of its
    covariates: their marginal density under N(mean, `variance`) with mean ~ N(0, `mean_variance`)
    for each column of `continuous`, and under a Dirichlet(`smoothing`) for each column of the codes
    `categorical`, which has `n_levels`. Clusters take distinct slots among `n_slots` at random.

    `log_prob` lacks the normalising constant, which has no closed form; so the parameters can be
    changed but cannot be given priors. `sample` runs a short Gibbs chain.
    """

    arg_constraints = {"concentration": constraints.positive}  # noqa: RUF012
    pytree_data_fields = ("concentration", "features", "within_var", "mean_variance", "smoothing")
    pytree_aux_fields = ("n_slots", "n_levels")

    def __init__(
        self,
        concentration: Any,
        n_slots: int,
        continuous: Array,
        categorical: Array | None = None,
        n_levels: tuple[int, ...] = (),
        variance: Any = 1.0,
        mean_variance: Any = 10.0,
        smoothing: Any = 1.0,
    ) -> None:
        self.concentration, self.n_slots, self.n_levels = concentration, n_slots, n_levels
        self.within_var, self.mean_variance, self.smoothing = variance, mean_variance, smoothing
        codes: Any = [] if categorical is None else jnp.asarray(categorical).T
        indicators = [
            jax.nn.one_hot(code, size) for code, size in zip(codes, n_levels, strict=True)
        ]
        # A cluster's sums of these rows are all that its factor depends on.
        self.features = jnp.column_stack([jnp.ones(len(continuous)), *indicators, continuous])
        super().__init__(event_shape=(len(continuous),))

    @property
    def support(self) -> constraints.Constraint:
        return constraints.independent(constraints.integer_interval(0, self.n_slots - 1), 1)

    def totals(self, labels: Array) -> Array:
        """(..., slot, feature): the sums over each slot's members."""
        return jax.nn.one_hot(labels, self.n_slots, axis=-2) @ self.features

    def log_prob(self, value: Array) -> Array:
        size, counts, sums = self._split(self.totals(value))
        ratio = self.mean_variance / self.within_var
        pooling = 1 + size[..., None] * ratio
        factor = jnp.log(self.concentration) + gammaln(jnp.maximum(size, 1))
        factor += 0.5 * (ratio * sums**2 / (self.within_var * pooling) - jnp.log(pooling)).sum(-1)
        factor += (gammaln(counts + self.smoothing) - gammaln(self.smoothing)).sum(-1)
        for levels in self.n_levels:
            factor += gammaln(levels * self.smoothing) - gammaln(size + levels * self.smoothing)
        return jnp.where(size > 0, factor, 0.0).sum(-1) + gammaln((size == 0).sum(-1) + 1.0)

    def log_join(self, totals: Array, features: Array) -> Array:
        """The log weight with which a unit joins each slot, given the `totals` of the others."""
        size, counts, sums = self._split(totals)
        _, own_levels, own = self._split(features)
        fresh = self.concentration / jnp.maximum((size < 0.5).sum(), 1)
        weight = jnp.log(jnp.where(size < 0.5, fresh, size))
        mean_variance = 1 / (1 / self.mean_variance + size[:, None] / self.within_var)
        spread = self.within_var + mean_variance
        error = own - sums * mean_variance / self.within_var
        weight -= 0.5 * (error**2 / spread + jnp.log(spread)).sum(-1)
        weight += (own_levels * jnp.log(counts + self.smoothing)).sum(-1)
        return weight - sum(jnp.log(size + levels * self.smoothing) for levels in self.n_levels)

    def draw_logits(self, key: Array, labels: Array) -> Array:
        """(unit, slot): log weights under which the units are independent, while no cluster is
        born or dies.

        A cluster's factor is an integral over a weight w with density exp(-w) / w, over its
        covariates' means and over their levels' chances. Those are drawn given its members.
        """
        size, counts, sums = self._split(self.totals(labels))
        _, own_levels, own = self._split(self.features)
        gamma_key, mean_key = jax.random.split(key)
        shapes = jnp.column_stack([jnp.maximum(size, 1), counts + self.smoothing])
        weight, levels = jnp.split(random.log_gamma(gamma_key, shapes), [1], axis=1)
        logits = weight[:, 0] + own_levels @ levels.T
        for column in jnp.split(levels, np.cumsum(self.n_levels, dtype=int), axis=1)[:-1]:
            logits -= jax.nn.logsumexp(column, axis=1)
        variance = 1 / (1 / self.mean_variance + size[:, None] / self.within_var)
        noise = jax.random.normal(mean_key, sums.shape)
        means = sums * variance / self.within_var + jnp.sqrt(variance) * noise
        return logits - 0.5 * ((own[:, None] - means) ** 2 / self.within_var).sum(-1)

    def reseat(self, labels: Array, choose: Any, inputs: Any) -> Array:
        """Visit the units in turn; `choose(log_join, label, input)` gives each its new label."""

        def visit(totals: Array, unit: tuple[Array, Array, Any]) -> tuple[Array, Array]:
            label, features, given = unit
            others = totals - jax.nn.one_hot(label, self.n_slots)[:, None] * features
            new = choose(self.log_join(others, features), label, given)
            return others + jax.nn.one_hot(new, self.n_slots)[:, None] * features, new

        return jax.lax.scan(visit, self.totals(labels), (labels, self.features, inputs))[1]

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        def sweep(labels: Array, uniforms: Array) -> tuple[Array, None]:
            return self.reseat(labels, lambda w, _, u: random.categorical_at(u, w), uniforms), None

        def chain(uniforms: Array) -> Array:
            # No unit is seated before the first sweep.
            return jax.lax.scan(sweep, jnp.full(self.event_shape, -1, jnp.int32), uniforms)[0]

        uniforms = random.open_uniform(key, (*sample_shape, _SAMPLING_SWEEPS, *self.event_shape))
        return jnp.vectorize(chain, signature="(s,n)->(n)")(uniforms)

    def _split(self, totals: Array) -> tuple[Array, Array, Array]:
        edge = 1 + sum(self.n_levels)
        return totals[..., 0], totals[..., 1:edge], totals[..., edge:]

"""What the series and the clusters' prior say about the labels, and the reverse."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm
from numpyro import distributions as dist

from samplers import Target, Values, random
from samplers.semi_markov.paths import Evidence, UnitEvidence
from samplers.semi_markov.process import cluster_sizes
from samplers.semi_markov.split_merge import Guide
from samplers.supports import unwrap


class Moments(NamedTuple):
    """The number of values, their sum and their sum of squares."""

    n: Array
    total: Array
    squares: Array

    def log_likelihood(self, mean: Array, var: Array) -> Array:
        misfit = self.squares - 2 * mean * self.total + self.n * mean**2
        return -0.5 * (self.n * jnp.log(var) + misfit / var)


def cell_moments(index: Any, value: Any, observed: Any, n_indices: int) -> Moments:
    """Moments by (index, series), from arrays shaped (series, point)."""
    series = jnp.arange(len(index))[:, None]
    blank = jnp.zeros((n_indices, len(index)))
    return Moments(*(blank.at[index, series].add(observed * value**power) for power in range(3)))


def evidence_of(cells: Moments, mean: Array, var: Array) -> UnitEvidence:
    def of_series(series: Array, counts: Array) -> Evidence:
        return Evidence(Moments(*(x[:, series, None] for x in cells)).log_likelihood(mean, var))

    return of_series


class SeriesClusters(NamedTuple):
    """`cells` includes the heat. `constants` holds the parameter sites that are not sampled."""

    cells: Moments
    mean_prior: dist.Distribution
    var_prior: dist.Distribution
    constants: Values

    @property
    def reach(self) -> int:
        return 0

    def _pooled(self, label: Array, n_slots: int) -> Moments:
        return Moments(
            *jax.vmap(cluster_sizes, (None, None, 0))(label, n_slots, jnp.stack(self.cells))
        )

    def _by_slot(self, pooled: Moments, parameters: Values) -> Array:
        mean, var = parameters["cluster_mean"], parameters["cluster_var"]
        density = pooled.log_likelihood(mean, var)
        for site, prior in (("cluster_mean", self.mean_prior), ("cluster_var", self.var_prior)):
            if site not in self.constants:
                value = parameters[site]
                density += jnp.where(prior.support(value), prior.log_prob(value), -jnp.inf)
        return density

    def log_density(self, values: Values) -> Array:
        pooled = self._pooled(values["label"], values["cluster_mean"].shape[1])
        return self._by_slot(pooled, values).sum()

    def evidence(self, key: Array, values: Values) -> UnitEvidence:
        return evidence_of(self.cells, values["cluster_mean"], values["cluster_var"])

    def _conjugate_priors(self) -> tuple[Any, Any, Any, Any]:
        """Normal and inverse-gamma parameters to propose from: the priors', or vague ones."""
        mean, var = self.mean_prior, self.var_prior
        normal = (mean.loc, mean.scale**2) if isinstance(mean, dist.Normal) else (0.0, 4.0)
        inverse = (var.concentration, var.rate) if isinstance(var, dist.InverseGamma) else (1, 0.1)
        return (*normal, *inverse)

    def guide(self) -> Guide:
        _, _, shape, scale = self._conjugate_priors()
        typical = jnp.mean(self.constants.get("cluster_var", scale / shape))
        return Guide(self.cells.total / (self.cells.n + 1e-300), self.cells.n / typical)

    def refit(
        self, key: Array, parameters: Values, labels: Array, touched: Array, free: Array
    ) -> tuple[Values, Array]:
        """Propose each touched slot's variance from its members' scatter, then its mean."""
        centre, spread, shape, scale = self._conjugate_priors()
        pooled = jax.vmap(self._pooled, (0, None))(labels, touched.shape[1])
        both = {site: jnp.stack([x, x]) for site, x in (parameters | self.constants).items()}
        var_key, mean_key = jax.random.split(key)
        log_proposal = jnp.zeros(pooled.n.shape)

        def propose(site: str, drawn: Array) -> Array:
            both[site] = both[site].at[1].set(jnp.where(touched, drawn, parameters[site]))
            return both[site]

        if "cluster_var" in parameters:
            scatter = jnp.maximum(pooled.squares - pooled.total**2 / (pooled.n + 1e-300), 0.0)
            shape, scale = shape + jnp.maximum(pooled.n - 1, 0) / 2, scale + scatter / 2
            var = propose("cluster_var", random.inverse_gamma(var_key, shape[1], scale[1]))
            log_proposal += dist.InverseGamma(shape, scale, validate_args=False).log_prob(var)
        if "cluster_mean" in parameters:
            precision = 1 / spread + pooled.n / both["cluster_var"]
            loc = (centre / spread + pooled.total / both["cluster_var"]) / precision
            sd = precision**-0.5
            drawn = loc[1] + sd[1] * jax.random.normal(mean_key, touched.shape)
            log_proposal += norm.logpdf(propose("cluster_mean", drawn), loc, sd)
        old, new = self._by_slot(pooled, both) - log_proposal
        proposed = {site: both[site][1] for site in parameters}
        return proposed, jnp.where(touched, new - old, 0.0).sum(1)


def read_series_clusters(target: Target, values: Values) -> SeriesClusters:
    data = target.args[0]
    cells = cell_moments(data.index, data.values, data.observed, len(values["label"]))
    # The moves take the priors as constant, so they are read at a state that the moves cannot
    # change. An edit that ties them to the labels or to each other then fails the plan's check.
    moving = ("label", "stay", "cluster_mean", "cluster_var")
    trace = target.trace(values | {site: jnp.ones_like(values[site]) for site in moving})
    return SeriesClusters(
        Moments(*(target.heat * x for x in cells)),
        unwrap(trace["cluster_mean"]["fn"]),
        unwrap(trace["cluster_var"]["fn"]),
        {site: values[site] for site in moving[2:] if not target.is_latent(site)},
    )

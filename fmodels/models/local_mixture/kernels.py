"""The sweep: that of `LocalClustering`, on every channel's coefficients at once."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from fmodels.models.local.kernels import persistence_kernel, regroups
from fmodels.models.local.kernels.banded import shift
from fmodels.models.local.kernels.draws import BandedCoefDraw
from fmodels.models.local.kernels.spline_clusters import SplineClusters
from fmodels.models.local_mixture.inputs import Constants, LocalData
from samplers import InverseGammaDraw, Kernel, Target, Values
from samplers.semi_markov.kernels import UnitPaths, partition_kernels
from samplers.semi_markov.paths import Evidence, OwnExcess, UnitEvidence
from samplers.semi_markov.process import cluster_sizes
from samplers.semi_markov.split_merge import Guide


class ChannelClusters(NamedTuple):
    """`SplineClusters` with the channel as a first axis, a bundle for a curve, and a cost."""

    channels: SplineClusters
    cluster_cost: Array
    positions: Guide

    @classmethod
    def of(cls, data: LocalData, settings: Constants, precision: Array | float) -> Self:
        prior = 0 * settings.coef_sd, settings.coef_sd**2, 0 * data.spread, data.spread

        def pooled(by_curve: Array) -> Array:
            blank = jnp.zeros((*by_curve.shape[:-1], data.guide.position.shape[1]))
            return blank.at[..., data.bundle].add(precision * by_curve)

        channels = SplineClusters(pooled(data.gram), pooled(data.projection), *prior)
        return cls(channels, jnp.asarray(settings.cluster_cost), data.guide)

    @property
    def reach(self) -> int:
        return self.channels.gram.shape[2] - 1

    def guide(self) -> Guide:
        return self.positions

    def log_likelihood(self, bundle: Array, own: Array) -> Array:
        """Of one bundle, whose coefficients are `own` (channel, index)."""
        gram, linear = (each[..., bundle] for each in self.channels[:2])
        product = jax.vmap(SplineClusters.gram_times)(self.channels._replace(gram=gram), own)
        return (own * (linear - product / 2)).sum()

    def lumped(self, reference: Array) -> Self:
        """With links between neighbours only, and the same slope at `reference`."""

        def lump(one: SplineClusters, at: Array) -> SplineClusters:
            lags = range(1, self.reach + 1)
            crossing = [shift(one.gram[:, lag], -back) for lag in lags for back in range(lag)]
            links = jnp.stack(crossing).sum(0)
            diagonal = one.gram_times(jnp.ones_like(at)) - links - shift(links, -1)
            chain = one._replace(gram=jnp.stack([diagonal, links], axis=1))
            slope = one.projection - one.gram_times(at)
            return chain._replace(projection=slope + chain.gram_times(at))

        return self._replace(channels=jax.vmap(lump)(self.channels, reference))

    def _costs(self, label: Array, n_slots: int) -> Array:
        return self.cluster_cost * (cluster_sizes(label, n_slots) > 0).sum(1)

    def log_density(self, values: Values) -> Array:
        label, coef = values["label"], values["cluster_coef"]
        each = jax.vmap(lambda one, own: one.log_density({"label": label, "cluster_coef": own}))
        return each(self.channels, coef).sum() - self._costs(label, coef.shape[2]).sum()

    def draw(self, key: Array, label: Array, n_slots: int) -> Array:
        keys = jax.random.split(key, len(self.channels.gram))
        return jax.vmap(lambda one, key: one.draw(key, label, n_slots))(self.channels, keys)

    def refit(
        self, key: Array, parameters: Values, labels: Array, touched: Array, free: Array
    ) -> tuple[Values, Array]:
        each = jax.vmap(lambda one, key, own: one.refit(key, own, labels, touched, free))
        keys = jax.random.split(key, len(self.channels.gram))
        parameters, shares = each(self.channels, keys, parameters)
        before, after = (self._costs(label, touched.shape[1]) for label in labels)
        return parameters, shares.sum(0) + before - after

    def evidence(self, key: Array, values: Values) -> UnitEvidence:
        coef = values["cluster_coef"]
        return self.evidence_near(key, coef, jnp.take_along_axis(coef, values["label"][None], 2))

    def evidence_near(self, key: Array, coef: Array, curve_coef: Array) -> UnitEvidence:
        keys = jax.random.split(key, len(coef))
        terms = jax.vmap(SplineClusters.chain_terms)(self.channels, keys, curve_coef)

        def of_curve(curve: Array, counts: Array) -> Evidence:
            each = jax.vmap(SplineClusters.chain_evidence, (0, 0, 0, None))
            found = each(self.channels, coef, terms[:, curve], counts)
            slot, transition = jax.tree.map(lambda channels: channels.sum(0), found)
            return Evidence(slot - self.cluster_cost * (counts.sum(1) == 0), transition)

        return of_curve


def read_channel_clusters(target: Target, values: Values) -> ChannelClusters:
    data, settings = target.args
    return ChannelClusters.of(data, settings, target.heat / target.value("noise_var", values))


def read_lumped_clusters(target: Target, values: Values) -> ChannelClusters:
    return read_channel_clusters(target, values).lumped(target.args[0].reference)


@dataclass(frozen=True)
class LumpedPaths(UnitPaths):
    """Offers each bundle a whole new path, which the auxiliary variables of `UnitPaths` hold back.

    Invariant: p(label, stay | rest), both (index, bundle). A bundle's likelihood f is Gaussian in
    its coefficients c, and links indices k and l by G_kl (c_k - c_l)^2. Let g replace each such
    square by the sum of (c_m - c_(m+1))^2 over k <= m < l, about a fixed reference. That is exact
    for paths that differ from the reference by long steps. `UnitPaths` draws a path under g, which
    is accepted with probability

        min(1, f(c') g(c) / (f(c) g(c'))).

    Source: Hastings (1970).
    """

    auxiliary = True

    def _own_excess(self, target: Target, values: Values) -> OwnExcess:
        exact, lumped = read_channel_clusters(target, values), read_lumped_clusters(target, values)

        def excess(bundle: Array, path: Array) -> Array:
            own = values["cluster_coef"][:, jnp.arange(len(path)), path]
            return exact.log_likelihood(bundle, own) - lumped.log_likelihood(bundle, own)

        return excess

    def log_density(self, target: Target, values: Values) -> Array:
        paths = values["label"].T
        excess = jax.vmap(self._own_excess(target, values))(jnp.arange(len(paths)), paths)
        return super().log_density(target, values) + excess.sum()


def mixture_kernels(target: Target) -> list[Kernel]:
    return [
        BandedCoefDraw(read_channel_clusters),
        *partition_kernels(read_channel_clusters, ("cluster_coef",), regroups(target)),
        LumpedPaths(read_lumped_clusters),
        persistence_kernel(target),
        InverseGammaDraw("noise_var"),
    ]

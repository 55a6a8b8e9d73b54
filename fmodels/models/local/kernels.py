"""The sweeps of the two local models."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from fmodels.models.local.series_clusters import read_series_clusters
from fmodels.models.local.spline_clusters import read_spline_clusters
from samplers import BetaDraw, GaussianDraw, Info, InverseGammaDraw, Kernel, Target, Values
from samplers.semi_markov import PolyaGammaDraw, partition_kernels
from samplers.semi_markov.process import cluster_sizes

_MOST_REGROUPS = 16


@dataclass(frozen=True)
class BandedCoefDraw(Kernel):
    """Draws all cluster coefficients together, at a cost linear in the number of splines."""

    @property
    def sites(self) -> tuple[str, ...]:
        return ("cluster_coef",)

    def log_density(self, target: Target, values: Values) -> Array:
        return read_spline_clusters(target, values).log_density(values)

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> tuple[Values, Info]:
        n_slots = values["cluster_coef"].shape[1]
        coef = read_spline_clusters(target, values).draw(key, values["label"], n_slots)
        return values | {"cluster_coef": coef}, Info()


@dataclass(frozen=True)
class TypicalVarDraw(InverseGammaDraw):
    """Rescales the empty slots' variances along with their scale, which they would else pin."""

    site: str = "typical_var"
    power: int = -1
    reversible = False

    @property
    def sites(self) -> tuple[str, ...]:
        return (self.site, "cluster_var")

    @property
    def covered(self) -> tuple[str, ...]:
        return (self.site,)

    def _moved(self, values: Values, at: Array) -> tuple[Values, Array]:
        empty = cluster_sizes(values["label"], values["cluster_var"].shape[1]) == 0
        factor = jnp.where(empty, at.reshape(()) / values[self.site], 1.0)
        moved = {self.site: at, "cluster_var": values["cluster_var"] * factor}
        return values | moved, jnp.log(factor).sum()

    def density_at(self, target: Target, values: Values, at: Array) -> Array:
        moved, log_jacobian = self._moved(values, at)
        return target.log_density(moved, self.sites) + log_jacobian

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> tuple[Values, Info]:
        return self._moved(values, self.draw(key, self.conditional(target, values)))[0], Info()


def _persistence_kernel(target: Target) -> Kernel:
    if "persistence" in target.structure.names():
        return BetaDraw("persistence")
    return PolyaGammaDraw("persistence_coef")


def _regroups(target: Target, work: int) -> int:
    """Split-merge rounds a sweep. Few curves make the pass over them cheap, and leave more time."""
    n_indices, n_curves = target.structure["label"].shape
    return max(min(work // n_curves, n_indices // 2, _MOST_REGROUPS), 1)


def spline_kernels(target: Target) -> list[Kernel]:
    return [
        BandedCoefDraw(),
        *partition_kernels(read_spline_clusters, ("cluster_coef",), _regroups(target, 80)),
        _persistence_kernel(target),
        GaussianDraw("autoregression"),
        InverseGammaDraw("coef_var"),
        InverseGammaDraw("noise_var"),
    ]


def series_kernels(target: Target) -> list[Kernel]:
    parameters = tuple(filter(target.is_latent, ("cluster_mean", "cluster_var")))
    plain = InverseGammaDraw("typical_var", power=-1)
    both_free = target.is_latent("typical_var") and "cluster_var" in parameters
    return [
        GaussianDraw("cluster_mean"),
        InverseGammaDraw("cluster_var"),
        *partition_kernels(read_series_clusters, parameters, _regroups(target, 150)),
        _persistence_kernel(target),
        GaussianDraw("level"),
        InverseGammaDraw("level_var"),
        TypicalVarDraw(fallback=(plain,)) if both_free else plain,
        GaussianDraw("grand_mean"),
        InverseGammaDraw("grand_var"),
    ]

"""What the local models can be told, and the form in which their functions receive it."""

import math
from dataclasses import dataclass, field
from typing import Annotated, TypeVar

import jax
import jax.numpy as jnp
from numpyro import distributions as dist
from pydantic import Field

from fmodels.data.basis import BSplines
from fmodels.models.settings import Count, Degree, Positive, Settings
from samplers.semi_markov import DirichletProcess, PartitionLaw, PitmanYor

Order = Annotated[int, Field(ge=0, le=1000)]

# Every curve that changes cluster pays for it, while a cluster that repeats another pays only
# once an index. So under the paper's priors, the more curves there are, the more surely the
# posterior is one global partition. Beyond FEW_CURVES the defaults therefore hold persistence
# down and make cluster parameters vaguer, with a weight that grows with the number of curves.
FEW_CURVES = 10
_WEIGHT_A_CURVE = 0.6
_STAY_CHANCE_AN_INDEX = 0.3
_SLOPE = -2.0
_VAGUENESS = 12.0


class LocalSettings(Settings):
    partition_order: Count | None = None
    persistence_order: Order | None = None
    concentration: Positive | None = None
    discount: Annotated[float, Field(ge=0, lt=1)] = 0.0
    max_clusters: Count | None = None

    @property
    def law(self) -> PartitionLaw:
        assert self.concentration
        if self.discount:
            return PitmanYor(self.concentration, self.discount)
        return DirichletProcess(self.concentration)

    def structure(self, n_indices: int) -> "Structure":
        assert self.partition_order and self.max_clusters and self.persistence_order is not None
        orders = (self.partition_order, self.persistence_order)
        return Structure(self.law, n_indices, self.max_clusters, *orders)


class SplineSettings(LocalSettings):
    n_basis: Count | None = None
    degree: Degree = 3

    @property
    def splines(self) -> BSplines:
        assert self.n_basis
        return BSplines(self.n_basis, self.degree)


class SeriesSettings(LocalSettings):
    partition_order: Count = 1
    persistence_order: Order = 0
    n_times: Annotated[int, Field(ge=2, le=100_000)] | None = None


LocalSettingsT = TypeVar("LocalSettingsT", bound=LocalSettings)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Structure:
    """The second argument of the model functions."""

    law: PartitionLaw
    n_indices: int = field(metadata={"static": True})
    max_clusters: int = field(metadata={"static": True})
    partition_order: int = field(metadata={"static": True})
    persistence_order: int = field(metadata={"static": True})

    @property
    def stay_chance(self) -> float:
        """A stay's chance that lets groups merge and split: a longer hold must be rarer."""
        return _STAY_CHANCE_AN_INDEX ** min(self.partition_order, self.n_indices, 20)

    def vagueness(self, n_curves: int) -> float:
        """What each index adds to the prior scale of the cluster parameters' variance."""
        return _VAGUENESS * _weight(n_curves)

    def persistence_prior(self, n_curves: int) -> dist.Distribution:
        """Its mode is at zero, so that holds cost nothing to lift where groups change."""
        beta = dist.Beta(1.0, 1.0 + _weight(n_curves) * self.partition_order)
        return beta.expand((self.n_indices,)).to_event(1)

    def persistence_coef_prior(self, n_curves: int) -> dist.Distribution:
        intercept = math.log(self.stay_chance / (1 - self.stay_chance))
        precision = 1.0 + _weight(n_curves) * self.n_indices
        mean = jnp.array([intercept, _SLOPE]) * (1 - 1 / precision)
        return dist.Normal(mean, precision**-0.5).to_event(1)


def _weight(n_curves: int) -> float:
    return _WEIGHT_A_CURVE * max(n_curves - FEW_CURVES, 0)

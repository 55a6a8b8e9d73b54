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

# Left free, persistence rises to 1 and the posterior becomes one global partition: every curve
# that changes cluster pays for it, while a redundant cluster pays only once an index. So by
# default it is held near a value that lets groups merge and split, by a prior whose precision on
# the log odds grows with the number of stays.
_STAY_CHANCE_AN_INDEX = 1 / 3
_SLOPE = -2.0
_PRECISION_A_STAY = 0.5


class LocalSettings(Settings):
    partition_order: Count | None = None
    persistence_order: Order | None = None
    concentration: Positive = 0.1
    discount: Annotated[float, Field(ge=0, lt=1)] = 0.0
    max_clusters: Count | None = None

    @property
    def law(self) -> PartitionLaw:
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
        """Where the default priors centre a stay's chance: a longer hold is rarer."""
        return _STAY_CHANCE_AN_INDEX ** min(self.partition_order, self.n_indices, 20)

    def persistence_prior(self, n_curves: int) -> dist.Distribution:
        precision = _PRECISION_A_STAY * n_curves
        beta = dist.Beta(precision / (1 - self.stay_chance), precision / self.stay_chance)
        return beta.expand((self.n_indices,)).to_event(1)

    def persistence_coef_prior(self, n_curves: int) -> dist.Distribution:
        intercept = math.log(self.stay_chance / (1 - self.stay_chance))
        sd = (_PRECISION_A_STAY * n_curves * self.n_indices) ** -0.5
        return dist.Normal(jnp.array([intercept, _SLOPE]), sd).to_event(1)

"""The second argument of the model functions, with the priors that depend on the curves' number."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from numpyro import distributions as dist

from fmodels.models.local.settings import LocalSettings
from samplers.semi_markov import DirichletProcess, PartitionLaw, PitmanYor

# Every curve that changes cluster pays for it, while a cluster that repeats another pays only
# once an index. So under the paper's priors, the more curves there are, the more surely the
# posterior is one global partition. Beyond FEW_CURVES the defaults therefore hold persistence
# down and make cluster parameters vaguer, with a weight that grows with the number of curves.
FEW_CURVES = 10
_WEIGHT_A_CURVE = 0.6
_STAY_CHANCE_AN_INDEX = 0.3
_SLOPE = -2.0
_VAGUENESS = 12.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Constants:
    law: PartitionLaw
    n_indices: int = field(metadata={"static": True})
    max_clusters: int = field(metadata={"static": True})
    partition_order: int = field(metadata={"static": True})
    persistence_order: int = field(metadata={"static": True})
    real_weight: Any = None
    """The weight of the real curves, where absent ones pad the arrays."""

    @classmethod
    def of(cls, settings: LocalSettings, n_indices: int) -> "Constants":
        """From settings whose defaults have been filled in."""
        orders = settings.partition_order, settings.persistence_order
        assert settings.concentration and settings.max_clusters
        assert orders[0] is not None and orders[1] is not None
        law: PartitionLaw = DirichletProcess(settings.concentration)
        if settings.discount:
            law = PitmanYor(settings.concentration, settings.discount)
        return cls(law, n_indices, settings.max_clusters, orders[0], orders[1])

    @property
    def stay_chance(self) -> float:
        """A stay's chance that lets groups merge and split: a longer hold must be rarer."""
        return _STAY_CHANCE_AN_INDEX ** min(self.partition_order, self.n_indices, 20)

    def vagueness(self, n_curves: int) -> float:
        """What each index adds to the prior scale of the cluster parameters' variance."""
        return _VAGUENESS * self.weight(n_curves)

    def persistence_prior(self, n_curves: int) -> dist.Distribution:
        """Its mode is at zero, so that holds cost nothing to lift where groups change."""
        beta = dist.Beta(1.0, 1.0 + self.weight(n_curves) * self.partition_order)
        return beta.expand((self.n_indices,)).to_event(1)

    def persistence_coef_prior(self, n_curves: int) -> dist.Distribution:
        intercept = math.log(self.stay_chance / (1 - self.stay_chance))
        precision = 1.0 + self.weight(n_curves) * self.n_indices
        mean = jnp.array([intercept, _SLOPE]) * (1 - 1 / precision)
        return dist.Normal(mean, precision**-0.5).to_event(1)

    def weight(self, n_curves: int) -> float:
        own = _WEIGHT_A_CURVE * max(n_curves - FEW_CURVES, 0)
        return own if self.real_weight is None else self.real_weight

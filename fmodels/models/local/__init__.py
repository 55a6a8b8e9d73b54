"""Local clustering: a partition for each stretch of time."""

from fmodels.models.local.designs import simulate_local_curves, simulate_local_series
from fmodels.models.local.spec import LocalClustering, LocalSeries

__all__ = ["LocalClustering", "LocalSeries", "simulate_local_curves", "simulate_local_series"]

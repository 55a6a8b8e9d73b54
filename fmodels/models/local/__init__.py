"""Local clustering: a partition for each stretch of time."""

from fmodels.models.local.spec import LocalClustering, LocalSeries

__all__ = ["LocalClustering", "LocalSeries"]

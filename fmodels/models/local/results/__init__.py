"""Summaries of the two local models, all computed from their stored draws."""

from fmodels.models.local.results.series import LocalSeriesFit
from fmodels.models.local.results.splines import LocalClusteringFit

__all__ = ["LocalClusteringFit", "LocalSeriesFit"]

"""Summaries of the two spline mixtures, all computed from their stored draws."""

from fmodels.models.spline_mixture.results.covariates import ProductPartitionFit, RepulsiveFit

__all__ = ["ProductPartitionFit", "RepulsiveFit"]

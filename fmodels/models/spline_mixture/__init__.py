"""Mixtures of B-spline curves: one hierarchy, with a repulsive or a product partition prior."""

from fmodels.models.spline_mixture.spec import ProductPartition, RepulsiveMixture

__all__ = ["ProductPartition", "RepulsiveMixture"]

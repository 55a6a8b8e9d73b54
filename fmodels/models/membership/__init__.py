"""Curves as blends of features, adjusted for covariates."""

from fmodels.models.membership.spec import MixedMembership

__all__ = ["MixedMembership"]

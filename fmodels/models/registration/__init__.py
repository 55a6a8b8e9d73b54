"""Clustering of curves together with the removal of their time warps."""

from fmodels.models.registration.spec import Registration

__all__ = ["Registration"]

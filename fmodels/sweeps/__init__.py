"""Grids of fits."""

from fmodels.sweeps.driver import sweep

__all__ = ["sweep"]

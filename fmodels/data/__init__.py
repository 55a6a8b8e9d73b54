"""Curves, the readers that make them, formulas over their covariates, and example data."""

from fmodels.data.curves import Curves
from fmodels.data.formula import Design, check_formula

__all__ = ["Curves", "Design", "check_formula"]

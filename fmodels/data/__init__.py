"""Curves, the readers that make them, formulas over their covariates, and example data."""

from fmodels.data.curves import Curves
from fmodels.data.examples import example_path, load_example
from fmodels.data.formula import Design, check_formula
from fmodels.data.read import read_curves

__all__ = ["Curves", "Design", "check_formula", "example_path", "load_example", "read_curves"]

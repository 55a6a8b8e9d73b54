"""Curves, the readers that make them, formulas over their covariates, and example data."""

from fmodels.data.curves import Curves
from fmodels.data.examples import example_path, load_example
from fmodels.data.formula import Design, check_formula
from fmodels.data.layout import Layout
from fmodels.data.read import find_layout, read_curves

__all__ = [
    "Curves",
    "Design",
    "Layout",
    "check_formula",
    "example_path",
    "find_layout",
    "load_example",
    "read_curves",
]

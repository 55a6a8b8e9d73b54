"""The settings of the mixed membership model, and the covariates that its formulas make."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from fmodels.data import Curves, Design
from fmodels.data.basis import BSplines
from fmodels.data.scaling import Panel
from fmodels.errors import InputError
from fmodels.models.membership.data import Data
from fmodels.models.settings import Count, Degree, Formula, Problem, Settings


class MembershipSettings(Settings):
    n_features: Annotated[int, Field(ge=1, le=20)] = 2
    n_eigen: Annotated[int, Field(ge=1, le=50)] = 3
    n_basis: Count | None = None
    degree: Degree = 3
    formula: Formula = None
    covariance_formula: Formula = None
    tempering_rungs: Annotated[int, Field(ge=0, le=10_000)] = 0
    tempering_heat: Annotated[float, Field(gt=0, lt=1)] = 0.5
    tempering_every: Count = 20


class Terms:
    """The columns of a formula without its intercept, which each feature has of its own."""

    def __init__(self, formula: str | None, curves: Curves, standardize: bool) -> None:
        self._design = Design(formula or "1", curves, standardize)
        if self._design.names[:1] != ("Intercept",):
            raise InputError(
                f"The formula {formula!r} removes the intercept, but every feature has a curve of "
                "its own in that place. Leave out the 0 or the -1."
            )
        self.names, self.variables = self._design.names[1:], self._design.variables
        self.matrix, self.scale = self._design.matrix[:, 1:], self._design.scale[1:]

    def average(self, rows: int) -> np.ndarray:
        """The average of the fitted curves' columns, repeated."""
        return np.tile(self.matrix.mean(0), (rows, 1))

    def at(self, covariates: pd.DataFrame | Curves) -> np.ndarray:
        """The columns for new rows."""
        if not self.names:
            return np.zeros((len(covariates), 0))
        return self._design.transform(covariates)[:, 1:]


def formula_terms(problem: Problem[MembershipSettings]) -> tuple[Terms, Terms]:
    """The terms of the mean, and those of the covariance."""
    settings = problem.settings
    return (
        Terms(settings.formula, problem.curves, settings.standardize),
        Terms(settings.covariance_formula, problem.curves, settings.standardize),
    )


def splines(settings: Any) -> BSplines:
    return BSplines(settings.n_basis, settings.degree)


def panel_data(panel: Panel, settings: MembershipSettings, *covariates: np.ndarray) -> Data:
    time = panel.time[0] if (panel.time == panel.time[0]).all() else panel.time
    values = np.where(panel.observed, panel.values, np.nan)[..., 0]
    return Data.build(values, splines(settings)(time), *covariates)

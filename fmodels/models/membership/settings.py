"""The settings of the mixed membership model."""

from typing import Annotated

from pydantic import Field

from fmodels.settings import Arguments, Count, Degree, Formula, Positive, Settings


class MembershipArguments(Arguments):
    n_features: Annotated[int, Field(ge=1, le=20)] = 2
    n_eigen: Annotated[int, Field(ge=1, le=50)] = 3
    n_basis: Count | None = None
    degree: Degree = 3
    formula: Formula = None
    covariance_formula: Formula = None
    level_sd: Positive = 5.0
    first_shrinkage_rate: Positive = 0.1
    tempering_rungs: Annotated[int, Field(ge=0, le=10_000)] = 0
    tempering_heat: Annotated[float, Field(gt=0, lt=1)] = 0.5
    tempering_every: Count = 20


class MembershipSettings(MembershipArguments, Settings):
    """The checked arguments of `MixedMembership`."""

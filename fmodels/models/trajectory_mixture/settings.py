"""The settings of the trajectory mixture."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from fmodels.data._safe_formula import parse
from fmodels.models.latent_mixture.settings import Clusters, check_slots
from fmodels.results.gaps import GAP
from fmodels.settings import Arguments, Formula, NonNegative, Settings, TailDf


class TrajectoryArguments(Arguments):
    """None means that the value is chosen from the curves, or that the option is off."""

    n_clusters: Clusters | None = None
    gap: NonNegative = GAP
    trajectory: Formula = None
    random: Formula = "time"
    formula: Formula = None
    n_basis: Annotated[int, Field(ge=2, le=1000)] | None = None
    max_clusters: Clusters | None = None
    min_cluster_size: Annotated[int, Field(ge=1, le=100)] | None = None
    tail_df: TailDf = 8.0


class TrajectorySettings(TrajectoryArguments, Settings):
    """The checked arguments of `TrajectoryMixture`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_slots(self.n_clusters, self.max_clusters)
        for setting in ("trajectory", "random"):
            for name in set(parse(getattr(self, setting) or "1")[1]) - {"time"}:
                raise ValueError(f"{setting}= is a formula in time alone, but it uses {name!r}")
        if self.trajectory and self.n_basis:
            raise ValueError("n_basis sizes the default spline, so leave it out with trajectory=")
        return self

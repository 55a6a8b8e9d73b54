"""The settings of the local mixture."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from fmodels.models.local.settings import LocalArguments, LocalSettings, Order
from fmodels.settings import Count, Degree, NonNegative, Positive, TailDf


class LocalMixtureArguments(LocalArguments):
    """None means that the value is chosen from the curves, or that the option is off."""

    partition_order: Count = 1
    persistence_order: Order = 0
    series: bool | None = None
    n_basis: Count | None = None
    max_basis: Annotated[int, Field(ge=8)] | None = None
    degree: Degree = 3
    n_times: Annotated[int, Field(ge=2, le=100_000)] | None = None
    bundle: bool = True
    gap: NonNegative = 0.0
    cluster_cost: Annotated[float, Field(ge=0, le=1e5)] | None = None
    restlessness: Positive | None = None
    tail_df: TailDf = 5.0
    spike_threshold: Positive | None = 6.0


class LocalMixtureSettings(LocalMixtureArguments, LocalSettings):
    """The checked arguments of `LocalMixture`."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.series or self.n_times) and (self.series is False or self.n_basis):
            raise ValueError("n_times is for series and n_basis for curves, so give only one kind")
        return self

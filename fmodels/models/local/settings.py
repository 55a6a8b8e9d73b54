"""The settings of the two local models."""

from typing import Annotated, TypeVar

from pydantic import Field

from fmodels.settings import Arguments, Count, Degree, Positive, Settings

Order = Annotated[int, Field(ge=0, le=1000)]


class LocalArguments(Arguments):
    partition_order: Count | None = None
    persistence_order: Order | None = None
    concentration: Positive | None = None
    discount: Annotated[float, Field(ge=0, lt=1)] = 0.0
    max_clusters: Count | None = None


class LocalSettings(LocalArguments, Settings):
    """The checked arguments that both models take."""


class SplineArguments(LocalArguments):
    n_basis: Count | None = None
    points_per_knot: Positive | None = None
    degree: Degree = 3


class SplineSettings(SplineArguments, LocalSettings):
    """The checked arguments of `LocalClustering`."""


class SeriesArguments(LocalArguments):
    partition_order: Count = 1
    persistence_order: Order = 0
    n_times: Annotated[int, Field(ge=2, le=100_000)] | None = None


class SeriesSettings(SeriesArguments, LocalSettings):
    """The checked arguments of `LocalSeries`."""


LocalSettingsT = TypeVar("LocalSettingsT", bound=LocalSettings)

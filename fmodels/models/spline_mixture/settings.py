"""The settings of the two spline mixtures."""

from typing import Annotated, Literal, TypeVar

from pydantic import Field

from fmodels.settings import Arguments, Count, Degree, Formula, Positive, Settings

NonNegative = Annotated[float, Field(ge=0)]


class MixtureArguments(Arguments):
    """None means that the value is chosen from the curves. Lists have one entry a channel."""

    n_basis: Annotated[int, Field(ge=2, le=1000)] | None = None
    degree: Degree = 3
    clamped: bool = True
    max_clusters: Count = 20
    max_cluster_sd: Positive | list[Positive] | None = None
    noise: Literal["correlated", "independent"] | None = None
    noise_scale: Positive | list[Positive] | None = None
    noise_df: Positive | None = None
    formula: Formula = None


class MixtureSettings(MixtureArguments, Settings):
    """The checked arguments that both models take."""


class RepulsiveArguments(MixtureArguments):
    repulsion: NonNegative | list[NonNegative] | None = None
    repulsion_power: Positive = 2.0
    repulsion_norm: Annotated[float, Field(ge=1)] = 2.0


class RepulsiveSettings(RepulsiveArguments, MixtureSettings):
    """The checked arguments of `RepulsiveMixture`."""


class ProductPartitionArguments(MixtureArguments):
    concentration: Positive = 1.0
    similarity_var: Positive = 1.0
    similarity_mean_var: Positive = 10.0
    similarity_concentration: Positive = 1.0


class ProductPartitionSettings(ProductPartitionArguments, MixtureSettings):
    """The checked arguments of `ProductPartition`."""


MixtureSettingsT = TypeVar("MixtureSettingsT", bound=MixtureSettings)

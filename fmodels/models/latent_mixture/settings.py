"""The settings of the latent mixture."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from fmodels.settings import Arguments, Formula, NonNegative, Positive, Settings, TailDf

Clusters = Annotated[int, Field(ge=1, le=50)]


class LatentArguments(Arguments):
    """None means that the value is chosen from the curves, or that the option is off."""

    n_clusters: Clusters | None = None
    shape_only: bool = False
    period: Positive | None = None
    formula: Formula = None
    n_scores: Annotated[int, Field(ge=1, le=30)] | None = None
    slope_weight: Annotated[float, Field(ge=0, le=2)] | None = None
    contrast: bool | None = None
    n_basis: Annotated[int, Field(ge=2, le=1000)] | None = None
    max_clusters: Clusters | None = None
    min_cluster_size: Annotated[int, Field(ge=1, le=100)] | None = None
    cluster_cost: Annotated[float, Field(ge=0, le=1e5)] | None = None
    repulsion: NonNegative = 0.0
    shrinkage: Positive = 10.0
    tail_df: TailDf = 5.0
    spike_threshold: Positive | None = 6.0


class LatentSettings(LatentArguments, Settings):
    """The checked arguments of `LatentMixture`."""

    @model_validator(mode="after")
    def _enough_slots(self) -> Self:
        check_slots(self.n_clusters, self.max_clusters)
        return self

    @property
    def _mixture(self) -> "LatentSettings":
        """Those that concern the clusters, which other models' settings hold too."""
        return self


def check_slots(n_clusters: int | None, max_clusters: int | None) -> None:
    if n_clusters and max_clusters and n_clusters > max_clusters:
        raise ValueError(f"n_clusters={n_clusters} exceeds max_clusters={max_clusters}")

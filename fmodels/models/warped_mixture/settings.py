"""The settings of the warped mixture."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from fmodels.models.latent_mixture.settings import Clusters, LatentSettings, check_slots
from fmodels.settings import Arguments, Formula, NonNegative, Positive, Settings, TailDf

Scores = Annotated[int, Field(ge=0, le=30)]


class WarpedArguments(Arguments):
    """None means that the value is chosen from the curves, or that the option is off."""

    n_clusters: Clusters | None = None
    shape_only: bool = False
    period: Positive | None = None
    free_ends: bool = False
    formula: Formula = None
    n_shape_scores: Scores | None = None
    n_timing_scores: Scores | None = None
    slope_weight: Annotated[float, Field(ge=0, le=2)] | None = None
    n_templates: Clusters | None = None
    n_components: Annotated[int, Field(ge=1, le=100)] | None = None
    n_basis: Annotated[int, Field(ge=2, le=400)] | None = None
    warp_steps: Annotated[int, Field(ge=2, le=100)] = 12
    max_clusters: Clusters | None = None
    min_cluster_size: Annotated[int, Field(ge=1, le=100)] | None = None
    cluster_cost: Annotated[float, Field(ge=0, le=1e5)] | None = None
    repulsion: NonNegative = 0.0
    shrinkage: Positive = 10.0
    tail_df: TailDf = 5.0


class WarpedSettings(WarpedArguments, Settings):
    """The checked arguments of `WarpedMixture`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_slots(self.n_clusters, self.max_clusters)
        if self.period and self.free_ends:
            raise ValueError("A cycle has no ends, so leave free_ends out with period")
        if self.shape_only and self.n_timing_scores:
            raise ValueError("shape_only ignores timing, so leave n_timing_scores out")
        if self.n_shape_scores == 0 and (self.shape_only or self.n_timing_scores == 0):
            raise ValueError("The clusters need a score of shape or of timing to live on")
        if (self.n_timing_scores or 0) >= self.warp_steps:
            raise ValueError(f"n_timing_scores must be less than warp_steps={self.warp_steps}")
        return self

    @property
    def _mixture(self) -> LatentSettings:
        """Those that concern the clusters, for the code that the two models share."""
        shared = LatentSettings.model_fields.keys() - {"n_basis"}
        return LatentSettings(**{name: value for name, value in self if name in shared})

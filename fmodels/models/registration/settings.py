"""What a user can set, and the arrays that the model function gets from it."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from fmodels.data.basis import BSplines
from fmodels.models.settings import Count, Positive, Settings

_TOTAL_CONCENTRATION = 20.0
_TEMPLATE_SD = 2.0
_TEMPLATE_RANGE = 0.5


class RegistrationSettings(Settings):
    n_clusters: Count | None = None
    max_clusters: Count = 12
    n_basis: Count = 15
    degree: Annotated[int, Field(ge=1, le=7)] = 3
    warp_steps: Annotated[int, Field(ge=2, le=200)] = 20
    warp_concentration: Positive | None = None

    @property
    def _n_slots(self) -> int:
        return self.n_clusters or self.max_clusters

    @property
    def _basis(self) -> BSplines:
        return BSplines(self.n_basis, self.degree)

    @property
    def _concentration(self) -> float:
        # A constant total keeps the size of the warps the same for any number of steps.
        return self.warp_concentration or _TOTAL_CONCENTRATION / self.warp_steps


class Constants(NamedTuple):
    """`pieces` (power, interval, basis) is the basis, as polynomials on each unit interval."""

    weight_concentration: Any
    warp_concentration: Any
    coef_scale_tril: Any
    pieces: Any

    @classmethod
    def of(cls, settings: RegistrationSettings) -> "Constants":
        # Weights that favour few clusters let the spare ones empty.
        weight = 1.0 if settings.n_clusters else 1 / settings.max_clusters
        position = np.arange(settings.n_basis) / settings.n_basis
        correlation = np.exp(-np.abs(position[:, None] - position) / _TEMPLATE_RANGE)
        return cls(
            np.full(settings._n_slots, weight),
            np.full(settings.warp_steps, settings._concentration),
            _TEMPLATE_SD * np.linalg.cholesky(correlation),
            _pieces(settings._basis),
        )


def _pieces(basis: BSplines) -> np.ndarray:
    intervals, offsets = basis.n_basis - basis.degree, np.linspace(0, 1, basis.degree + 1)
    heights = basis((offsets[:, None] + np.arange(intervals)) / intervals)
    return np.tensordot(np.linalg.inv(np.vander(offsets, increasing=True)), heights, 1)

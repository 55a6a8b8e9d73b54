"""The second argument of the model function. The first is a `Panel` of the curves."""

from typing import Any, NamedTuple

import numpy as np

from fmodels.data.basis import BSplines
from fmodels.data.scaling import Panel
from fmodels.models.registration.settings import RegistrationSettings
from samplers.padding import Rows

_TEMPLATE_SD = 2.0
_TEMPLATE_RANGE = 0.5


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
            _pieces(settings._splines),
        )


def pad(rows: Rows, data: Panel, settings: Constants) -> tuple[Panel, Constants]:
    return rows.copies(data)._replace(observed=rows.zeros(data.observed)), settings


def _pieces(basis: BSplines) -> np.ndarray:
    intervals, offsets = basis.n_basis - basis.degree, np.linspace(0, 1, basis.degree + 1)
    heights = basis((offsets[:, None] + np.arange(intervals)) / intervals)
    return np.tensordot(np.linalg.inv(np.vander(offsets, increasing=True)), heights, 1)

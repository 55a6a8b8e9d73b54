"""The settings of Wu and Hitchcock (2016), sections 5 and 6."""

from typing import NamedTuple

import numpy as np

from fmodels.errors import InputError
from fmodels.models.published import Arguments, inverse_gamma, normal
from fmodels.models.registration.settings import RegistrationSettings

_BERKELEY = {"n_basis": 8, "degree": 5, "n_clusters": 2}
ANALYSES: dict[str, Arguments] = {
    "simulation": {"n_basis": 9, "degree": 5, "max_clusters": 30},
    "acceleration": _BERKELEY | {"warp_concentration": 4.0},
    "height": _BERKELEY | {"warp_concentration": 100.0},
    "velocity": _BERKELEY | {"warp_concentration": 10.0},
    "yeast": {"n_basis": 8, "degree": 5, "max_clusters": 20, "warp_concentration": 10.0},
}


class _Priors(NamedTuple):
    noise: tuple[float, float] = (100.0, 1.0)
    largest_shift: float = 1.0
    scale_var: float = 0.0025
    is_berkeley: bool = False


_PRIORS = {
    "acceleration": _Priors((50.0, 10.0), 1.2, 0.0025, True),
    "height": _Priors((50_000.0, 1.0), 1.2, 0.001, True),
    "velocity": _Priors((50.0, 10.0), 5.0, 0.01, True),
    "yeast": _Priors((50.0, 10.0), 5.0, 0.01),
}


def priors(analysis: str, seed: int, settings: RegistrationSettings) -> Arguments:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"prior_seed must be a whole number from 0, not {seed!r}.")
    noise, shift, scale_var, is_berkeley = _PRIORS.get(analysis, _Priors())
    shape = settings._n_slots, 1, settings.n_basis
    means = np.random.default_rng(seed).normal(1, 2, shape) if is_berkeley else 0.0
    # Nothing depends on shift_var here. It is that of the uniform shifts.
    fixed: Arguments = {"scale_var": scale_var, "shift_var": shift**2 / 3}
    if is_berkeley:
        fixed["weights"] = np.full(settings._n_slots, 1 / settings._n_slots)
    return {
        "priors": {
            "cluster_coef": normal(means, 1.0),
            "noise_var": inverse_gamma(*noise),
            "shift": {"dist": "Uniform", "low": -shift, "high": shift},
        },
        "fixed": fixed,
    }

"""The settings of Marco et al. (2024). The numbers are from their scripts and from BayesFMMM."""

from fmodels.models.membership.settings import MembershipSettings
from fmodels.models.published import Arguments, inverse_gamma

_SHARED = {"n_features": 2, "n_eigen": 3, "first_shrinkage_rate": 1.0, "level_sd": 1000.0}
ANALYSES: dict[str, Arguments] = {
    "simulation": _SHARED | {"n_basis": 8},
    "eeg": _SHARED | {"n_basis": 11},
}


def priors(settings: MembershipSettings) -> Arguments:
    found = {
        "noise_var": inverse_gamma(1.0, 1.0),
        "membership_concentration": {"dist": "Exponential", "rate": 10.0},
    }
    for name in ("mean", "effect")[: 1 + bool(settings.formula)]:
        found[f"{name}_smooth_var"] = inverse_gamma(10.0, 1.0)
    for name in ("eigen", "eigen_effect")[: 1 + bool(settings.covariance_formula)]:
        found[f"{name}_first_shape"] = {"dist": "Gamma", "concentration": 2.0, "rate": 2.0}
        found[f"{name}_later_shape"] = {"dist": "Gamma", "concentration": 3.0, "rate": 2.0}
    return {"priors": found}

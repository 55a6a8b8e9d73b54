"""The settings of Pedroso et al. (2026). Their p intervals have p + 3 splines."""

from fmodels.models.published import Arguments
from fmodels.models.spline_mixture.settings import MixtureSettings

_SHARED = {"clamped": False, "noise": "correlated", "max_cluster_sd": 10.0}
_ANALYSES = {
    "simulation": _SHARED | {"n_basis": 13},
    "ankle": _SHARED | {"n_basis": 18, "max_clusters": 40},
    "basketball": _SHARED
    | {"n_basis": 18, "max_clusters": 60, "max_cluster_sd": 1.0, "noise": "independent"}
    | {"time_scale": "per_curve"},
}
_REPULSION = {"simulation": 1.0, "ankle": 1.0, "basketball": 20.0}
REPULSIVE = {name: each | {"repulsion": _REPULSION[name]} for name, each in _ANALYSES.items()}
PARTITION = {name: each | {"similarity_concentration": 0.1} for name, each in _ANALYSES.items()}


def priors(analysis: str, settings: MixtureSettings) -> Arguments:
    """The noise is IW(I, 1), or IG(1, 1) if independent. The stock function has the others."""
    fixed = {"smooth_scale": 0.05} if analysis == "basketball" else {}
    if settings.noise == "correlated":
        return {"noise_scale": 0.5, "noise_df": 1.0, "fixed": fixed}
    return {"noise_scale": 1.0, "fixed": fixed}

"""The settings of Toto and Canale (2025). They state them for Venice alone, in section SM.5."""

from fmodels.models.local.settings import SeriesSettings, SplineSettings
from fmodels.models.published import Arguments, inverse_gamma, normal

CURVES: dict[str, Arguments] = {
    "venice": {"concentration": 1.0, "points_per_knot": 3.0},
    "simulation": {"concentration": 1.0},
}
SERIES: dict[str, Arguments] = {
    "simulation": {"concentration": 1.0, "partition_order": 3, "persistence_order": 3}
}
_VARIANCE = inverse_gamma(1.0, 1.0)


def curve_priors(settings: SplineSettings) -> Arguments:
    order = settings.degree if settings.persistence_order is None else settings.persistence_order
    return {"priors": _stays(order) | dict.fromkeys(("coef_var", "noise_var"), _VARIANCE)}


def series_priors(settings: SeriesSettings) -> Arguments:
    variances = dict.fromkeys(("grand_var", "level_var", "cluster_var"), _VARIANCE)
    # Nothing depends on typical_var here.
    return {"priors": _stays(settings.persistence_order) | variances, "fixed": {"typical_var": 1.0}}


def _stays(persistence_order: int) -> Arguments:
    """Both give a stay even odds."""
    if persistence_order:
        return {"persistence_coef": normal(0.0, 1.0)}
    return {"persistence": {"dist": "Beta", "concentration1": 1.0, "concentration0": 1.0}}

"""The sweeps of the two local models."""

from fmodels.models.local.constants import FEW_CURVES
from fmodels.models.local.kernels.draws import BandedCoefDraw, TypicalVarDraw
from fmodels.models.local.kernels.series_clusters import read_series_clusters
from fmodels.models.local.kernels.spline_clusters import read_spline_clusters
from samplers import BetaDraw, GaussianDraw, InverseGammaDraw, Kernel, Target
from samplers.padding import Rows
from samplers.semi_markov.carried import CarriedStays
from samplers.semi_markov.kernels import PersistenceDraw, partition_kernels

_WORK, _MOST_REGROUPS = 156, 16
_AIMED = 3
"""Splines need long tiles, so that a round which is not aimed seldom meets a change of groups."""


def persistence_kernel(target: Target) -> Kernel:
    if "persistence" in target.structure.names():
        return BetaDraw("persistence")
    return PersistenceDraw("persistence_coef")


def _carried_stays(target: Target) -> list[Kernel]:
    """The stock prior pins the coefficients down, unless the curves are few."""
    is_loose = (
        "persistence_coef" in target.priors or target.structure["stay"].shape[1] <= FEW_CURVES
    )
    return [CarriedStays(site) for site in target.latent_among(["persistence_coef"]) if is_loose]


def regroups(target: Target) -> int:
    """Split-merge rounds a sweep. Few curves make the pass over them cheap, and leave more time."""
    n_indices, n_curves = target.structure["label"].shape
    rows = Rows.rounded_up(n_curves)
    return max(min(_WORK // (rows.size if rows else n_curves), n_indices // 2, _MOST_REGROUPS), 1)


def spline_kernels(target: Target) -> list[Kernel]:
    return [
        BandedCoefDraw(),
        *partition_kernels(
            read_spline_clusters, ("cluster_coef",), regroups(target), rematches=0, aimed=_AIMED
        ),
        persistence_kernel(target),
        GaussianDraw("autoregression"),
        InverseGammaDraw("coef_var"),
        InverseGammaDraw("noise_var"),
        *_carried_stays(target),
    ]


def series_kernels(target: Target) -> list[Kernel]:
    parameters = target.latent_among(("cluster_mean", "cluster_var"))
    plain = InverseGammaDraw("typical_var", power=-1)
    both_free = target.is_latent("typical_var") and "cluster_var" in parameters
    return [
        GaussianDraw("cluster_mean"),
        InverseGammaDraw("cluster_var"),
        *partition_kernels(read_series_clusters, parameters, regroups(target)),
        persistence_kernel(target),
        GaussianDraw("level"),
        InverseGammaDraw("level_var"),
        TypicalVarDraw(fallback=(plain,)) if both_free else plain,
        GaussianDraw("grand_mean"),
        InverseGammaDraw("grand_var"),
        *_carried_stays(target),
    ]

"""Which curves go together?"""

from typing import Any

import numpy as np

from fmodels.data import Curves
from fmodels.models.base import Model
from fmodels.models.latent_mixture import LatentMixture
from fmodels.models.latent_mixture.results import LatentFit
from fmodels.models.modal_mixture import ModalMixture
from fmodels.models.trajectory_mixture import TrajectoryMixture
from fmodels.questions.running import answer, kind_for

_FEW_VISITS = 6


def cluster(curves: Curves, *, seed: int = 0, progress: bool = True, **settings: Any) -> LatentFit:
    """Find the groups among whole curves, how many there are, and how sure that is.

    It chooses the settings of a `LatentMixture` from the curves, and doubles the run until the
    chains have converged, up to 32,000 draws a chain (8,000 for over 1,000 curves). The fit's
    summary prints the call that repeats it.

    Args:
        settings: Any argument of `LatentMixture`, such as `n_clusters=3`, `shape_only=True`,
            `period=365`, `formula="age"` or `time_scale="per_curve"`; and `chains`, `warmup`,
            `draws`, `thin` or `chain_method`. A given `draws` is not doubled.
    """
    return answer(
        "cluster",
        kind_for(settings, *_suited(curves, settings), LatentMixture),
        curves,
        settings,
        seed,
        progress,
    )


def _suited(curves: Curves, given: dict[str, Any]) -> list[type[Model[Any, Any]]]:
    """The better first. Components cannot be learnt from a few visits that miss most times."""
    kinds: list[type[Model[Any, Any]]] = [ModalMixture, TrajectoryMixture]
    modal, trajectory = ({*kind._settings_class.model_fields, *kind._dims} for kind in kinds)
    named = {*given, *(given.get("priors") or ()), *(given.get("fixed") or ())}
    # The site is in both, but with other shapes.
    if (
        named & (modal - trajectory | {"cluster_mean"})
        and not named & (trajectory - modal)
        or not isinstance(curves, Curves)
    ):
        return kinds
    visited = curves.observed.any(2)
    visits, times = np.median(visited.sum(1)), len(np.unique(curves.time[visited]))
    is_sparse = (
        visits <= _FEW_VISITS and times > 2 * visits and given.get("time_scale") != "per_curve"
    )
    return kinds[::-1] if is_sparse or named & (trajectory - modal) else kinds

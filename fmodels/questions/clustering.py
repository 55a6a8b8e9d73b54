"""Which curves go together?"""

from typing import Any

import numpy as np

from fmodels.data import Curves
from fmodels.data.study import with_varying
from fmodels.models.base import Model
from fmodels.models.latent_mixture import LatentMixture
from fmodels.models.latent_mixture.results import LatentFit
from fmodels.models.modal_mixture import ModalMixture
from fmodels.models.trajectory_mixture import TrajectoryMixture
from fmodels.models.trajectory_mixture.choice import LARGE_COUNT, likely_family
from fmodels.models.trajectory_mixture.families import COUNTS
from fmodels.questions.running import answer, kind_for

_FEW_VISITS, _COHORT_VISITS = 6, 15
_MOSTLY = 0.25
_TAIL_DF = 8.0


def cluster(curves: Curves, *, seed: int = 0, progress: bool = True, **settings: Any) -> LatentFit:
    """Find the groups among whole curves, how many there are, and how sure that is.

    It fits a `ModalMixture`, or a `TrajectoryMixture` to a few visits and to values that are not
    Gaussian. The summary says which, and names the family.
    It doubles the run until the chains have converged, up to six times (four for over 1,000
    curves). The fit's summary prints the call that repeats it.

    Args:
        settings: Any argument of either class, such as `n_clusters=3`, `shape_only=True`,
            `period=365`, `formula="age"`, `subject="who"`, `adjust="site * time"`,
            `known="diagnosis"`, `family="poisson"` or `exposure="days"`; and `chains`, `warmup`,
            `draws`, `thin` or `chain_method`. An argument that only one class takes chooses that
            class. A given `draws` is not doubled.
            `checkpoint` and `resume` are as in `fit`.
    """
    kind = kind_for(settings, *_suited(curves, settings), LatentMixture)
    if kind is not TrajectoryMixture and settings.get("family") == "gaussian":
        del settings["family"]
    if kind is TrajectoryMixture and isinstance(curves, Curves):
        settings = _for_trajectories(curves, settings) | settings
    return answer("cluster", kind, curves, settings, seed, progress)


def _suited(curves: Curves, given: dict[str, Any]) -> list[type[Model[Any, Any]]]:
    """The better first."""
    kinds: list[type[Model[Any, Any]]] = [ModalMixture, TrajectoryMixture]
    modal, trajectory = ({*kind._settings_class.model_fields, *kind._dims} for kind in kinds)
    named = {*given, *(given.get("priors") or ()), *(given.get("fixed") or ())}
    named -= {name for name in ("family", "bounds", "exposure") if given.get(name) is None}
    named -= {"family"} if given.get("family") == "gaussian" else set()
    # Both have a site `cluster_mean`, but of other shapes.
    needs_modal = named & (modal - trajectory | {"cluster_mean"})
    if named & (trajectory - modal) or (not needs_modal and _suits_trajectories(curves, given)):
        kinds.reverse()
    return kinds


def _suits_trajectories(curves: Curves, given: dict[str, Any]) -> bool:
    """Components need more than a few visits that miss most times, and values not too coarse."""
    if not isinstance(curves, Curves):
        return False
    curves = _responses(curves, given)
    visited = curves.observed.any(2)
    visits, times = _visits(curves), len(np.unique(curves.time[visited]))
    if visits <= _FEW_VISITS and times > 2 * visits and given.get("time_scale") != "per_curve":
        return True
    if visits <= _COHORT_VISITS and any(map(given.get, ("subject", "adjust", "known"))):
        return True
    families = set() if given.get("family") else _families(curves)
    if visits > _COHORT_VISITS:
        # Many large counts, or many values of which a few are at a bound, are nearly Gaussian.
        ends = np.nanmin(curves.values, (0, 1)), np.nanmax(curves.values, (0, 1))
        is_piled = (
            max((curves.values == end).sum() for end in ends) > _MOSTLY * curves.observed.sum()
        )
        is_large = np.nanmean(curves.values) >= LARGE_COUNT
        families -= {"censored", *COUNTS} if is_large or not is_piled else set()
    return bool(families - {"gaussian"})


def _for_trajectories(curves: Curves, given: dict[str, Any]) -> dict[str, Any]:
    """Heavy tails unless the user has stated the model, and more effects for long curves."""
    curves = _responses(curves, given)
    is_stated = any(map(given.get, ("family", "bounds", "exposure", "trajectory")))
    found: dict[str, Any] = {}
    if not is_stated and _families(curves) == {"gaussian"}:
        found["tail_df"] = _TAIL_DF
    if _visits(curves) > _COHORT_VISITS and not given.get("trajectory"):
        found["random"] = "bs(time, df=3)"
    return found


def _responses(curves: Curves, given: dict[str, Any]) -> Curves:
    named: dict[str, Any] = {name: given[name] for name in ("adjust", "exposure") if name in given}
    return with_varying(curves, TrajectoryMixture._settings_class._parse(named)._covariate_names)


def _visits(curves: Curves) -> float:
    return float(np.median(curves.observed.any(2).sum(1)))


def _families(curves: Curves) -> set[str]:
    each = curves.values.transpose(2, 0, 1)
    return {likely_family(values) for values in each if not np.isnan(values).all()}

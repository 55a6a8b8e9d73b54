"""Which curves go together, when their features come at different times?"""

from typing import Any

from fmodels.data import Curves
from fmodels.models.modal_warped import ModalWarpedMixture
from fmodels.models.warped_mixture import WarpedMixture
from fmodels.models.warped_mixture.results import WarpedFit
from fmodels.questions.running import answer, kind_for


def register(curves: Curves, *, seed: int = 0, progress: bool = True, **settings: Any) -> WarpedFit:
    """Line up the curves' features, and find the groups that differ in timing, shape or both.

    It fits a `ModalWarpedMixture`, and doubles the run until the chains have converged, as
    `cluster` does. The fit's summary says how the groups differ, and prints the call that
    repeats it.

    Args:
        settings: Any argument of `ModalWarpedMixture`, such as `n_clusters=2`, `shape_only=True`,
            `period=24`, `free_ends=True`, `formula="age"`, `subject="who"`, `adjust="site"`,
            `known="diagnosis"` or `template="M01"`; and
            `chains`, `warmup`, `draws`, `thin` or `chain_method`. A given `draws` is not doubled.
            `checkpoint` and `resume` are as in `fit`.
    """
    kind = kind_for(settings, ModalWarpedMixture, WarpedMixture)
    return answer("register", kind, curves, settings, seed, progress)

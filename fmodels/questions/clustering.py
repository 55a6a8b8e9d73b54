"""Which curves go together?"""

from typing import Any

from fmodels.data import Curves
from fmodels.models.latent_mixture import LatentMixture
from fmodels.models.latent_mixture.results import LatentFit
from fmodels.models.modal_mixture import ModalMixture
from fmodels.questions.running import answer, kind_for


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
        "cluster", kind_for(settings, ModalMixture, LatentMixture), curves, settings, seed, progress
    )

"""Where do groups merge and split?"""

from typing import Any

from fmodels.data import Curves
from fmodels.models.local_mixture import LocalMixture
from fmodels.models.local_mixture.fit import LocalMixtureFit
from fmodels.questions.running import answer
from fmodels.results.gaps import GAP

_COEFFICIENTS, _FEWEST_AFFORDED = 1200, 20
"""A sweep visits every index of every curve and channel, so their product is held down."""


def cluster_locally(
    curves: Curves, *, seed: int = 0, progress: bool = True, **settings: Any
) -> LocalMixtureFit:
    """Find the groups at each time, and where they merge and split.

    It chooses the settings of a `LocalMixture` from the curves, among them whether to treat them
    as smooth curves or as series, and doubles the run until the chains have converged, up to
    8,000 draws a chain (2,000 for over 1,000 curves). The fit's summary prints the call that
    repeats it.

    Args:
        settings: Any argument of `LocalMixture`, such as `n_basis=20`, `series=True` or
            `cluster_cost=2`; and `chains`, `warmup`, `draws`, `thin` or `chain_method`. A given
            `draws` is not doubled.
            `checkpoint` and `resume` are as in `fit`.
    """
    usual: dict[str, Any] = {"gap": GAP}
    if isinstance(curves, Curves):
        afforded = _COEFFICIENTS // (len(curves) * curves.n_channels)
        usual["max_basis"] = max(afforded, _FEWEST_AFFORDED)
    return answer("cluster_locally", LocalMixture, curves, usual | settings, seed, progress)

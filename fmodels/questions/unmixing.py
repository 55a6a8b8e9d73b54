"""What is each curve a blend of?"""

from typing import Any

from fmodels.data import Curves
from fmodels.models.latent_blend import LatentBlend
from fmodels.models.latent_blend.fit import BlendFit
from fmodels.questions.running import answer


def unmix(curves: Curves, *, seed: int = 0, progress: bool = True, **settings: Any) -> BlendFit:
    """Find a few features of which every curve is a blend, and each curve's share of them.

    It chooses the settings of a `LatentBlend` from the curves, and doubles the run until the
    chains have converged, up to 8,000 draws a chain (2,000 for over 1,000 curves). The fit's
    summary gives the probability of each number of features, one included, and prints the call
    that repeats it.

    Args:
        settings: Any argument of `LatentBlend`, such as `n_features=3`, `formula="log(age)"` or
            `period=365`; and `chains`, `warmup`, `draws`, `thin` or `chain_method`. A given
            `draws` is not doubled.
            `checkpoint` and `resume` are as in `fit`.
    """
    return answer("unmix", LatentBlend, curves, settings, seed, progress)

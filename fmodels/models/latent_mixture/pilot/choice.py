"""Which scores the clusters live on."""

import numpy as np

from fmodels.components import Components
from fmodels.data.scaling import Panel
from fmodels.errors import InputError
from fmodels.models.latent_mixture.pilot.points import as_points
from fmodels.models.latent_mixture.pilot.search import QUICK, search_as_set
from fmodels.models.latent_mixture.settings import LatentSettings

_SLOPE_WEIGHTS = (0.0, 0.5, 1.0)
_SCORE_COUNTS = (2, 3, 5, 8, 11)
_MOST_DOUBT = 0.5
"""A score is of no use if a typical curve leaves more than this share of its variance unknown."""
_SPARE_SCORES = 2


def choose_scores(
    components: Components, panel: Panel, given: LatentSettings, share: float
) -> tuple[float, int]:
    """The slope weight and the number of scores on which clusters gain most over one, per score.

    All candidates are rotations of one Gaussian model, so their gains can be compared. Any score
    adds some gain, as none is quite Gaussian, which is why the gain is divided by their number.
    `panel` holds this `share` of the curves.
    """
    available = components.loadings.shape[2] - given.shape_only * len(components.noise_var)
    if given.n_scores and given.n_scores > available:
        raise InputError(
            f"n_scores={given.n_scores} exceeds the {available} components of these curves."
        )
    if given.n_scores and given.slope_weight is not None:
        return given.slope_weight, given.n_scores
    sampled = components.sampled(panel, given.spike_threshold)
    doubt = np.linalg.inv(sampled.gram() + np.eye(sampled.loadings.shape[-1]))
    centre = sampled.solve(panel.values - sampled.mean, doubt)[0]
    merits = {}
    for weight in _SLOPE_WEIGHTS if given.slope_weight is None else [given.slope_weight]:
        rotation = components.ordering(weight, given.shape_only)
        rotation = rotation[:, : min(given.n_scores or max(_SCORE_COUNTS), available)]
        scores, unknown = centre @ rotation, rotation.T @ doubt @ rotation
        is_known = np.diagonal(unknown, axis1=1, axis2=2).mean(0) < _MOST_DOUBT
        most = max(int(np.cumprod(is_known).sum()), 1)
        for count in [given.n_scores] if given.n_scores else np.minimum(_SCORE_COUNTS, most):
            if (weight, count) not in merits:
                points = as_points(scores[:, :count], unknown[:, :count, :count])
                found = search_as_set(points, given, share, QUICK, given.max_clusters)
                gain = max(soft.evidence[0] for soft in found.values())
                merits[weight, int(count)] = gain / (count + _SPARE_SCORES) if gain > 0 else gain
    # Rounded, so that equal candidates are told apart by their order and not by rounding error.
    return max(merits, key=lambda candidate: np.round(merits[candidate], 4))

"""The sets of scores on which groups may show."""

import numpy as np

from fmodels.components import Components, Projection
from fmodels.components.points import as_points, well_known
from fmodels.data.scaling import Panel
from fmodels.errors import InputError
from fmodels.models.latent_mixture.pilot.contrast import find_contrast
from fmodels.models.latent_mixture.settings import LatentSettings
from fmodels.models.modal_mixture.inputs import side_by_side
from fmodels.models.modal_mixture.pilot.pooling import Candidate

LADDERS = (1, 3, 6, 12), (2, 4, 8, 12)
"""The numbers of scores. The orderings take these in turn."""
CURVES_A_SCORE = 4
SLOPE_WEIGHTS = {0.0: "values", 0.5: "values and slopes", 1.0: "slopes"}


def linear_views(
    components: Components, panel: Panel, rows: np.ndarray, given: LatentSettings
) -> list[Candidate]:
    """The leading scores under each ordering of the components, and the sharpest contrast."""
    available = components.loadings.shape[2] - given.shape_only * len(components.noise_var)
    if (given.n_scores or 0) > available:
        raise InputError(
            f"n_scores={given.n_scores} exceeds the {available} components of the curves."
        )
    sampled = components.sampled(panel, given.spike_threshold)
    centre, precision = sampled.rows(rows).posterior(panel.values[rows])
    posterior_cov, orderings = np.linalg.inv(precision).mean(0), _orderings(components, given)

    views: list[tuple[np.ndarray, str, float]] = []
    for place, (name, ordering) in enumerate({} if given.contrast else orderings.items()):
        most = well_known(ordering[:, :available], posterior_cov).shape[1]
        counts = np.minimum(LADDERS[place % 2], min(most, max(len(rows) // CURVES_A_SCORE, 1)))
        for count in [given.n_scores] if given.n_scores else np.unique(counts):
            views.append((ordering[:, :count], name, 0.0))
    if given.contrast is not False:
        ordering = components.ordering(0.0, given.shape_only)[:, :available]
        known = well_known(ordering, posterior_cov)
        direction, cost = find_contrast(components.rotated(known), centre @ known)
        axes = np.linalg.qr(np.column_stack([known @ direction, ordering])).Q
        views.append((axes[:, : given.n_scores or 1], "the sharpest contrast", cost * bool(views)))

    seen = Projection.along(sampled, panel.values, side_by_side([view[0] for view in views]))
    found = []
    for index, (axes, name, cost) in enumerate(views):
        own, count = seen.pick(index), axes.shape[1]
        cov = np.linalg.inv(own.information[:, :count, :count] + np.eye(count))
        found.append(Candidate(axes, as_points(own.centre[:, :count], cov), name, cost))
    return found


def _orderings(components: Components, given: LatentSettings) -> dict[str, np.ndarray]:
    if (weight := given.slope_weight) is not None:
        name = SLOPE_WEIGHTS.get(weight, f"derivatives of order {weight:g}")
        return {name: components.ordering(weight, given.shape_only)}
    found = {name: components.ordering(w, given.shape_only) for w, name in SLOPE_WEIGHTS.items()}
    return found | {"scaled values": components.ordering_by_correlation(given.shape_only)}

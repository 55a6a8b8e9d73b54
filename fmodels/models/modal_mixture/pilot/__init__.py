"""All that is settled before sampling: the components, the views, and likely partitions."""

import numpy as np

from fmodels.components import choose_nodes, estimate_components
from fmodels.models.latent_mixture.pilot import searched_rows
from fmodels.models.modal_mixture.inputs import Estimates
from fmodels.models.modal_mixture.pilot.pooling import pool
from fmodels.models.modal_mixture.pilot.views import linear_views
from fmodels.models.modal_mixture.settings import ModalSettings
from fmodels.settings import Problem


def fit_pilot(problem: Problem[ModalSettings]) -> tuple[ModalSettings, Estimates]:
    """The settings with the sizes filled in, and the estimates. It draws on no seed."""
    given, panel, listed = problem.settings, problem.panel, np.isfinite(problem.curves.time)
    splines = choose_nodes(panel, listed, given.n_basis, problem.unit_period)
    components = estimate_components(panel, splines, given.shape_only, given.spike_threshold, True)
    rows = searched_rows(len(listed))
    views = pool(linear_views(components, panel, rows, given), rows, given)
    chosen = {"n_basis": len(splines.nodes), "max_clusters": views.modes.log_shares.shape[3]}
    return given.model_copy(update=chosen), Estimates(components, views)

"""The coefficients of the trajectories and of `adjust`, in the user's units."""

from typing import Any

import numpy as np

from fmodels.results.effects import Coefficients, shared_coefficients

_DRAWS = 4000


def coefficients(fit: Any) -> list[Coefficients]:
    terms, scaling, samples = fit._terms, fit._problem.scaling, fit._spread(_DRAWS)
    level, found = scaling.centre + terms.centre, []
    if terms.adjustment:
        shared, centring = shared_coefficients(fit, terms.adjustment, fit._adjust_coef(samples))
        level, found = level + centring[:, None], [shared]
    if terms.trajectory:
        shares, names = fit._part_shares(fit.labels.to_numpy(), samples), terms.trajectory.names
        own = np.einsum("ska,sacp->skcp", shares, fit._draws("cluster_mean", samples))
        own = own @ terms.trajectory.turn.T * scaling.scale[:, None]
        own += level[..., None] * (np.array(names) == "Intercept")
        clusters = range(own.shape[1])
        found.insert(0, Coefficients("trajectory", clusters, fit.curves.channels, names, own))
    return found

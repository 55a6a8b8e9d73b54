"""All that is settled before sampling: the centre, the indices, and the departures' covariance."""

from dataclasses import replace

import numpy as np

from fmodels.components.principal import choose_nodes, estimate_mean
from fmodels.components.skew import unskewed
from fmodels.data.scaling import Panel
from fmodels.models.local_mixture.departure import lag_count
from fmodels.models.local_mixture.inputs import Estimates, errors_of, indices_of, local_averages
from fmodels.models.local_mixture.pilot.bundles import find_bundles
from fmodels.models.local_mixture.pilot.groups import find_groups
from fmodels.models.local_mixture.pilot.kind import choose_kind
from fmodels.models.local_mixture.pilot.noise import (
    estimate_departure,
    group_coefficients,
    spread_by_index,
)
from fmodels.models.local_mixture.settings import LocalMixtureSettings
from fmodels.settings import Problem

_FEWEST_SLOTS, _SPARE_SLOTS = 5, 2
_COST_A_BUNDLE, _RESTLESSNESS_A_BUNDLE = 0.1, 0.2


def fit_pilot(problem: Problem[LocalMixtureSettings]) -> Problem[LocalMixtureSettings]:
    """With every choice filled in, and the estimates. It draws on no seed."""
    given, panel = problem.settings, problem.panel
    listed = np.isfinite(problem.curves.time)
    splines = choose_nodes(panel, listed, None, None)
    centre = estimate_mean(panel, splines)
    errors = errors_of(panel, splines.through(centre, panel.time), given.spike_threshold)
    shares_times = len(np.unique(panel.time[listed].round(9))) <= 1.5 * listed.shape[1]
    given = given.model_copy(update=choose_kind(errors, given, shares_times))

    indices = indices_of(replace(problem, settings=given))
    basis, grid = indices.basis(panel.time), indices.grid
    average = local_averages(errors, basis, len(grid))[0]
    average /= average.std((1, 2), keepdims=True) + 1e-12
    (label, is_sure), straight = find_groups(average, given.gap), None
    if given.gap:
        values = errors._replace(values=errors.observed * panel.values)
        plain, mass = local_averages(values, basis, len(grid))
        straight = _unskewed(plain, mass, label)
    if straight is not None:
        average, (label, is_sure) = straight, find_groups(straight, given.gap)
    bundle, label = find_bundles(average, label, is_sure, straight is not None)
    bundle = bundle if given.bundle else np.arange(len(bundle))
    lags = lag_count(listed, len(indices.spans[0]))
    channels = [
        Panel(panel.time, errors.values[..., [each]], errors.observed[..., [each]])
        for each in range(panel.values.shape[2])
    ]
    departures = [estimate_departure(each, basis, label, grid, lags) for each in channels]
    firsts = np.unique(bundle, return_index=True)[1]
    estimates = Estimates(
        splines.nodes,
        centre,
        np.array([each.parts for each in departures]),
        np.array([each.profile for each in departures]),
        np.asarray(lags),
        np.array([spread_by_index(each, basis, len(grid), 1.0) for each in channels]),
        bundle,
        label[:, firsts],
        np.array([group_coefficients(each, basis, label)[:, firsts] for each in channels]),
    )
    count = len(firsts)
    usual = {
        "max_clusters": min(max(int(label.max()) + 1 + _SPARE_SLOTS, _FEWEST_SLOTS), len(listed)),
        "cluster_cost": round(_COST_A_BUNDLE * count, 1),
        "restlessness": round(1 + _RESTLESSNESS_A_BUNDLE * count, 1),
    }
    given = given.model_copy(update={k: v for k, v in usual.items() if getattr(given, k) is None})
    return replace(problem, settings=given, estimates=estimates._asdict())


def _unskewed(average: np.ndarray, mass: np.ndarray, label: np.ndarray) -> np.ndarray | None:
    """Standardised local averages with no skew within the rough groups; None if they had none."""
    found, is_skewed = np.zeros(average.shape), False
    for channel, seen in enumerate(mass > 1e-3):
        index, own = np.nonzero(seen)[0], average[channel, seen]
        logs = unskewed(own, index, label[seen])
        errors = logs - (np.bincount(index, logs) / np.bincount(index).clip(1))[index]
        found[channel, seen], is_skewed = (
            errors / (errors.std() + 1e-12),
            is_skewed or logs is not own,
        )
    return found if is_skewed else None

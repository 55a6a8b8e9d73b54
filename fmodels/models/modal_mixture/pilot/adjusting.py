"""The effect of the setting `adjust`, which is taken out of the curves before their components."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fmodels.data.terms import visited_times
from fmodels.figures import evenly
from fmodels.models.latent_mixture.inputs import stored_modes
from fmodels.models.modal_mixture.adjustment import AdjustingRegression
from fmodels.settings import Problem

_GRID = np.linspace(0, 1, 101)
_AVERAGED_CURVES = 500
_NEGLIGIBLE = 0.1
"""A change in the effect, as a share of what a curve departs from its cluster by."""


def adjusted_pilot(
    pilot: Callable[[Problem[Any]], Problem[Any]], problem: Problem[Any]
) -> Problem[Any]:
    """`pilot` on the adjusted curves.

    Where a covariate goes with the clusters, a regression on it takes some of their difference
    too. So it is made again within the parts that were found, and if that matters, so is the pilot.
    """
    if not problem.settings.adjust:
        return pilot(problem)
    effect = _regression(problem, np.zeros(len(problem.curves), int))[0]
    found = pilot(replace(problem, estimates=effect))
    modes = stored_modes(found.estimates)
    part = modes.log_shares[0, 0, :, : modes.counts[0, 0]].argmax(1)[problem.subjects.of_curve]
    again, sd = _regression(problem, part)
    if (
        np.linalg.norm(again["adjust_coef"] - effect["adjust_coef"], axis=1) > _NEGLIGIBLE * sd
    ).any():
        effect, found = again, pilot(replace(problem, estimates=again))
    return replace(found, estimates={**found.estimates, **effect})


def _regression(
    problem: Problem[Any], part: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The estimates, and the sds left over."""
    curves, time = problem.curves, visited_times(problem.curves, problem.scaling)
    coef, _, sd = AdjustingRegression(problem, problem.panel.values).within(part)
    some = curves.select(curves.ids[evenly(len(curves), _AVERAGED_CURVES)])
    grid = _GRID.clip(time.min(), time.max())
    mean = problem.adjustment(some, np.tile(grid, (len(some), 1))).mean(0) @ coef.T
    return {"adjust_coef": coef, "adjust_mean": mean}, sd

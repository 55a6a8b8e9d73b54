"""`WarpedMixture`."""

from typing import Any

import numpy as np

from fmodels.data import Curves
from fmodels.errors import InputError
from fmodels.models.base import EditArguments, Model
from fmodels.models.latent_mixture.inputs import pad
from fmodels.models.latent_mixture.kernels import latent_kernels
from fmodels.models.latent_mixture.model import latent_mixture
from fmodels.models.latent_mixture.spec import LatentMixture, checked_for, usual_cost
from fmodels.models.latent_mixture.start import ModeSearch
from fmodels.models.warped_mixture.inputs import model_arguments
from fmodels.models.warped_mixture.pilot import MOST_SEARCHED, fit_pilot
from fmodels.models.warped_mixture.results import WarpedFit
from fmodels.models.warped_mixture.settings import WarpedArguments, WarpedSettings
from fmodels.results.methods import Described
from fmodels.settings import Problem
from samplers import Recipe, Schedule, Target

_NODES = 16, 80
_COMPONENTS, _COMPONENTS_A_CHANNEL, _MOST_COMPONENTS = 16, 8, 48


class WarpedMixture(Model[WarpedSettings, WarpedFit], WarpedArguments, EditArguments):
    """Registers curves, and clusters them on a few scores of their shapes and of their warps.

    Each curve's best alignment is found before sampling, and its warp enters the likelihood to
    first order about that. The model function is then `LatentMixture`'s.

    Args:
        n_clusters: The number of clusters, if it is known. With 1, the curves are only registered.
        shape_only: Ignore each curve's timing, and its level in each channel.
        period: The length of a cycle, as in `LatentMixture`. Time then wraps around, and each
            curve has its own phase.
        free_ends: Let curves start and end at different times of the template, by up to a quarter
            of the span. By default the first time meets the first, and the last the last.
        formula: Covariates for stick-breaking weights, such as "age + C(sex)".
        n_shape_scores: How many scores of shape the clusters live on. By default 3, unless
            another number, up to 8, shows clear groups.
        n_timing_scores: How many scores of timing they live on. Likewise 3, or else 0 or 2.
        slope_weight: Components of shape are ranked by the size of their derivative of this order:
            0 for values, 1 for slopes. By default 0.5 or 1.
        n_templates: To how many templates the curves are first registered. By default as many as
            there are plainly different shapes, up to 10.
        n_components: The components of shape. By default 24, and 8 more for each further channel.
        n_basis: The number of spline nodes. By default as many as a curve has points, 16 to 80.
        warp_steps: Equal steps of time, on each of which a warp is straight.
        max_clusters: The number of slots. By default a few more than seem to be needed.
        min_cluster_size: The fewest curves in a cluster. By default 3.
        cluster_cost: The log prior odds against one more cluster. By default half of
            `LatentMixture`'s.
        repulsion: Two clusters that are d within-cluster sds apart multiply the prior by
            exp(-repulsion / d^2).
        shrinkage: How many curves' worth a cluster's covariance is drawn to the common one.
        tail_df: The degrees of freedom of the clusters and of the noise. Small is heavy-tailed.
    """

    name = "warped"
    _described = Described(
        "a Bayesian mixture of Student-t clusters on scores of their shape and of their timing "
        "(Wu and Hitchcock 2016; Chandra et al. 2023)",
        "a template, each curve's best alignment with it, components of shape and timing, the "
        "choice of scores, and the clusters' typical covariance and separation",
    )
    _stock = latent_mixture
    _settings_class = WarpedSettings
    _fit_class = WarpedFit
    estimate = staticmethod(fit_pilot)
    _required_sites = LatentMixture._required_sites
    _dims = LatentMixture._dims

    def _resolve(self, problem: Problem[WarpedSettings]) -> WarpedSettings:
        filled = sized_for(problem.curves, problem.settings, registered_cost(len(problem.curves)))
        return problem.settings.model_copy(update=filled)

    def prepare(self, problem: Problem[WarpedSettings], curves: Curves) -> tuple[Any, ...]:
        return model_arguments(problem, curves)

    def recipe(self, problem: Problem[WarpedSettings], target: Target) -> Recipe:
        return Recipe(
            latent_kernels(target), ModeSearch(*target.args), Schedule(explore=0), pad=pad
        )

    def _working_bytes(self, problem: Problem[WarpedSettings]) -> float:
        return registration_bytes(problem.curves, problem.settings)


def registered_cost(n_curves: int) -> float:
    """Registered groups are nearer to Student t than raw ones, so they need less of a hurdle."""
    return usual_cost(n_curves) / 2


def sized_for(curves: Curves, given: WarpedSettings, cost: float) -> dict[str, Any]:
    """Refuse what the curves cannot give, and return the settings that follow from them."""
    filled = checked_for(curves, given._mixture, cost)
    n_basis = given.n_basis or int(np.clip(np.median(curves.observed.any(2).sum(1)), *_NODES))
    usual = min(_COMPONENTS + _COMPONENTS_A_CHANNEL * curves.n_channels, _MOST_COMPONENTS)
    count = min(given.n_components or usual, (n_basis - given.shape_only) * curves.n_channels)
    if (given.n_shape_scores or 0) > count:
        raise InputError(
            f"n_shape_scores={given.n_shape_scores} exceeds the {count} components of shape."
        )
    if (given.n_templates or 0) > len(curves):
        raise InputError(f"{len(curves)} curves cannot give n_templates={given.n_templates}.")
    return filled | {"n_basis": n_basis, "n_components": count}


def registration_bytes(curves: Curves, given: WarpedSettings) -> float:
    n_curves, points, channels = curves.values.shape
    nodes, size = given.n_basis or 1, (given.n_components or 1) + given.warp_steps
    a_curve = size * (size + points * channels)
    searched = min(n_curves, MOST_SEARCHED) * points * channels * (size + nodes)
    return 8.0 * (n_curves * a_curve + searched)

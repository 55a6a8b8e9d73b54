"""`LatentMixture`."""

from typing import Any, ClassVar

import numpy as np

from fmodels.data import Curves, Design
from fmodels.errors import InputError
from fmodels.models.base import Dims, EditArguments, Model
from fmodels.models.latent_mixture.inputs import model_arguments, pad
from fmodels.models.latent_mixture.kernels import latent_kernels
from fmodels.models.latent_mixture.model import latent_mixture
from fmodels.models.latent_mixture.pilot import fit_pilot
from fmodels.models.latent_mixture.results import LatentFit
from fmodels.models.latent_mixture.settings import LatentArguments, LatentSettings
from fmodels.models.latent_mixture.start import ModeSearch
from fmodels.results.methods import Described
from fmodels.settings import Problem
from samplers import Recipe, Schedule, Target

_SMALLEST_CLUSTER = 3
_COST_A_CURVE = 0.05


class LatentMixture(Model[LatentSettings, LatentFit], LatentArguments, EditArguments):
    """Clusters whole curves on a few scores of components that are learnt from them.

    Args:
        n_clusters: The number of clusters, if it is known.
        shape_only: Ignore each curve's level in each channel.
        period: The length of a cycle, in the units of time (days for dates; a share of each
            curve's span with time_scale="per_curve"). Time then wraps around.
        formula: Covariates for stick-breaking weights, such as "age + C(sex)".
        n_scores: How many scores the clusters live on. By default up to 11, chosen from the curves.
        slope_weight: Components are ranked by the size of their derivative of this order: 0 for
            values, 1 for slopes. By default chosen from the curves.
        contrast: Whether the first score is the one that parts the curves in two most sharply,
            however small it is. By default, if that does better than the leading components.
        n_basis: The number of spline nodes. By default one at every shared time.
        max_clusters: The number of slots. By default a few more than seem to be needed.
        min_cluster_size: The fewest curves in a cluster. By default 3.
        cluster_cost: The log prior odds against one more cluster. By default the square root of
            the number of curves, or a twentieth of that number if it is more.
        repulsion: Two clusters that are d within-cluster sds apart multiply the prior by
            exp(-repulsion / d^2).
        shrinkage: How many curves' worth a cluster's covariance is drawn to the common one.
        tail_df: The degrees of freedom of the clusters and of the noise. Small is heavy-tailed.
        spike_threshold: A point this many sds off its neighbours is set aside. None keeps all.
    """

    name = "latent"
    _described = Described(
        "a Bayesian mixture of Student-t clusters on the scores of their functional principal "
        "components (Chandra et al. 2023)",
        "the mean curve, the components, the noise, the choice of scores, and the clusters' "
        "typical covariance and separation",
    )
    _stock = latent_mixture
    _settings_class = LatentSettings
    _fit_class = LatentFit
    estimate = staticmethod(fit_pilot)
    _required_sites = ("label", "cluster_mean", "cluster_root", "score")
    _dims: ClassVar[Dims] = {
        "weights": ("cluster",),
        "weight_coef": ("stick", "term"),
        "label": ("curve",),
        "cluster_root": ("cluster", "component", "other_component"),
        "cluster_cov": ("cluster", "component", "other_component"),
        "cluster_mean": ("cluster", "component"),
        "spread": ("curve",),
        "noise_var": ("curve",),
        "score": ("curve", "component"),
    }

    def _resolve(self, problem: Problem[LatentSettings]) -> LatentSettings:
        filled = checked_for(problem.curves, problem.settings, usual_cost(len(problem.curves)))
        return problem.settings.model_copy(update=filled)

    def prepare(self, problem: Problem[LatentSettings], curves: Curves) -> tuple[Any, ...]:
        return model_arguments(problem, curves)

    def recipe(self, problem: Problem[LatentSettings], target: Target) -> Recipe:
        return Recipe(
            latent_kernels(target), ModeSearch(*target.args), Schedule(explore=0), pad=pad
        )

    def _working_bytes(self, problem: Problem[LatentSettings]) -> float:
        n_scores, slots = problem.settings.n_scores or 11, problem.settings.max_clusters or 8
        return 8.0 * len(problem.curves) * (10 * n_scores**2 + slots * (100 + 2 * n_scores))


def usual_cost(n_curves: int) -> float:
    return max(n_curves**0.5, _COST_A_CURVE * n_curves)


def checked_for(curves: Curves, given: LatentSettings, cost: float) -> dict[str, Any]:
    """Refuse clusters that the curves cannot fill, and give the settings that follow from them."""
    if len(curves) < 2:
        raise InputError("Components are learnt from two curves or more, and there is one.")
    size = smallest_cluster(len(curves), given)
    if given.formula:
        Design(given.formula, curves)  # A bad one is refused before the slow estimates.
    if given.shape_only and curves.observed.sum(1).max() < 2:
        raise InputError("No curve has two points, so there is no shape. Drop shape_only.")
    cost = round(cost, 1) if given.cluster_cost is None else given.cluster_cost
    return {"min_cluster_size": size, "cluster_cost": cost}


def smallest_in_study(problem: Problem[Any]) -> int:
    """The same among subjects, of whom some may have known labels."""
    given, known, subjects = problem.settings, problem.known, problem.subjects
    if problem.subject_name and len(subjects.ids) < 2:
        raise InputError(f"All curves have one subject in {given.subject!r}. Leave subject= out.")
    size = smallest_cluster(
        len(subjects.ids), given, "subjects" if problem.subject_name else "curves"
    )
    problem.design(problem.curves)  # A bad one is refused before the slow estimates.
    if known is None:
        return size
    for setting in ("n_clusters", "max_clusters"):
        known.check_room(setting, getattr(given, setting), problem.curves.ids[subjects.first])
    n_free, *sizes = np.bincount(known.codes + 1)
    sizes += [0] * ((given.n_clusters or 0) - len(sizes))
    for least in range(size, 0 if given.min_cluster_size is None else size - 1, -1):
        if np.maximum(least - np.array(sizes), 0).sum() <= n_free:
            return least
    raise InputError(
        f"Only {n_free} labels are unknown, which is too few to fill {len(sizes)} clusters. "
        "Lower n_clusters or min_cluster_size."
    )


def smallest_cluster(n_curves: int, given: Any, units: str = "curves") -> int:
    fewest = given.n_clusters or 1
    size = given.min_cluster_size or max(min(_SMALLEST_CLUSTER, n_curves // fewest), 1)
    if fewest * size > n_curves:
        raise InputError(
            f"{n_curves} {units} cannot make {fewest} clusters of at least {size}. "
            "Lower n_clusters or min_cluster_size."
        )
    if given.formula and (given.n_clusters or given.max_clusters) == 1:
        raise InputError("A formula chooses among clusters, so there must be more than one.")
    return size

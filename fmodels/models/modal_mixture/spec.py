"""`ModalMixture`."""

from dataclasses import replace
from typing import Any, ClassVar, cast

import numpy as np

from fmodels.data import Curves
from fmodels.data.study import Subjects
from fmodels.models.base import Dims, EditArguments, FitT, Model
from fmodels.models.latent_mixture.inputs import LatentData, pad
from fmodels.models.latent_mixture.pilot import MOST_SEARCHED
from fmodels.models.latent_mixture.spec import LatentMixture, checked_for, smallest_in_study
from fmodels.models.latent_mixture.start import ModeSearch
from fmodels.models.modal_mixture.inputs import Estimates, Views, data_in_views
from fmodels.models.modal_mixture.kernels import modal_kernels
from fmodels.models.modal_mixture.model import modal_mixture
from fmodels.models.modal_mixture.pilot import fit_pilot
from fmodels.models.modal_mixture.pilot.adjusting import adjusted_pilot
from fmodels.models.modal_mixture.results import ModalFit
from fmodels.models.modal_mixture.settings import ModalArguments, ModalSettings
from fmodels.results.methods import Described
from fmodels.settings import Problem, SettingsT
from samplers import Recipe, Schedule, Target
from samplers.pooling import Pool

POOL_SIZES = (18, 36)
"""The pool is made up to one of these, so that other curves reuse its compiled code."""


class PooledModel(Model[SettingsT, FitT]):
    """Runs `modal_mixture` on each of the views that its pilot found."""

    _stock = modal_mixture
    _required_sites = LatentMixture._required_sites
    _dims: ClassVar[Dims] = {**LatentMixture._dims, "subject_score": ("subject", "component")}

    def _data(
        self, problem: Problem[SettingsT], curves: Curves, members: np.ndarray, with_values: bool
    ) -> list[LatentData]:
        """The curves in these views."""
        raise NotImplementedError

    def _members(
        self, problem: Problem[SettingsT], curves: Curves, members: Any, with_values: bool = True
    ) -> list[tuple[Any, ...]]:
        views, given = Views.from_arrays(problem.estimates), cast(Any, problem.settings)._mixture
        data = self._data(problem, curves, np.asarray(members), with_values)
        found = [views.arguments(*pair, given) for pair in zip(members, data, strict=True)]
        is_fitted = curves is problem.curves
        known = problem.known if is_fitted else None
        if not (known or problem.subject_name):
            return found
        subjects = problem.subjects if is_fitted else Subjects.of(curves, None)
        design: dict[str, Any] = {
            "subject": subjects.of_curve if problem.subject_name else None,
            "known": known.codes if known else np.full(len(subjects.ids), -1),
        }
        n_known = len(known.names) if known else 0
        return [(x._replace(**design), replace(rest, n_known=n_known)) for x, rest in found]

    def estimate(self, problem: Problem[SettingsT]) -> Problem[SettingsT]:
        return adjusted_pilot(self._pilot, problem)

    @staticmethod
    def _pilot(problem: Problem[Any]) -> Problem[Any]:
        raise NotImplementedError

    def prepare(self, problem: Problem[SettingsT], curves: Curves) -> tuple[Any, ...]:
        """Those of the heaviest view that has room for clusters."""
        return self._members(problem, curves, [problem.estimates["view_is_whole"].argmin()])[0]

    def _target(self, problem: Problem[SettingsT]) -> Target:
        target, weights = super()._target(problem), problem.estimates["view_weights"]
        members = self._members(problem, problem.curves, range(len(weights)), not self._is_stock)
        size = next(size for size in POOL_SIZES if size >= len(members))
        return target.pooled(Pool.of(members, weights, size))

    def recipe(self, problem: Problem[SettingsT], target: Target) -> Recipe:
        assert target.pool is not None
        start = ModeSearch(*target.args)
        start.members = [ModeSearch(*target.pool(index)) for index in range(target.pool.count)]
        padding = None if problem.subject_name or problem.known else pad
        return Recipe(modal_kernels(target), start, Schedule(explore=0), pad=padding)

    def _working_bytes(self, problem: Problem[SettingsT]) -> float:
        given = cast(Any, problem.settings)._mixture
        n_scores, slots = given.n_scores or 11, given.max_clusters or 12
        return 8.0 * len(problem.curves) * (30 * n_scores**2 + 200 * slots)


class ModalMixture(PooledModel[ModalSettings, ModalFit], ModalArguments, EditArguments):
    """Clusters of any shape that gaps set apart, averaged over several sets of the curves' scores.

    A cluster is made of one or more Student-t parts. Each set of scores is a view.

    Args:
        n_clusters: The number of clusters, if it is known. Each is then one part.
        gap: Parts whose centres are nearer than this many sds belong to one cluster. With 0, every
            part is a cluster.
        shape_only: Ignore each curve's level in each channel.
        period: The length of a cycle, in the units of time (days for dates; a share of each
            curve's span with time_scale="per_curve"). Time then wraps around.
        formula: Covariates for the parts' stick-breaking weights, such as "age + C(sex)".
        subject: The covariate that names each curve's subject. Its curves share a label.
        adjust: A formula in covariates, channels and `time`, such as "site * time + age". Its
            effect is estimated first, and taken out of the curves.
        known: The covariate that has some curves' labels, and is missing for the rest.
        n_scores: Pool only views of this many scores. By default they have 1 to 11.
        slope_weight: Pool only views whose components are ranked by the size of their derivative
            of this order: 0 for values, 1 for slopes.
        contrast: True takes only the view that parts the curves in two most sharply, however small
            the difference. False leaves it out.
        n_basis: The number of spline nodes. By default one at every shared time.
        max_clusters: The most parts. By default a few more than seem to be needed.
        min_cluster_size: The fewest curves in a part. By default 3.
        cluster_cost: The log prior odds against one more part. By default 1 for every 500 curves,
            and at least 1.
        repulsion: Two parts that are d sds apart multiply the prior by exp(-repulsion / d^2).
        shrinkage: How many curves' worth a part's covariance is drawn to the common one.
        tail_df: The degrees of freedom of the parts and of the noise. Small is heavy-tailed.
        spike_threshold: A point this many sds off its neighbours is set aside. None keeps all.
    """

    name = "modal"
    _described = Described(
        "a Bayesian mixture of Student-t parts on the scores of their functional principal "
        "components (Chandra et al. 2023)",
        "the mean curve, the components and the noise; several sets of scores, with a weight "
        "and a typical covariance for each",
    )
    _settings_class = ModalSettings
    _fit_class = ModalFit
    _pilot = staticmethod(fit_pilot)

    def _resolve(self, problem: Problem[ModalSettings]) -> ModalSettings:
        filled = checked_for(problem.curves, problem.settings, part_cost(len(problem.subjects.ids)))
        filled["min_cluster_size"] = smallest_in_study(problem)
        return problem.settings.model_copy(update=filled)

    def _data(
        self,
        problem: Problem[ModalSettings],
        curves: Curves,
        members: np.ndarray,
        with_values: bool,
    ) -> list[LatentData]:
        (components, views), panel = Estimates.of(problem), problem.panel_of(curves)
        sampled = components.sampled(panel, problem.spike_threshold(curves))
        return data_in_views(
            panel, sampled, views.axes[members], problem.design(curves), with_values
        )


def part_cost(n_curves: int) -> float:
    """It grows so that many curves get no more parts than the search would give them."""
    return max(n_curves / MOST_SEARCHED, 1.0)

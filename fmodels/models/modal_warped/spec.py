"""`ModalWarpedMixture`."""

import numpy as np

from fmodels.data import Curves
from fmodels.models.base import EditArguments
from fmodels.models.latent_mixture.inputs import LatentData
from fmodels.models.latent_mixture.spec import smallest_in_study
from fmodels.models.modal_mixture.spec import PooledModel, part_cost
from fmodels.models.modal_warped.fit import ModalWarpedFit
from fmodels.models.modal_warped.inputs import Estimates
from fmodels.models.modal_warped.pilot import fit_pilot
from fmodels.models.modal_warped.settings import ModalWarpedArguments, ModalWarpedSettings
from fmodels.models.modal_warped.template import template_curve
from fmodels.models.warped_mixture.spec import registration_bytes, sized_for
from fmodels.results.methods import Described
from fmodels.settings import Problem


class ModalWarpedMixture(
    PooledModel[ModalWarpedSettings, ModalWarpedFit], ModalWarpedArguments, EditArguments
):
    """Registers curves as `WarpedMixture` does, and clusters them as `ModalMixture` does.

    The views are sets of scores of shape and of timing, and also those of the unregistered curves.
    Each kind weighs as much as its groups are plain. The model function is `ModalMixture`'s.

    Args:
        n_clusters: The number of clusters, if it is known. With 1, the curves are only registered.
        gap: Parts whose centres are nearer than this many sds belong to one cluster.
        shape_only: Ignore each curve's timing, and its level in each channel.
        period: The length of a cycle, as in `ModalMixture`. Time then wraps around, and each curve
            has its own phase.
        free_ends: Let curves start and end at different times of the template, by up to a quarter
            of the span. By default the first time meets the first, and the last the last.
        formula: Covariates for the parts' stick-breaking weights, such as "age + C(sex)".
        subject: The covariate that names each curve's subject. Its curves share a label.
        adjust: A formula in covariates, channels and `time`, such as "site * time + age". Its
            effect is estimated first, and taken out of the curves.
        known: The covariate that has some curves' labels, and is missing for the rest.
        template: The curve to line the others up with: its id, a `Curves` that holds it alone, or
            its values at even times over the span. By default, they keep their mean timing.
        n_shape_scores: Pool only views with this many scores of shape. By default they have 0 to 8.
        n_timing_scores: Pool only views with this many scores of timing. By default 0 to 3.
        slope_weight: Pool only views whose components are ranked by the size of their derivative
            of this order: 0 for values, 1 for slopes.
        n_templates: To how many templates the curves are first registered. By default as many as
            there are plainly different shapes, up to 10.
        n_components: The components of shape. By default 24, and 8 more for each further channel.
        n_basis: The number of spline nodes of a shape. By default one for each point, 16 to 80.
        warp_steps: Equal steps of time, on each of which a warp is straight.
        max_clusters: The most parts. By default a few more than seem to be needed.
        min_cluster_size: The fewest curves in a part. By default 3.
        cluster_cost: The log prior odds against one more part, as in `ModalMixture`.
        repulsion: Two parts that are d sds apart multiply the prior by exp(-repulsion / d^2).
        shrinkage: How many curves' worth a part's covariance is drawn to the common one.
        tail_df: The degrees of freedom of the parts and of the noise. Small is heavy-tailed.
    """

    name = "modal-warped"
    _described = Described(
        "a Bayesian mixture of Student-t parts on scores of their shape and of their timing (Wu "
        "and Hitchcock 2016; Chandra et al. 2023)",
        "a template, each curve's best alignment with it, and components of shape and timing; "
        "several sets of scores, with a weight and a typical covariance for each",
    )
    _settings_class = ModalWarpedSettings
    _fit_class = ModalWarpedFit
    _pilot = staticmethod(fit_pilot)

    def _resolve(self, problem: Problem[ModalWarpedSettings]) -> ModalWarpedSettings:
        filled = sized_for(problem.curves, problem.settings, part_cost(len(problem.subjects.ids)))
        filled["min_cluster_size"] = smallest_in_study(problem)
        template_curve(problem)
        return problem.settings.model_copy(update=filled)

    def _data(
        self,
        problem: Problem[ModalWarpedSettings],
        curves: Curves,
        members: np.ndarray,
        with_values: bool,
    ) -> list[LatentData]:
        panel, design = problem.panel_of(curves), problem.design(curves)
        return Estimates.of(problem).data(
            panel, problem.settings, members, design, with_values, curves is problem.curves
        )

    def _working_bytes(self, problem: Problem[ModalWarpedSettings]) -> float:
        return super()._working_bytes(problem) + registration_bytes(
            problem.curves, problem.settings
        )

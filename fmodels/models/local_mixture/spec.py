"""`LocalMixture`."""

from typing import Any, ClassVar

import numpy as np

from fmodels.data import Curves
from fmodels.errors import InputError
from fmodels.models.base import Dims, EditArguments
from fmodels.models.local.spec import PARTITION_DIMS, LocalModel
from fmodels.models.local_mixture.departure import MOST_LAGS
from fmodels.models.local_mixture.fit import LocalMixtureFit
from fmodels.models.local_mixture.inputs import Estimates, LocalData, model_constants
from fmodels.models.local_mixture.kernels import mixture_kernels
from fmodels.models.local_mixture.model import local_mixture
from fmodels.models.local_mixture.pilot import fit_pilot
from fmodels.models.local_mixture.settings import LocalMixtureArguments, LocalMixtureSettings
from fmodels.models.local_mixture.start import DividedGroups
from fmodels.settings import Problem
from samplers import Recipe, Schedule, Target


class LocalMixture(
    LocalModel[LocalMixtureSettings, LocalMixtureFit], LocalMixtureArguments, EditArguments
):
    """Curves or series whose groups merge and split, and which each depart from their group.

    Args:
        series: Whether each time has a partition, and not each spline. By default, if the curves
            share their times and are short, or too rough for splines.
        n_basis: The number of splines. By default one for every five points, or for every three
            if the curves need them, between 8 and 60.
        max_basis: The most splines that may be chosen. Series of over three times as many times
            then get splines too. `fm.cluster_locally` sets it, to bound the cost.
        degree: The splines' degree.
        n_times: Pool series at this many equally spaced times. By default their own are used.
        bundle: Whether, among 20 curves or more, those that plainly belong together throughout
            move as one. Otherwise every curve pays for each change of its group.
        gap: The rough groups, within which departures are learnt, are joined unless they are this
            many sds apart and the curves thin out between them, also with any skew taken out. 0 is
            off, and `fm.cluster_locally` takes 2.5.
        cluster_cost: The log prior odds against one more cluster at one index. By default a tenth
            of the number of bundles.
        restlessness: The chance that a bundle is held in its group is Beta(1, restlessness). By
            default 1 and a fifth of the number of bundles.
        partition_order: For how many indices a stay holds a bundle.
        persistence_order: How many earlier stays a stay depends on. Above 0, stays have the prior
            of `LocalClustering`.
        concentration: Larger values favour more clusters. By default 10 / curves, at most 1.
        discount: Above zero, the partitions are Pitman-Yor and not Dirichlet process ones.
        max_clusters: The most clusters at one index. By default a few more than seem to be needed.
        tail_df: The degrees of freedom of the departures. Small is heavy-tailed.
        spike_threshold: A point this many sds off its neighbours is set aside. None keeps all.
    """

    name = "local-mixture"
    _stock = local_mixture
    _settings_class = LocalMixtureSettings
    _fit_class = LocalMixtureFit
    estimate = staticmethod(fit_pilot)
    _required_sites = ("stay", "label", "cluster_coef", "noise_var")
    _dims: ClassVar[Dims] = PARTITION_DIMS | {
        "stay": ("index", "bundle"),
        "label": ("index", "bundle"),
        "cluster_coef": ("channel", "index", "slot"),
        "noise_var": ("curve",),
    }

    def _resolve(self, problem: Problem[LocalMixtureSettings]) -> LocalMixtureSettings:
        given, n_curves = problem.settings, len(problem.curves)
        if n_curves < 2:
            raise InputError("Departures are learnt from two curves or more, and there is one.")
        return given.model_copy(update={"concentration": super()._resolve(problem).concentration})

    def prepare(self, problem: Problem[LocalMixtureSettings], curves: Curves) -> tuple[Any, ...]:
        bundle = (
            Estimates.of(problem).bundle if curves is problem.curves else np.arange(len(curves))
        )
        data = LocalData.of(
            problem.panel_of(curves), problem, bundle, problem.spike_threshold(curves)
        )
        return data, model_constants(problem)

    def recipe(self, problem: Problem[LocalMixtureSettings], target: Target) -> Recipe:
        (data, settings), label = target.args, Estimates.of(problem).label
        start = DividedGroups(label, data.guide.position, settings.partitions.max_clusters)
        return Recipe(mixture_kernels(target), start, Schedule(explore=0))

    def _working_bytes(self, problem: Problem[LocalMixtureSettings]) -> float:
        given, curves = problem.settings, problem.curves
        n_indices = given.n_basis or given.n_times or curves.values.shape[1]
        whitening = 8.0 * curves.values.size * MOST_LAGS
        return curves.n_channels * self._partition_bytes(problem, n_indices) + whitening

"""`LocalClustering` and `LocalSeries`."""

from typing import Any, ClassVar, Self

import numpy as np

from fmodels.data import Curves
from fmodels.errors import InputError
from fmodels.models.base import Dims, EditArguments, FitT, Model
from fmodels.models.local import published as paper
from fmodels.models.local.constants import FEW_CURVES, Constants
from fmodels.models.local.inputs import pad, series_data, series_grid, spline_data
from fmodels.models.local.kernels import series_kernels, spline_kernels
from fmodels.models.local.model import local_clustering, local_series
from fmodels.models.local.results import LocalClusteringFit, LocalSeriesFit
from fmodels.models.local.settings import (
    LocalSettingsT,
    SeriesArguments,
    SeriesSettings,
    SplineArguments,
    SplineSettings,
)
from fmodels.models.local.start import series_search, spline_search
from fmodels.models.published import published
from fmodels.settings import Problem
from samplers import Recipe, Target
from samplers.semi_markov.memory import LONGEST_EXACT_MEMORY

_DEFAULT_MAX_CLUSTERS = 12
_MOST_SPLINES = 1000
PARTITION_DIMS: dict[str, tuple[str, ...]] = {
    "persistence": ("index",),
    "persistence_coef": ("persistence_term",),
    "stay": ("index", "curve"),
    "label": ("index", "curve"),
}


class LocalModel(Model[LocalSettingsT, FitT]):
    def _resolve(self, problem: Problem[LocalSettingsT]) -> LocalSettingsT:
        curves, settings = problem.curves, problem.settings
        if "label" in self.fixed or "stay" in self.fixed:
            raise InputError(
                "label and stay constrain each other, so neither can be fixed. For coefficients "
                "given a partition, use fit.coefficients(labels=...)."
            )
        chance = self.fixed.get("persistence", np.zeros(()))
        if not ((chance >= 0) & (chance <= 1)).all():
            raise InputError(f"persistence is a probability, so it cannot be fixed at {chance}.")
        cap = min(settings.max_clusters or _DEFAULT_MAX_CLUSTERS, len(curves))
        concentration = settings.concentration or min(1.0, FEW_CURVES / len(curves))
        return settings.model_copy(update={"max_clusters": cap, "concentration": concentration})

    def _partition_bytes(self, problem: Problem[LocalSettingsT], n_indices: int) -> float:
        settings, (n_curves, n_points, _) = problem.settings, problem.curves.values.shape
        memory = min(settings.persistence_order or 0, LONGEST_EXACT_MEMORY)
        states = 2**memory + min(settings.partition_order or 1, n_indices)
        by_index = 80 * (settings.max_clusters or 1) ** 2 + states**2 + n_curves * (4 * states + 40)
        return 8.0 * (n_indices * by_index + 24 * n_curves * n_points)


class LocalClustering(
    LocalModel[SplineSettings, LocalClusteringFit], SplineArguments, EditArguments
):
    """Curves that share spline coefficients over some stretches of time and not over others.

    Args:
        n_basis: The number of splines, each with its own partition. By default one for every
            five points of the longest curve, between 8 and 60.
        points_per_knot: Sets that default instead, with a knot for this many points.
        degree: The splines' degree.
        partition_order: For how many splines a stay holds a curve. By default `degree`.
        persistence_order: How many earlier stays a stay depends on. By default `degree`.
        concentration: Larger values favour more clusters. By default 10 / curves, at most 1.
        discount: Above zero, the partitions are Pitman-Yor and not Dirichlet process ones.
        max_clusters: The most clusters at one index. By default 12.
    """

    name = "local"
    _stock = local_clustering
    _settings_class = SplineSettings
    _fit_class = LocalClusteringFit
    _required_sites = ("stay", "label", "cluster_coef")
    _dims: ClassVar[Dims] = PARTITION_DIMS | {
        "autoregression": (),
        "coef_var": (),
        "cluster_coef": ("index", "slot"),
        "noise_var": (),
    }

    @classmethod
    def as_published(cls, analysis: str = "venice", **overrides: Any) -> Self:
        """The model of the paper's "venice" or "simulation", on unstandardised data.

        Any argument of the class overrides the paper's.
        """
        return published(cls, paper.CURVES, analysis, overrides, paper.curve_priors)

    def _resolve(self, problem: Problem[SplineSettings]) -> SplineSettings:
        self._require_one_channel(problem.curves)
        settings = super()._resolve(problem)
        longest = problem.curves.observed.sum((1, 2)).max()
        n_basis = np.clip(longest // 5, 8, 60)
        if settings.points_per_knot:
            n_basis = max(round(longest / settings.points_per_knot), 2) + settings.degree - 1
        defaults = {
            "n_basis": int(min(n_basis, _MOST_SPLINES)),
            "partition_order": max(settings.degree, 1),
            "persistence_order": settings.degree,
        }
        unset = {name: value for name, value in defaults.items() if getattr(settings, name) is None}
        return settings.model_copy(update=unset)

    def _working_bytes(self, problem: Problem[SplineSettings]) -> float:
        return self._partition_bytes(problem, problem.settings._splines.n_basis)

    def prepare(self, problem: Problem[SplineSettings], curves: Curves) -> tuple[Any, ...]:
        splines = problem.settings._splines
        return spline_data(problem.panel_of(curves), splines), Constants.of(
            problem.settings, splines.n_basis
        )

    def recipe(self, problem: Problem[SplineSettings], target: Target) -> Recipe:
        return Recipe(spline_kernels(target), spline_search(*target.args), pad=pad)


class LocalSeries(LocalModel[SeriesSettings, LocalSeriesFit], SeriesArguments, EditArguments):
    """Time series with a partition at each time, whose clusters share a mean and a variance.

    Args:
        partition_order: For how many times a stay holds a series.
        persistence_order: How many earlier stays a stay depends on. Orders (1, 0) give the
            temporal random partition model.
        n_times: Pool the values at this many equally spaced times. By default the data's own
            times are used, unless the series share hardly any.
        concentration: Larger values favour more clusters. By default 10 / curves, at most 1.
        discount: Above zero, the partitions are Pitman-Yor and not Dirichlet process ones.
        max_clusters: The most clusters at one time. By default 12.
    """

    name = "local-series"
    _stock = local_series
    _settings_class = SeriesSettings
    _fit_class = LocalSeriesFit
    _required_sites = ("stay", "label", "cluster_mean", "cluster_var")
    _dims: ClassVar[Dims] = PARTITION_DIMS | {
        "grand_mean": (),
        "grand_var": (),
        "typical_var": (),
        "level": ("index",),
        "level_var": ("index",),
        "cluster_mean": ("index", "slot"),
        "cluster_var": ("index", "slot"),
    }

    @classmethod
    def as_published(cls, analysis: str = "simulation", **overrides: Any) -> Self:
        """The model of the paper's "simulation", on unstandardised data.

        Any argument of the class overrides the paper's.
        """
        return published(cls, paper.SERIES, analysis, overrides, paper.series_priors)

    def _resolve(self, problem: Problem[SeriesSettings]) -> SeriesSettings:
        self._require_one_channel(problem.curves)
        return super()._resolve(problem)

    def _working_bytes(self, problem: Problem[SeriesSettings]) -> float:
        return self._partition_bytes(problem, len(series_grid(problem)))

    def prepare(self, problem: Problem[SeriesSettings], curves: Curves) -> tuple[Any, ...]:
        grid = series_grid(problem)
        return series_data(problem.panel_of(curves), grid), Constants.of(
            problem.settings, len(grid)
        )

    def recipe(self, problem: Problem[SeriesSettings], target: Target) -> Recipe:
        return Recipe(series_kernels(target), series_search(*target.args), pad=pad)

"""`RepulsiveMixture` and `ProductPartition`."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from fmodels.data import Curves
from fmodels.errors import InputError, warn
from fmodels.models.base import Dims, EditArguments, FitT, Model
from fmodels.models.published import published
from fmodels.models.spline_mixture import published as paper
from fmodels.models.spline_mixture.cost import sweep_seconds
from fmodels.models.spline_mixture.inputs import Constants, MixtureData, PartitionConstants, pad
from fmodels.models.spline_mixture.kernels import mixture_kernels
from fmodels.models.spline_mixture.kernels.noise import record_stock
from fmodels.models.spline_mixture.model import product_partition, spline_mixture
from fmodels.models.spline_mixture.pilot import Pilot, fit_one_cluster
from fmodels.models.spline_mixture.results import ProductPartitionFit, RepulsiveFit
from fmodels.models.spline_mixture.settings import (
    MixtureSettingsT,
    ProductPartitionArguments,
    ProductPartitionSettings,
    RepulsiveArguments,
    RepulsiveSettings,
)
from fmodels.models.spline_mixture.start import MixtureSearch
from fmodels.results.methods import Described
from fmodels.settings import Problem
from samplers import Budget, Recipe, Target

_REPULSION = 0.25
"""The default repulsion, in units of the variance of the curves' shapes."""
_SLOW_MINUTES = 5.0
"""The CPU time of a default run from which a fit warns."""
_SHARED_DIMS = {
    "label": ("curve",),
    "grand_coef": ("channel", "basis"),
    "smooth_scale": (),
    "intercept_mean": ("channel",),
    "intercept_var": ("channel",),
    "smooth_var": ("cluster", "channel"),
    "cluster_coef": ("cluster", "channel", "basis"),
    "cluster_sd": ("cluster", "channel"),
    "curve_coef": ("curve", "channel", "basis"),
    "intercept": ("curve", "channel"),
    "noise_cov": ("curve", "channel", "other_channel"),
    "noise_var": ("curve", "channel"),
}


class _SplineMixture(Model[MixtureSettingsT, FitT]):
    _required_sites = ("label", "cluster_coef", "curve_coef", "intercept")
    _analyses: ClassVar[dict[str, Any]]

    @classmethod
    def as_published(cls, analysis: str = "simulation", **overrides: Any) -> Self:
        """The model of the paper's "simulation", "ankle" or "basketball", on unstandardised data.

        Any argument of the class overrides the paper's.
        """
        return published(cls, cls._analyses, analysis, overrides, partial(paper.priors, analysis))

    def _resolve(self, problem: Problem[MixtureSettingsT]) -> MixtureSettingsT:
        settings, curves = problem.settings, problem.curves
        points = curves.observed.any(2).sum(1)
        if settings.noise_df and settings.noise_df + points.min() <= curves.n_channels - 1:
            raise InputError(
                f"With noise_df={settings.noise_df:g}, the curve {curves.ids[points.argmin()]} has "
                "too few points to tell its noise. Raise noise_df, or leave it out."
            )
        pilot = fit_one_cluster(problem.panel, settings.n_basis, settings.degree, settings.clamped)
        chosen: dict[str, Any] = {
            "n_basis": pilot.n_basis,
            "noise": settings.noise or ("correlated" if curves.n_channels > 1 else "independent"),
        }
        for name, default in self._channel_defaults(problem, pilot).items():
            given = getattr(settings, name)
            if isinstance(given, list) and len(given) != curves.n_channels:
                raise InputError(
                    f"{name} has {len(given)} values for the channels {list(curves.channels)}. "
                    "Give one number, or one for each channel."
                )
            # Rounded, so that a change of units gives exactly the same settings.
            rounded = [float(f"{value:.3g}") for value in default]
            by_channel = np.full(len(rounded), rounded if given is None else given, float)
            chosen[name] = by_channel.tolist()
        return settings.model_copy(update=chosen)

    def _channel_defaults(
        self, problem: Problem[MixtureSettingsT], pilot: Pilot
    ) -> dict[str, np.ndarray]:
        spread = np.ma.array(problem.panel.values, mask=~problem.panel.observed).std((0, 1)).data
        return {"max_cluster_sd": 2 * spread, "noise_scale": pilot.noise_var / 2}

    def _shared_arguments(
        self, problem: Problem[MixtureSettingsT], curves: Curves, *more: Any
    ) -> tuple[MixtureData, Constants]:
        settings = problem.settings
        data = MixtureData.of(problem.panel_of(curves), settings._splines, *more)
        return data, Constants(
            settings.max_clusters,
            settings.noise == "correlated",
            np.array(settings.max_cluster_sd),
            np.array(settings.noise_scale),
            noise_df=settings.noise_df,
        )

    def recipe(self, problem: Problem[MixtureSettingsT], target: Target) -> Recipe:
        recipe = Recipe(mixture_kernels(target), MixtureSearch(*target.args), pad=pad)
        return replace(recipe, record=record_stock) if self._is_stock else recipe

    def _full_recipe(self, problem: Problem[MixtureSettingsT], target: Target) -> Recipe:
        # Only a real run comes here, and it has compiled nothing yet.
        seconds, usual = sweep_seconds(*target.args), Budget()
        sweeps = usual.chains * (usual.warmup + usual.draws)
        if (minutes := seconds * sweeps / 60) > _SLOW_MINUTES:
            coupled = problem.settings.noise == "correlated" and problem.curves.n_channels > 1
            independent = 'noise="independent", ' if coupled else ""
            warn(
                f"This fit will be slow: roughly {seconds:.2g} s a sweep, or {minutes:,.0f} "
                f"CPU-minutes for the {sweeps:,} sweeps of a default run. For a faster one, use "
                f"{independent}a smaller n_basis (now {problem.settings.n_basis}), or fm.cluster."
            )
        return super()._full_recipe(problem, target)

    def _working_bytes(self, problem: Problem[MixtureSettingsT]) -> float:
        n_curves, _, n_channels = problem.curves.values.shape
        size, slots = n_channels * (problem.settings.n_basis or 12), problem.settings.max_clusters
        dense = problem.curves.shared_grid is None or not problem.curves.observed.all()
        blocks = size * (size if dense else n_channels)
        numbers = n_curves * (4 * slots * size + 12 * blocks) + 60 * size**2 + slots**2 * size
        return super()._working_bytes(problem) + 8.0 * numbers


class RepulsiveMixture(
    _SplineMixture[RepulsiveSettings, RepulsiveFit], RepulsiveArguments, EditArguments
):
    """Clusters whole curves by shape, with a prior that keeps the clusters' mean curves apart.

    Args:
        n_basis: The number of B-splines. By default up to 12, chosen from the curves.
        degree: Their degree.
        clamped: Whether their knots pile up at both ends, or run on past them.
        max_clusters: The number of components, most of which should stay empty.
        max_cluster_sd: The most that a curve's coefficients may stray from its cluster's.
        noise: "correlated" between channels, or "independent". By default correlated.
        noise_scale: The scale of the prior of each noise variance. By default from the curves.
        noise_df: That prior's degrees of freedom, if correlated. By default channels + 1.
        repulsion: One number or one a channel; 0 gives an ordinary mixture. By default from the
            spread of the curves' shapes.
        repulsion_power: Two clusters d apart multiply the prior by exp(-repulsion / d^power).
        repulsion_norm: The norm in which d is taken.
        formula: Covariates for stick-breaking weights, such as "age + C(sex)".
    """

    name = "repulsive"
    _described = Described(
        "a Bayesian mixture of splines, whose prior keeps the clusters' mean curves apart "
        "(Pedroso et al. 2026)",
        "any of the number of splines and the priors' scales that were not given, from a fit "
        "with one cluster",
    )
    _stock = spline_mixture
    _analyses = paper.REPULSIVE
    _settings_class = RepulsiveSettings
    _fit_class = RepulsiveFit
    _dims: ClassVar[Dims] = _SHARED_DIMS | {
        "weights": ("cluster",),
        "weight_coef": ("stick", "term"),
    }

    def _channel_defaults(
        self, problem: Problem[RepulsiveSettings], pilot: Pilot
    ) -> dict[str, np.ndarray]:
        repulsion = _REPULSION * pilot.shape_var ** (problem.settings.repulsion_power / 2)
        return super()._channel_defaults(problem, pilot) | {"repulsion": repulsion}

    def prepare(self, problem: Problem[RepulsiveSettings], curves: Curves) -> tuple[Any, ...]:
        given = problem.settings
        if given.formula and given.max_clusters == 1:
            raise InputError("A formula chooses among clusters, so max_clusters must exceed 1.")
        data, settings = self._shared_arguments(
            problem, curves, given.repulsion_norm, problem.design(curves)
        )
        return data, replace(
            settings,
            repulsion=np.array(given.repulsion),
            norm=given.repulsion_norm,
            power=given.repulsion_power,
        )


class ProductPartition(
    _SplineMixture[ProductPartitionSettings, ProductPartitionFit], ProductPartitionArguments
):
    """Clusters whole curves by shape, with a prior that favours clusters of similar covariates.

    Args:
        n_basis: The number of B-splines. By default up to 12, chosen from the curves.
        degree: Their degree.
        clamped: Whether their knots pile up at both ends, or run on past them.
        max_clusters: The number of components, most of which should stay empty.
        max_cluster_sd: The most that a curve's coefficients may stray from its cluster's.
        noise: "correlated" between channels, or "independent". By default correlated.
        noise_scale: The scale of the prior of each noise variance. By default from the curves.
        noise_df: That prior's degrees of freedom, if correlated. By default channels + 1.
        concentration: Larger values favour more clusters.
        formula: The covariates whose similarity counts.
        similarity_var: The variance of a numeric covariate within a cluster.
        similarity_mean_var: The variance of its cluster means.
        similarity_concentration: The Dirichlet parameter for a categorical covariate.
    """

    name = "product-partition"
    _described = Described(
        "a Bayesian product partition model of splines (Müller et al. 2011; Pedroso et al. 2026)",
        "any of the number of splines and the priors' scales that were not given, from a fit "
        "with one cluster",
    )
    _stock = product_partition
    _analyses = paper.PARTITION
    _settings_class = ProductPartitionSettings
    _fit_class = ProductPartitionFit
    _dims = _SHARED_DIMS

    def _resolve(self, problem: Problem[ProductPartitionSettings]) -> ProductPartitionSettings:
        slots = min(problem.settings.max_clusters, len(problem.curves))
        return super()._resolve(problem).model_copy(update={"max_clusters": slots})

    def prepare(
        self, problem: Problem[ProductPartitionSettings], curves: Curves
    ) -> tuple[Any, ...]:
        data, settings = self._shared_arguments(problem, curves)
        return data, replace(settings, partition=PartitionConstants.of(problem, curves))

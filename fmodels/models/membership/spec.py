"""`MixedMembership`."""

from collections.abc import Iterable
from typing import Any, ClassVar, Self

import numpy as np

from fmodels.data import Curves
from fmodels.errors import InputError
from fmodels.models.base import Dims, EditArguments, Model
from fmodels.models.membership import published as paper
from fmodels.models.membership.inputs import Constants, MembershipData, coefficient_sites, pad
from fmodels.models.membership.kernels import likelihood_kernels, prior_kernels, ridge_kernels
from fmodels.models.membership.kernels.record import record
from fmodels.models.membership.model import mixed_membership
from fmodels.models.membership.results import FeatureChoice, MembershipFit
from fmodels.models.membership.settings import MembershipArguments, MembershipSettings
from fmodels.models.membership.start import BlendSearch
from fmodels.models.membership.terms import formula_terms
from fmodels.models.published import published
from fmodels.settings import Problem
from samplers import Recipe, Schedule, Target
from samplers.kernels.tempered import TemperedTransitions

_MOST_DEFAULT_SPLINES = 15


def _shrinkage_dims(name: str, *leading: str) -> dict[str, tuple[str, ...]]:
    return {
        f"{name}_first_shape": leading,
        f"{name}_later_shape": leading,
        f"{name}_shrinkage": (*leading, "eigen"),
        f"{name}_local_precision": (*leading, "eigen", "basis"),
        f"{name}_coef": (*leading, "eigen", "basis"),
    }


class MixedMembership(Model[MembershipSettings, MembershipFit], MembershipArguments, EditArguments):
    """Every curve is a blend of a few features, whose mean and covariance may follow covariates.

    Args:
        n_features: The number of features; `choose_features` compares several.
        n_eigen: The pseudo-eigenfunctions that make up the features' covariance.
        n_basis: The number of B-splines. By default half a curve's points, and at most 15.
        degree: Their degree.
        formula: The covariates of each feature's mean, such as "log(age)".
        covariance_formula: The covariates of the pseudo-eigenfunctions.
        level_sd: The prior sd of the average coefficient of a mean or an effect.
        first_shrinkage_rate: The prior rate of the first pseudo-eigenfunction's precision.
        tempering_rungs: If not 0, some sweeps try a tempered transition through this many heats.
        tempering_heat: The lowest of those heats.
        tempering_every: One sweep in this many tries it.
    """

    name = "membership"
    _stock = mixed_membership
    _settings_class = MembershipSettings
    _fit_class = MembershipFit
    _required_sites = ("membership", "score", "mean_coef", "eigen_coef")
    _features_have_intercepts = True
    _dims: ClassVar[Dims] = {
        "membership_mean": ("feature",),
        "membership_concentration": (),
        "mean_smooth_var": ("feature",),
        "mean_coef": ("feature", "basis"),
        "effect_smooth_var": ("feature", "term"),
        "effect_coef": ("feature", "term", "basis"),
        **_shrinkage_dims("eigen", "feature"),
        **_shrinkage_dims("eigen_effect", "feature", "covariance_term"),
        "noise_var": (),
        "membership": ("curve", "feature"),
        "score": ("curve", "eigen"),
    }

    @classmethod
    def as_published(cls, analysis: str = "simulation", **overrides: Any) -> Self:
        """The model of the paper's "simulation" or "eeg", on unstandardised data.

        Give the `formula`. Any argument of the class overrides the paper's.
        """
        return published(cls, paper.ANALYSES, analysis, overrides, paper.priors)

    def choose_features(
        self, curves: Curves, n_features: Iterable[int] = (1, 2, 3, 4), **options: Any
    ) -> FeatureChoice:
        """Fit each number of features in turn, with `options` as in `fit`, and compare them."""
        counts = sorted(set(n_features)) if isinstance(n_features, Iterable) else []
        if not counts:
            raise InputError("n_features must list the numbers to try, such as range(1, 5).")
        if "checkpoint" in options:
            raise InputError("One checkpoint cannot serve several fits. Use `fmodels sweep`.")
        edits = {"model": self.model, "priors": self.priors, "fixed": self.fixed}
        shared: dict[str, Any] = self.settings.model_dump(exclude={"n_features"}) | edits
        models = [type(self)(n_features=count, **shared) for count in counts]
        for model in models:
            model._target(model._problem(curves))
        return FeatureChoice._of(models, curves, options)

    def _resolve(self, problem: Problem[MembershipSettings]) -> MembershipSettings:
        curves, settings = problem.curves, problem.settings
        self._require_one_channel(curves)
        points = int(np.median(curves.observed.sum((1, 2))))
        # Sparse curves on their own times still tell of more splines together than each alone.
        times = len(np.unique(problem.panel.time[problem.panel.observed[..., 0]]))
        usual = min(max(points, min(times, 16)) // 2, _MOST_DEFAULT_SPLINES)
        return settings.model_copy(
            update={"n_basis": settings.n_basis or max(usual, settings.degree + 1)}
        )

    def prepare(self, problem: Problem[MembershipSettings], curves: Curves) -> tuple[Any, ...]:
        settings = problem.settings
        covariates = (terms.at(curves) for terms in formula_terms(problem))
        data = MembershipData.of(problem.panel_of(curves), settings._splines, *covariates)
        priors = settings.level_sd, settings.first_shrinkage_rate
        return data, Constants(settings.n_features, settings.n_eigen, *priors)

    def recipe(self, problem: Problem[MembershipSettings], target: Target) -> Recipe:
        settings, data = problem.settings, target.args[0]
        require_coefficient_sites(target)
        kernels = likelihood_kernels(target) + prior_kernels(target) + ridge_kernels(target)
        if settings.tempering_rungs and (moves := likelihood_kernels(target, reversible=True)):
            ladder = settings.tempering_rungs, settings.tempering_heat, settings.tempering_every
            kernels.append(TemperedTransitions(tuple(moves), *ladder))
        known = self.fixed.get("membership")
        if known is not None:
            known = np.broadcast_to(known, (len(data.values), settings.n_features))
        search = BlendSearch(data, target.args[1], known)
        return Recipe(kernels, search, Schedule(explore=0), record, pad=pad)

    def _working_bytes(self, problem: Problem[MembershipSettings]) -> float:
        settings = problem.settings
        terms, covariance_terms = (len(each.names) for each in formula_terms(problem))
        rows = settings.n_features * (1 + terms + settings.n_eigen * (1 + covariance_terms))
        joint = 4 * (rows * (settings.n_basis or 1)) ** 2 + len(problem.curves) * rows**2
        return super()._working_bytes(problem) + 8.0 * joint


def require_coefficient_sites(target: Target) -> None:
    for site in set(coefficient_sites(target.args[0])) - set(target.structure.names()):
        raise InputError(f"The formulas need the site {site!r}, which the model function lacks.")

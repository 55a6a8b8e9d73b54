"""`TrajectoryMixture`."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from fmodels.data import Curves
from fmodels.errors import InputError
from fmodels.models.base import Dims, EditArguments, Model
from fmodels.models.latent_mixture.spec import smallest_in_study
from fmodels.models.trajectory_mixture.choice import by_channel, channels_of, chosen
from fmodels.models.trajectory_mixture.families import FAMILIES, NORMAL
from fmodels.models.trajectory_mixture.inputs import constants_of, fitted_data, terms_of
from fmodels.models.trajectory_mixture.kernels import trajectory_kernels
from fmodels.models.trajectory_mixture.model import trajectory_mixture
from fmodels.models.trajectory_mixture.results import TrajectoryFit
from fmodels.models.trajectory_mixture.settings import TrajectoryArguments, TrajectorySettings
from fmodels.models.trajectory_mixture.start import TrajectorySearch
from fmodels.results.methods import Described
from fmodels.settings import Problem
from samplers import Recipe, Schedule, Target

_MOST_TERMS = 12
_SLOTS = 8


class TrajectoryMixture(
    Model[TrajectorySettings, TrajectoryFit], TrajectoryArguments, EditArguments
):
    """Clusters subjects by their mean trajectory, with effects of their own and any likelihood.

    Everything is sampled. A cluster is made of one or more parts, as in `ModalMixture`.

    Args:
        n_clusters: The number of clusters, if it is known. Each is then one part.
        gap: Parts whose trajectories are nearer than this many sds, as a curve's visits show
            them, belong to one cluster. With 0, every part that is large enough is a cluster.
        family: "gaussian", "lognormal", "censored", "bernoulli", "ordinal", "poisson",
            "negative_binomial" or "zero_inflated"; or one for each channel, by name. By default
            chosen from the values.
        bounds: The floor and ceiling of a censored channel, such as (0, None), or the first and
            last grade of an ordinal one; or such a pair for each channel, by name.
        exposure: The covariate or channel that counts are a rate of.
        subject: The covariate that names each curve's subject. Its curves share a label, and
            effects with the terms of `random` or else an intercept.
        adjust: A formula in covariates, channels and `time`, with coefficients that all clusters
            share, such as "site * time + age".
        known: The covariate that has some curves' labels, and is missing for the rest.
        trajectory: A formula in `time` with coefficients for each part, such as
            "time + I(time**2)". By default a penalised spline.
        random: A formula in `time` with coefficients for each curve. "1" is an intercept, "time"
            adds a slope, and None is none.
        formula: Covariates for the parts' stick-breaking weights, such as "age + C(sex)".
        n_basis: The number of terms of the spline. By default 12, or one for each distinct time.
        max_clusters: The most parts. By default 8.
        min_cluster_size: The fewest subjects in a cluster. By default 3.
        tail_df: For Gaussian and lognormal channels, the degrees of freedom of a subject about its
            trajectory. Small is heavy-tailed, and None is normal.
    """

    name = "trajectory"
    _described = Described("a Bayesian mixture of mixed-effects trajectories (Laird and Ware 1982)")
    _stock = trajectory_mixture
    _settings_class = TrajectorySettings
    _fit_class = TrajectoryFit
    _required_sites = ("label", "cluster_mean", "effect_root")
    _dims: ClassVar[Dims] = {
        "weights": ("cluster",),
        "weight_coef": ("stick", "term"),
        "label": ("curve",),
        "noise_sd": ("channel",),
        "dispersion": ("channel",),
        "zero_share": ("channel",),
        "cut_gap": ("channel", "cut"),
        "bend_sd": ("channel",),
        "subject_sd": ("channel", "own_term"),
        "subject_corr": ("channel", "own_term", "other_own_term"),
        "subject_root": ("channel", "own_term", "other_own_term"),
        "subject_effect": ("subject", "channel", "own_term"),
        "adjust_coef": ("channel", "adjust_term"),
        "effect_sd": ("channel", "own_term"),
        "effect_corr": ("channel", "own_term", "other_own_term"),
        "effect_root": ("channel", "own_term", "other_own_term"),
        "cluster_mean": ("cluster", "channel", "time_term"),
        "spread": ("curve",),
        "effect": ("curve", "channel", "own_term"),
    }

    def _resolve(self, problem: Problem[TrajectorySettings]) -> TrajectorySettings:
        given, panel, n_subjects = problem.settings, problem.panel, len(problem.subjects.ids)
        filled = chosen(problem.curves, given) | {"min_cluster_size": smallest_in_study(problem)}
        n_known = len(problem.known.names) if problem.known else 0
        slots = min(max(_SLOTS, n_known + _SLOTS // 2), n_subjects)
        filled["max_clusters"] = given.n_clusters or given.max_clusters or slots
        if not (given.trajectory or given.n_basis):
            distinct = len(np.unique(panel.time[panel.observed.any(2)]))
            filled["n_basis"] = int(np.clip(distinct, 2, _MOST_TERMS))
        given = given.model_copy(update=filled)
        families = {each.family for each in channels_of(given, problem.curves.channels)}
        if given.tail_df and families - set(NORMAL):
            raise InputError("tail_df is for Gaussian and lognormal channels alone. Leave it out.")
        return given

    def estimate(self, problem: Problem[TrajectorySettings]) -> Problem[TrajectorySettings]:
        """Nothing is estimated. Channels that are not Gaussian get their own values back."""
        families = by_channel("family", problem.settings.family, problem.curves.channels)
        is_scaled, scaling = np.array(families) == "gaussian", problem.scaling
        centre, scale = scaling.centre * is_scaled, np.where(is_scaled, scaling.scale, 1.0)
        return replace(problem, scaling=replace(scaling, centre=centre, scale=scale))

    def prepare(self, problem: Problem[TrajectorySettings], curves: Curves) -> tuple[Any, ...]:
        if curves is not problem.curves:
            data = terms_of(problem).data(curves)._replace(design=problem.design(curves))
            return data, constants_of(problem, with_known=False)
        data, constants = fitted_data(problem), constants_of(problem)
        guide = TrajectorySearch(problem, data, constants).guide()
        return data._replace(guide=guide), constants

    def recipe(self, problem: Problem[TrajectorySettings], target: Target) -> Recipe:
        search = TrajectorySearch(problem, *target.args)
        return Recipe(trajectory_kernels(target), search, Schedule(explore=0))

    def _check_values(self, problem: Problem[Any], curves: Curves, target: Target) -> None:
        terms_of(problem).check(curves)

    def _plausible(self, noise: Curves) -> Curves:
        values = noise.values.copy()
        for family, (low, high), places in channels_of(self.settings, noise.channels):
            own, is_whole = values[..., places], FAMILIES[family].is_whole
            own = np.exp(own) if family == "lognormal" else own + np.clip(0, low + 0.5, high - 0.5)
            values[..., places] = np.clip(own.round() if is_whole else own, low, high)
        return noise.with_values(values)

    def _working_bytes(self, problem: Problem[TrajectorySettings]) -> float:
        curves, points, channels = problem.curves.values.shape
        terms = (problem.settings.n_basis or _MOST_TERMS) + 3
        return 8.0 * curves * channels * terms * (2 * points + 10 * terms)

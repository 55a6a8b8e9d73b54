"""`Registration`."""

from functools import partial
from typing import Any, ClassVar, Self

from fmodels.data import Curves
from fmodels.models.base import Dims, EditArguments, Model
from fmodels.models.published import published
from fmodels.models.registration import published as paper
from fmodels.models.registration.inputs import Constants, pad
from fmodels.models.registration.kernels import registration_kernels
from fmodels.models.registration.model import registration
from fmodels.models.registration.results import RegistrationFit
from fmodels.models.registration.settings import RegistrationArguments, RegistrationSettings
from fmodels.models.registration.start import TemplateSearch
from fmodels.results.methods import Described
from fmodels.settings import Problem
from samplers import Recipe, Schedule, Target


class Registration(
    Model[RegistrationSettings, RegistrationFit], RegistrationArguments, EditArguments
):
    """Clusters curves by shape while it undoes each one's time warp, scale and shift.

    Args:
        n_clusters: The number of clusters. By default it is inferred.
        max_clusters: The most clusters that can be inferred.
        n_basis: B-splines in each template.
        degree: Their degree.
        warp_steps: Equal steps of time, on each of which a warp is straight.
        warp_concentration: The Dirichlet concentration of each step; larger means milder warps.
            By default 20 / `warp_steps`.
    """

    name = "registration"
    _described = Described(
        "a Bayesian mixture of templates, with a time warp, a scale and a shift for each curve "
        "(Wu and Hitchcock 2016)",
        "",
    )
    _stock = registration
    _settings_class = RegistrationSettings
    _fit_class = RegistrationFit
    _dims: ClassVar[Dims] = {
        "weights": ("cluster",),
        "cluster_coef": ("cluster", "channel", "basis"),
        "scale_var": ("channel",),
        "shift_var": ("channel",),
        "noise_var": ("channel",),
        "label": ("curve",),
        "warp": ("curve", "step"),
        "scale": ("curve", "channel"),
        "shift": ("curve", "channel"),
    }
    _required_sites = ("label", "cluster_coef", "warp", "scale", "shift")

    @classmethod
    def as_published(
        cls, analysis: str = "simulation", *, prior_seed: int = 0, **overrides: Any
    ) -> Self:
        """The paper's own model, on unstandardised data. Any argument of the class overrides it.

        Args:
            analysis: "simulation", "yeast", or the Berkeley "height", "velocity" or "acceleration".
                Heights are in metres, and the others in centimetres and years.
            prior_seed: For Berkeley, the paper draws the templates' prior means at random.
        """
        priors = partial(paper.priors, analysis, prior_seed)
        return published(cls, paper.ANALYSES, analysis, overrides, priors)

    def _resolve(self, problem: Problem[RegistrationSettings]) -> RegistrationSettings:
        settings = problem.settings
        return settings.model_copy(update={"warp_concentration": settings._concentration})

    def prepare(self, problem: Problem[RegistrationSettings], curves: Curves) -> tuple[Any, ...]:
        return problem.panel_of(curves), Constants.of(problem.settings)

    def recipe(self, problem: Problem[RegistrationSettings], target: Target) -> Recipe:
        kernels = registration_kernels(target, infer_count=problem.settings.n_clusters is None)
        # The search already ends in a mode, which annealing would only leave.
        return Recipe(kernels, TemplateSearch(problem, target), Schedule(explore=0.0), pad=pad)

    def _working_bytes(self, problem: Problem[RegistrationSettings]) -> float:
        curves, points, channels = problem.curves.values.shape
        basis, steps = problem.settings.n_basis, problem.settings.warp_steps
        per_curve = points * (2 * steps + (2 + channels) * basis + 16 * channels) + 50 * steps
        per_curve += 100 * (points * (2 + channels) + 3 * steps)
        slots = problem.settings._n_slots
        return 8.0 * (curves * per_curve + 4 * (curves + slots) * channels * basis**2)

"""What the models share: their arguments, and the path from curves to a fit."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from html import escape
from os import PathLike
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar, cast

import numpy as np
import pandas as pd

from fmodels.data import Curves, Design
from fmodels.data.scaling import Scaling, TimeScale
from fmodels.data.study import with_varying
from fmodels.errors import ConvergenceWarning, InputError, OtherRunError, suggest, warn
from fmodels.memory import require_memory
from fmodels.models.custom import (
    CustomSettings,
    check_likelihood,
    check_values,
    curve_data,
    site_dims,
    value_range,
)
from fmodels.models.doubling import (
    FIRST_DRAWS,
    MOST_DOUBLINGS,
    checkpoint_path,
    is_auto,
    sparing_the_draws,
    until_converged,
)
from fmodels.models.edits import changed_terms, edits_of, source_digest
from fmodels.models.limits import RunOptions
from fmodels.models.outline import agreed_lines, check_overrides, check_priors, describe_sites
from fmodels.models.priors import parse_prior, prior_table
from fmodels.models.simulation import Simulation, simulate_prior
from fmodels.results.arviz_compat import preload
from fmodels.results.custom import CustomClusteringFit, CustomFit
from fmodels.results.fit import Fit
from fmodels.results.methods import Described
from fmodels.results.record import RunRecord
from fmodels.settings import Keywords, Problem, Settings, SettingsT
from samplers import Budget, Ladder, ModelError, Recipe, Schedule, Target, sample
from samplers.chains import ChainMethod
from samplers.errors import OtherRun
from samplers.files import despite_interrupts
from samplers.snapshot import Snapshot

Dims = Mapping[str, tuple[str, ...]]
FitT = TypeVar("FitT", bound=Fit)
EDIT_ARGUMENTS = ("model", "priors", "fixed")
_REFIT_DRAWS, _REPEAT_DOUBLINGS = 250, 4
_SHARED_HELP = """Make the model. The class describes its own settings; every model takes these too.

Args:
    standardize: Centre and scale each channel and each numeric term. Priors, fixed values and
        settings are on that scale.
    conjugate: If false, NUTS alone moves the continuous sites. That is slow, and a cross-check.
    time_scale: Map time to [0, 1] by the span of all curves, "pooled", or "per_curve".
    replicas: With more than one, each chain has this many, which are tempered in parallel.
    lowest_heat: The power on the likelihood of the last replica.
    model: An edited copy of the stock function, which is the attribute `model`.
    priors: NumPyro distributions by site, each broadcast to the site's shape.
    fixed: Values by site, broadcast likewise. These sites are not sampled.
"""


class EditArguments(Keywords):
    model: Callable[..., Any] | None = None
    priors: Mapping[str, Any] | None = None
    fixed: Mapping[str, Any] | None = None


class Model(EditArguments, Generic[SettingsT, FitT]):
    """A NumPyro function of curves, with its settings. The models of the zoo are subclasses.

    The function takes one `CurveData`. It puts each curve's own sites in `plate("curve")`, and
    observes `data.values`. With a site `label` there, the fit has partitions too. A subclass may
    override `estimate`, `prepare`, `recipe` and `invariants`.

    Args:
        model: The function.
        priors: NumPyro distributions by site, each broadcast to the site's shape.
        fixed: Values by site, broadcast likewise. These sites are not sampled.
        **settings: `formula`, which makes `data.design`; and `standardize`, `conjugate`,
            `time_scale`, `replicas` and `lowest_heat`, as for every model. Values are not
            standardised if the likelihood has bounds or is of whole numbers.
    """

    name: ClassVar[str] = "custom"
    _stock: ClassVar[Any] = None
    _settings_class: ClassVar[type[Settings]] = CustomSettings
    _fit_class: ClassVar[type[Fit]] = CustomFit
    _dims: ClassVar[Dims] = {}
    """The dimension names of every site that the stock function can have."""
    _required_sites: ClassVar[tuple[str, ...]] = ()
    """Sites that the results are computed from, which an edited function must keep."""
    _described: ClassVar[Described] = Described()
    _features_have_intercepts: ClassVar[bool] = False
    """Whether a formula's intercept is left out of the dimension of its terms."""

    def __init__(
        self,
        model: Callable[..., Any] | None = None,
        *,
        priors: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> None:
        if not callable(model or type(self)._stock):
            raise InputError(f"model must be a NumPyro function, not {model!r}.")
        self.model: Callable[..., Any] = model or type(self)._stock
        self.settings: SettingsT = self._settings_class._parse(settings, EDIT_ARGUMENTS)  # type: ignore[assignment]
        # Else the defaults that the class inherits with its arguments would show through.
        vars(self).update(self.settings)
        self.priors: dict[str, Any] = {s: parse_prior(s, x) for s, x in (priors or {}).items()}
        self.fixed: dict[str, Any] = {s: _parse_fixed(s, x) for s, x in (fixed or {}).items()}
        if self._is_stock:
            for site in (self.priors.keys() | self.fixed.keys()) - self._dims.keys():
                raise InputError(f"There is no site {site!r}. {suggest(site, self._dims)}")

    def __init_subclass__(cls) -> None:
        """Give a model a constructor that lists its arguments, for `help` and for notebooks."""
        super().__init_subclass__()
        if "_settings_class" not in vars(cls) or "__init__" in vars(cls):
            return

        def __init__(self: Any, **arguments: Any) -> None:
            super(cls, self).__init__(**arguments)

        listed = [inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)]
        defaults = {name: field.default for name, field in cls._settings_class.model_fields.items()}
        for name, default in (defaults | dict.fromkeys(EDIT_ARGUMENTS)).items():
            listed.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default))
        __init__.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
        __init__.__module__, __init__.__qualname__ = cls.__module__, f"{cls.__name__}.__init__"
        __init__.__doc__, cls.__init__ = _SHARED_HELP, __init__  # type: ignore[assignment, method-assign]

    def fit(
        self,
        curves: Curves,
        chains: int = 4,
        warmup: int = 500,
        draws: int | Literal["auto"] = 1000,
        seed: int = 0,
        progress: bool = True,
        *,
        thin: int | None = None,
        checkpoint: str | PathLike[str] | None = None,
        resume: bool = False,
        chain_method: ChainMethod = "auto",
    ) -> FitT:
        """Sample the posterior. Ctrl-C returns the draws so far.

        Args:
            draws: Sweeps of each chain after its `warmup` sweeps. With "auto" they start at 500,
                and are doubled until the fit has converged, up to 32,000.
            thin: Keep every `thin`-th sweep. By default all, unless they would exceed 1 GB.
            checkpoint: A file to which the run is saved every few seconds.
            resume: Continue from `checkpoint`, with the draws that an unbroken run would give.
            chain_method: "threads" (the default on a CPU), "vectorized" (on a GPU) or "sharded".
        """
        run = {"chains": chains, "warmup": warmup, "draws": draws, "seed": seed, "thin": thin}
        how = run | {"chain_method": chain_method}
        return with_warnings(self._run(curves, how, 0, progress, checkpoint, resume))

    def simulate(
        self,
        n_curves: int = 20,
        time: Any = 30,
        n_channels: int = 1,
        *,
        covariates: pd.DataFrame | None = None,
        like: Curves | None = None,
        seed: int = 0,
    ) -> Simulation:
        """Draw `(curves, truth)` from the prior, on the scale that the priors are stated on.

        `time` is a number of equally spaced points or the times themselves. With `like`, the ids,
        times, gaps and covariates are those of the given curves.
        """
        if like is None:
            grid = np.linspace(0, 1, time) if np.ndim(time) == 0 else np.asarray(time)
            n_curves = n_curves if covariates is None else len(covariates)
            like = self._plausible(_template(n_curves, grid, n_channels, covariates))
        problem = self._problem(like)
        return simulate_prior(self._target(problem), problem.curves, seed)

    def estimate(self, problem: Problem[SettingsT]) -> Problem[SettingsT]:
        """A hook: `problem` with `estimates`, arrays that are made before sampling and saved."""
        return problem

    def prepare(self, problem: Problem[SettingsT], curves: Curves) -> tuple[Any, ...]:
        """A hook: the function's arguments, as NumPy arrays, for the fitted `curves` or new ones.

        Whatever is learnt from the data must come from `problem`, and not from `curves`.
        """
        return (curve_data(problem, curves),)

    def recipe(self, problem: Problem[SettingsT], target: Target) -> Recipe:
        """A hook: the kernels, start and warm-up. Generic kernels serve the sites that are left."""
        has_labels = "label" in target.structure.latent
        return Recipe(
            schedule=Schedule(starts=4, first_heat=0.1) if has_labels else Schedule(explore=0)
        )

    def invariants(self, fit: FitT) -> dict[str, np.ndarray]:
        """A hook: draws (chain, draw, ...) of what `converged` judges, beside the log likelihood.

        For your own function, every site. One in `plate("cluster")` is taken at each curve's own.
        """
        return fit._invariants()

    def __repr__(self) -> str:
        return "\n  ".join([self._call(with_overrides=False), *self._outline()])

    def _call(self, with_overrides: bool = True) -> str:
        """The code that makes this model. Priors and fixed values are taken from a `fit`."""
        chosen = self.settings.model_dump(exclude_defaults=True)
        arguments = [f"{name}={value!r}" for name, value in chosen.items()]
        if not self._is_stock:
            arguments.append(f"model={getattr(self.model, '__name__', 'edited')}")
        overrides = [name for name in ("priors", "fixed") if with_overrides and getattr(self, name)]
        arguments += [f"{name}=fit.model.{name}" for name in overrides]
        return f"{type(self).__name__}({', '.join(arguments)})"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"

    def _resolve(self, problem: Problem[SettingsT]) -> SettingsT:
        """Refuse curves that the model cannot take, and fill in settings that depend on them."""
        return problem.settings

    def _plausible(self, noise: Curves) -> Curves:
        """Made-up curves, with values that the likelihood can give."""
        return noise

    def _require_one_channel(self, curves: Curves) -> None:
        if curves.n_channels > 1:
            raise InputError(
                f"{type(self).__name__} takes one channel, but the curves have "
                f"{list(curves.channels)}. Keep one, with curves.select_channels(name) or "
                "--only NAME."
            )

    def _working_bytes(self, problem: Problem[SettingsT]) -> float:
        """Roughly the memory that one chain needs to make a sweep."""
        curves, points, channels = problem.curves.values.shape
        n_basis = getattr(problem.settings, "n_basis", None) or 1
        return 8.0 * curves * (points * (n_basis + 16 * channels) + 4 * n_basis**2)

    @property
    def _is_stock(self) -> bool:
        return self.model is type(self)._stock

    def _labels(self, problem: Problem[SettingsT]) -> dict[str, Any]:
        """The coordinates of the dimensions whose places have names."""
        curves, given = problem.curves, dict(problem.settings)
        found = {"curve": curves.ids, "channel": list(curves.channels)}
        if problem.subject_name:
            found["subject"] = problem.subjects.ids
        for dim, setting in (("term", "formula"), ("covariance_term", "covariance_formula")):
            if given.get(setting) and any(dim in dims for dims in self._dims.values()):
                names = Design(given[setting], curves, given["standardize"]).names
                found[dim] = list(names[self._features_have_intercepts :])
        return found

    @staticmethod
    def _scaling(curves: Curves, standardize: bool, time_scale: TimeScale) -> Scaling:
        if not isinstance(curves, Curves):
            raise InputError(
                f"Expected Curves, not {type(curves).__name__}. Make them with "
                "fmodels.read_curves, Curves.from_frame or Curves.from_arrays."
            )
        return Scaling.of(curves, standardize, time_scale)

    def _problem(
        self, curves: Curves, domain: tuple[float, float] | None = None
    ) -> Problem[SettingsT]:
        if isinstance(curves, Curves):
            curves = with_varying(curves, self.settings._covariate_names)
        scaling = self._scaling(curves, self.settings.standardize, self.settings.time_scale)
        scaling = replace(scaling, domain=domain or scaling.domain)
        problem = Problem(curves, scaling, self._resolve(Problem(curves, scaling, self.settings)))
        require_memory(
            self._working_bytes(problem),
            "Use fewer basis functions or clusters, or fewer curves or points.",
        )
        problem = self.estimate(problem)
        if (
            self._stock is None
            and problem.settings.standardize
            and value_range(self._target(problem)) != (-np.inf, np.inf, False)
        ):
            return self._with(standardize=False)._problem(curves, domain)
        return problem

    def _members(self, problem: Problem[SettingsT], curves: Curves, members: Any) -> list[Any]:
        """`prepare` for these members of a pool. Most models have one."""
        return [self.prepare(problem, curves)]

    @property
    def _reads_covariates(self) -> bool:
        return self._stock is None or bool(getattr(self.settings, "formula", None))

    def _bound(self, *arguments: Any, fixed: Mapping[str, Any] | None = None) -> Target:
        fixed = self.fixed if fixed is None else fixed
        try:
            return Target.create(self.model, *arguments, priors=self.priors, fixed=fixed)
        except InputError:
            raise
        except ModelError as error:
            raise InputError(str(error)) from None
        except Exception as error:
            if self._is_stock and not self.priors:
                raise
            raise InputError(f"The model function failed: {error!r}") from error

    def _fit(self, problem: Problem[SettingsT], record: RunRecord) -> FitT:
        label = record.groups["posterior"].get("label")
        has_labels = (
            self._fit_class is CustomFit and label is not None and label.dims[2:] == ("curve",)
        )
        return cast(
            FitT, (CustomClusteringFit if has_labels else self._fit_class)(self, problem, record)
        )

    def _dims_of(self, target: Target) -> Dims:
        by_subject = {site.name for site in target.structure.sites if site.in_plate("subject")}
        return {
            site: ("subject", *dims[1:]) if site in by_subject else dims
            for site, dims in (self._dims or site_dims(target)).items()
        }

    def _check_values(self, problem: Problem[SettingsT], curves: Curves, target: Target) -> None:
        check_values(problem, curves, target)

    def _changed(self, fit: FitT) -> list[str]:
        return changed_terms(fit)

    def _target(self, problem: Problem[SettingsT]) -> Target:
        target = self._bound(*self.prepare(problem, problem.curves))
        check_overrides(target)
        if not self._is_stock:
            check_priors(target)
        if not target.structure.names("observed"):
            raise InputError("The model function has no observed site, so it ignores the curves.")
        for site in set(self._required_sites) - set(target.structure.names()):
            raise InputError(
                f"The results are computed from the site {site!r}, which the model function lacks. "
                f"Keep it, if only as numpyro.deterministic({site!r}, ...)."
            )
        return target

    def _full_recipe(self, problem: Problem[SettingsT], target: Target) -> Recipe:
        if self._stock is None:
            check_likelihood(problem, target)
        identity = {
            "data": problem.curves._digest(),
            **_settings_identity(problem),
            "model function": "stock" if self._is_stock else source_digest(self.model),
        }
        edited, conjugate = bool(self.priors) or not self._is_stock, problem.settings.conjugate
        is_ours = type(self).__module__.startswith("fmodels.")
        recipe, replicas = self.recipe(problem, target), problem.settings.replicas
        return replace(
            recipe,
            ladder=Ladder(replicas, problem.settings.lowest_heat)
            if replicas > 1
            else recipe.ladder,
            conjugate=conjugate,
            edited=edited,
            proven=is_ours and conjugate and not (edited or self.fixed),
            identity=identity,
        )

    def _run(
        self,
        curves: Curves,
        run: dict[str, Any],
        doublings: int,
        progress: bool,
        checkpoint: str | PathLike[str] | None,
        resume: bool,
    ) -> FitT:
        if is_auto(run.get("draws")):
            run, doublings = run | {"draws": FIRST_DRAWS}, doublings or MOST_DOUBLINGS
        options, path = RunOptions._parse(run), checkpoint_path(checkpoint, resume)
        options.check_least(curves)
        problem = self._problem(curves)
        target = self._target(problem)
        budget = options.budget(target, self._working_bytes(problem))
        how = {"progress": progress, "chain_method": options.chain_method, "checkpoint": path}
        fit: FitT = until_converged(self, problem, target, budget, doublings, None, **how)
        return fit

    def _sample(
        self,
        problem: Problem[SettingsT],
        target: Target,
        budget: Budget,
        resume: Snapshot | None = None,
        question: str | None = None,
        **options: Any,
    ) -> FitT:
        labels, edits = self._labels(problem), edits_of(target, type(self)._stock)
        try:
            recipe = self._full_recipe(problem, target)
            run = sample(target, recipe, budget, resume=resume, meanwhile=preload, **options)
        except ModelError as error:
            kind = OtherRunError if isinstance(error, OtherRun) else InputError
            raise kind(str(error)) from None
        if not any(draws.shape[1] for draws in run.stats.values()):
            raise KeyboardInterrupt

        def recorded() -> FitT:
            record = RunRecord.of(run, budget, problem, self._dims_of(target), labels, edits)
            return self._fit(problem, replace(record, question=question))

        fit, late = despite_interrupts(recorded)
        record = fit._record = replace(fit._record, complete=run.complete and not late)
        with sparing_the_draws(fit):
            fit._record = replace(record, changed=self._changed(fit))
            if "mean" in fit._changed:
                fit._record = replace(fit._record, fitted=fit._kept_without_code())
        return fit

    def _extend(self, fit: FitT, draws: int, progress: bool) -> FitT:
        RunOptions._parse({"draws": draws})
        problem, record, target = fit._problem, fit._record, self._target(fit._problem)
        total = record.groups["posterior"].sizes["draw"] * record.budget.thin + draws
        longer = RunOptions._parse(vars(replace(record.budget, draws=total))).budget(target, 0)
        resume = record.snapshot(problem)
        # They are the fit's own, though a default may have changed since it was stored.
        resume = replace(resume, identity=resume.identity | _settings_identity(problem))
        fit = self._sample(problem, target, longer, resume, record.question, progress=progress)
        return with_warnings(fit)

    def _refit(self, fit: FitT, curves: Curves) -> FitT:
        """A short run on some of the fit's curves, over the same span. It is not diagnosed."""
        problem, budget = self._problem(curves, fit._problem.scaling.domain), fit._record.budget
        budget = replace(budget, draws=min(budget.draws, _REFIT_DRAWS), thin=1)
        other = self._sample(problem, self._target(problem), budget, progress=False)
        if not other._record.complete:
            raise KeyboardInterrupt
        return other

    def _repeated(self, fit: FitT, progress: bool) -> FitT:
        """This model on the fit's curves. If a question made that, its run is doubled likewise."""
        problem, budget = self._problem(fit.curves, fit._problem.scaling.domain), fit._record.budget
        doublings = _REPEAT_DOUBLINGS * bool(fit._record.question)
        if doublings:
            budget = replace(budget, draws=budget.draws // budget.thin, thin=1)
        target = self._target(problem)
        other = until_converged(self, problem, target, budget, doublings, None, progress=progress)
        if not other._record.complete:
            raise KeyboardInterrupt
        return other

    def _with(self, **changes: Any) -> Self:
        """The same model with other settings."""
        other = copy(self)
        other.settings = self._settings_class._parse(dict(self.settings) | changes)  # type: ignore[assignment]
        vars(other).update(other.settings)
        return other

    def _header(self) -> dict[str, Any]:
        """What a saved fit holds of its model."""
        return {
            "model": self.name,
            "settings": self.settings.model_dump(),
            "priors": {site: prior_table(prior) for site, prior in self.priors.items()},
            "fixed": {site: value.tolist() for site, value in self.fixed.items()},
        }

    def _outline(self) -> list[str]:
        """The sites, found by tracing the function on two unlike sets of made-up curves."""
        formulas = {
            name: "x" for name, value in self.settings if name.endswith("formula") and value
        }
        settings = self.settings.model_dump() | formulas
        twin = type(self)(model=self.model, priors=self.priors, fixed=self.fixed, **settings)
        for n_channels in (1, 2):
            with suppress(InputError):
                targets = (
                    twin._target(twin._problem(twin._plausible(each)))
                    for each in _unlike(n_channels)
                )
                lines = agreed_lines(*map(describe_sites, targets))
                return [f"For {n_channels}-channel curves; a ? is chosen from the data:", *lines]
        return ["The sites depend on the data: see the fit's summary."]


def with_warnings(fit: FitT) -> FitT:
    problems = []
    with sparing_the_draws(fit):
        problems = fit.problems
    if problems:
        warn(" ".join(problems), ConvergenceWarning)
    return fit


def _settings_identity(problem: Problem[Any]) -> dict[str, str]:
    return {"settings": problem.settings.model_dump_json(exclude_defaults=True)}


def _parse_fixed(site: str, value: Any) -> np.ndarray:
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"The fixed value of {site!r} must be numbers, not {value!r}.") from None


def _template(n_curves: int, time: np.ndarray, n_channels: int, covariates: Any) -> Curves:
    values = np.random.default_rng(0).normal(size=(n_curves, len(time), n_channels))
    return Curves.from_arrays(values, time=time, covariates=covariates)


def _unlike(n_channels: int) -> Iterator[Curves]:
    """Noise, and then more and longer curves in three clear groups."""
    for n_curves, n_points, apart in ((24, 24, 0), (45, 60, 30)):
        time, x = np.linspace(0, 1, n_points), pd.DataFrame({"x": np.linspace(-1, 1, n_curves)})
        noise = _template(n_curves, time, n_channels, x)
        shapes = np.sin(6 * time + 2 * (np.arange(n_curves)[:, None] % 3))
        yield noise.with_values(noise.values + apart * shapes[..., None])

"""Validated settings, and the problem that they and the curves make together."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, Generic, Self, TypeVar, dataclass_transform

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from fmodels.data import Curves, Design, check_formula
from fmodels.data._safe_formula import parse
from fmodels.data.basis import BSplines
from fmodels.data.scaling import Panel, Scaling, TimeScale, tidy
from fmodels.data.study import Known, Subjects
from fmodels.data.terms import Adjustment, beside_splines, visited_times
from fmodels.errors import InputError, suggest


def _checked_formula(formula: str | None) -> str | None:
    if formula is not None:
        check_formula(formula)
    return formula


def _as_text(given: Any) -> Any:
    """A command line gives the formula "1" as a number."""
    return str(given) if type(given) is int else given


Formula = Annotated[str | None, BeforeValidator(_as_text), AfterValidator(_checked_formula)]
Count = Annotated[int, Field(ge=1, le=1000)]
Degree = Annotated[int, Field(ge=0, le=7)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
TailDf = Annotated[float, Field(gt=2, le=1000)]


class Validated(BaseModel):
    """Immutable options whose errors name the option and the remedy."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def _parse(cls, given: dict[str, Any], also: tuple[str, ...] = ()) -> Self:
        """Validate `given`. `also` lists further names to suggest for a misspelt one."""
        for name in given.keys() - cls.model_fields.keys():
            hint = suggest(name, [*cls.model_fields, *also])
            raise InputError(f"There is no setting {name!r}. {hint}")
        plain = {
            name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            for name, value in given.items()
        }
        try:
            return cls(**plain)
        except ValidationError as error:
            first = error.errors()[0]
            reason = first["msg"].removeprefix("Value error, ").rstrip(".")
            where = f"{first['loc'][0]}={first['input']!r} is not valid. " if first["loc"] else ""
            raise InputError(f"{where}{reason}.") from None


@dataclass_transform(kw_only_default=True)
class Keywords:
    """Editors take the annotated attributes of its subclasses for a constructor's arguments."""


class Arguments(Keywords):
    """What every model can be told. A model's class and its settings both inherit its list."""

    standardize: bool = True
    conjugate: bool = True
    time_scale: TimeScale = "pooled"
    replicas: Annotated[int, Field(ge=1, le=200)] = 1
    lowest_heat: Annotated[float, Field(gt=0, lt=1)] = 0.3


class StudyArguments(Keywords):
    """How the study was designed. Each names covariates."""

    subject: str | None = None
    adjust: Formula = None
    known: str | None = None


class Settings(Arguments, Validated):
    """Arguments that have been checked."""

    @property
    def _covariate_names(self) -> tuple[str, ...]:
        """Those that may be channels, which then vary in time and are not clustered."""
        adjust, exposure = (getattr(self, name, None) for name in ("adjust", "exposure"))
        return (*(parse(adjust)[1] if adjust else ()), *filter(None, [exposure]))

    @model_validator(mode="after")
    def _enough_splines(self) -> Self:
        n_basis, degree = getattr(self, "n_basis", None), getattr(self, "degree", None)
        if n_basis is not None and degree is not None and n_basis <= degree:
            raise ValueError(f"n_basis={n_basis} must exceed degree={degree}")
        return self

    @property
    def _splines(self) -> BSplines:
        """For a model with `n_basis` and `degree`, once the first has been chosen."""
        given = dict(self)
        return BSplines(given["n_basis"], given["degree"], given.get("clamped", True))


SettingsT = TypeVar("SettingsT", bound=Settings)


@dataclass(frozen=True)
class Problem(Generic[SettingsT]):
    """Curves, their scaling and a model's settings: all that a fit needs beside its draws.

    `estimates` holds whatever the model computes from the curves before sampling and then fixes.
    """

    curves: Curves
    scaling: Scaling
    settings: SettingsT
    estimates: Mapping[str, np.ndarray] = field(default_factory=dict)

    @cached_property
    def panel(self) -> Panel:
        return self._adjusted_panel(self.curves)

    @cached_property
    def subjects(self) -> Subjects:
        """What the labels belong to. Without the setting `subject`, the curves themselves."""
        return Subjects.of(self.curves, self.subject_name)

    @property
    def subject_name(self) -> str | None:
        return getattr(self.settings, "subject", None)

    @cached_property
    def known(self) -> Known | None:
        name = getattr(self.settings, "known", None)
        return Known.of(self.curves, name, self.subjects) if name else None

    def estimated(self, estimates: Mapping[str, np.ndarray], **chosen: Any) -> Self:
        """With these `estimates`, and with the settings that were `chosen` along with them."""
        return replace(self, settings=self.settings.model_copy(update=chosen), estimates=estimates)

    def panel_of(self, curves: Curves) -> Panel:
        """These curves or new ones, on the model's scales of time and of values."""
        return self.panel if curves is self.curves else self._adjusted_panel(curves)

    def _adjusted_panel(self, curves: Curves) -> Panel:
        panel = self.scaling.panel(curves)
        if "adjust_coef" not in self.estimates:
            return panel
        return panel._replace(values=panel.values - panel.observed * self.adjusting(curves))

    def adjusting(self, curves: Curves, time: np.ndarray | None = None) -> Any:
        """(curve, point, channel): what the pilot took out for `adjust`, on the model's scale.

        It is at the curves' own times, or at `time` (curve, point), which NaN may pad.
        """
        if "adjust_coef" not in self.estimates:
            return 0.0
        unit, usual = visited_times(curves, self.scaling, time), self.estimates["adjust_mean"]
        shift = self.adjustment(curves, unit) @ self.estimates["adjust_coef"].T
        grid = np.linspace(0, 1, len(usual))
        return shift - np.stack([np.interp(unit, grid, each) for each in usual.T], axis=2)

    @property
    def adjustment(self) -> Adjustment:
        """The setting `adjust`, for a model whose clusters' curves are free."""
        formula, scaling = dict(self.settings)["adjust"], self.scaling
        return beside_splines(formula, self.curves, scaling.domain, scaling.time_scale)

    def restored(self, values: np.ndarray, curves: Curves, time: Any = None) -> np.ndarray:
        """`values` (..., curve, point, channel) of these curves, in the user's units."""
        return self.scaling.restore(values + self.adjusting(curves, time))

    def design(self, curves: Curves) -> np.ndarray | None:
        """(curve, term): the setting `formula`, coded and scaled as for the fitted curves.

        For those, it has a row for each subject.
        """
        if not (formula := getattr(self.settings, "formula", None)):
            return None
        design = Design(formula, self.curves, self.settings.standardize)
        if curves is self.curves:
            return self.subjects.shared(design.matrix, curves)
        return design.transform(curves)

    def spike_threshold(self, curves: Curves) -> float | None:
        """Spikes are judged among many curves, so those of new ones are taken out beforehand."""
        return getattr(self.settings, "spike_threshold", None) if curves is self.curves else None

    @property
    def has_one_clock(self) -> bool:
        """Whether a place on [0, 1] is the same time for every curve."""
        return self.scaling.time_scale == "pooled"

    @property
    def unit_period(self) -> float | None:
        """The length of a cycle on the scale of [0, 1], if time is periodic."""
        period = getattr(self.settings, "period", None)
        if period is None or not self.has_one_clock:
            return period
        return period / float(np.ptp(self.scaling.domain))

    def user_time(self, unit: np.ndarray) -> Any:
        """Places on [0, 1] as the data's numbers or dates; as they are, without one clock."""
        time = tidy(self.scaling.axis_time(unit))
        return self.curves.user_time(time) if self.has_one_clock else time

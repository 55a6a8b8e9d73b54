"""The user's answers to what a file leaves open."""

from dataclasses import dataclass

from fmodels.data._columns import listed
from fmodels.data._names import key
from fmodels.data.layout import SHAPES
from fmodels.errors import InputError, brief, suggest

EDIT = "To change that, edit the layout that `fmodels check` prints."
TURNED = 'If each column is a curve, pass layout="columns" (--layout columns).'


@dataclass(frozen=True)
class Options:
    """The keywords of `read_curves`, and whether they are being applied to the covariates file."""

    layout: str | None = None
    curve: tuple[str, ...] = ()
    time: str | None = None
    value: tuple[str, ...] = ()
    channel: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    missing: tuple[str, ...] = ()
    header: bool | None = None
    file_name: str = ""
    for_covariates: bool = False

    def __post_init__(self) -> None:
        if self.layout is not None and self.layout not in SHAPES:
            raise InputError(f"There is no layout {self.layout!r}. {suggest(self.layout, SHAPES)}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        for name in ("dayfirst", "header"):
            if getattr(self, name) not in (None, True, False):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}.")


def option(name: str, value: str = "NAME") -> str:
    """An option as it is written in Python and on the command line."""
    return f'{name}="{brief(value)}" (--{name} {brief(value)})'


def chosen(names: list[str], options: Options, noun: str) -> str:
    """The sheet or the variable to read. One in a struct also goes by its last name."""
    wanted, remedy = key(options.sheet), f"Pick one with {option('sheet')}."
    asked = [name for name in names if wanted in (key(name), key(name.split(".")[-1]))]
    if options.for_covariates:
        others = [name for name in names if name not in asked] or names
        names = [name for name in names if key(name.split(".")[-1]) == "covariates"] or others
        remedy = "Call the one that holds them 'covariates'."
    elif options.sheet is not None:
        if not asked:
            raise InputError(f"There is no {noun} {options.sheet!r}. {suggest(wanted, names)}")
        names = [options.sheet] if options.sheet in asked else asked
    if len(names) > 1:
        raise InputError(f"The file has the {noun}s {listed(names)}. {remedy}")
    return names[0]

"""A model with its paper's own settings and priors."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from fmodels.errors import InputError, suggest
from fmodels.models.base import EDIT_ARGUMENTS, Model

ModelT = TypeVar("ModelT", bound=Model[Any, Any])
Arguments = dict[str, Any]


def published(
    kind: type[ModelT],
    analyses: Mapping[str, Arguments],
    analysis: str,
    overrides: Arguments,
    rest: Callable[[Any], Arguments],
) -> ModelT:
    """`analyses` holds each one's settings, and `rest` gives what depends on the checked ones.

    Overrides win. Their `priors` and `fixed` replace the paper's site by site.
    """
    if not isinstance(analysis, str) or analysis not in analyses:
        hint = suggest(str(analysis), analyses)
        raise InputError(f"The paper of {kind.__name__} has no analysis {analysis!r}. {hint}")
    given: Arguments = {"standardize": False} | analyses[analysis] | overrides
    settings = {name: value for name, value in given.items() if name not in EDIT_ARGUMENTS}
    theirs = rest(kind._settings_class._parse(settings, ("analysis", *EDIT_ARGUMENTS)))
    ours = {table: dict(overrides.get(table) or {}) for table in ("priors", "fixed")}
    for table, sites in ours.items():
        stated = theirs.get(table, {})
        kept = stated.keys() - ours["priors"].keys() - ours["fixed"].keys()
        given[table] = {site: value for site, value in stated.items() if site in kept} | sites
    return kind(**theirs | given)


def normal(mean: Any, sd: float) -> Arguments:
    return {"dist": "Normal", "loc": mean, "scale": sd}


def inverse_gamma(shape: float, scale: float) -> Arguments:
    return {"dist": "InverseGamma", "concentration": shape, "rate": scale}

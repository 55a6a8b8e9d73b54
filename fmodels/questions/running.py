"""From curves and a user's settings to a fit that has converged, or has reached the cap."""

from typing import Any

from fmodels.data import Curves
from fmodels.models.base import EDIT_ARGUMENTS, FitT, Model, with_warnings
from fmodels.models.doubling import (
    FIRST_DRAWS,
    MOST_DOUBLINGS,
    checkpoint_path,
    is_auto,
    until_converged,
)
from fmodels.models.limits import RunOptions
from fmodels.models.modal_mixture.spec import PooledModel

_FIRST_RUN = {"warmup": 200, "draws": FIRST_DRAWS}
_FIRST_POOLED_RUN = {"warmup": 20, "draws": 800}
"""A sweep of warm-up moves every view, and a later one moves only one."""
_DOUBLINGS = {"unmix": 4, "cluster_locally": 4}
"""Fewer where a sweep is dear, and two fewer again for many curves."""
_MANY_CURVES = 1000


def answer(
    question: str,
    kind: type[Model[Any, FitT]],
    curves: Curves,
    given: dict[str, Any],
    seed: int,
    progress: bool,
) -> FitT:
    """Fit `kind` with the settings that it chooses, doubling the run until it has converged.

    The result has the draws of one unbroken run of the final length.
    """
    given = dict(given)
    checkpoint = checkpoint_path(given.pop("checkpoint", None), given.pop("resume", False))
    run = {name: value for name, value in given.items() if name in RunOptions.model_fields}
    if is_auto(run.get("draws")):
        del run["draws"]
    edits = {name: value for name, value in given.items() if name in EDIT_ARGUMENTS}
    others = (*EDIT_ARGUMENTS, *RunOptions.model_fields)
    settings = {name: value for name, value in given.items() if name not in others}
    first = (
        _FIRST_POOLED_RUN if issubclass(kind, PooledModel) and "draws" not in run else _FIRST_RUN
    )
    options = RunOptions._parse(first | run | {"seed": seed})
    kind._settings_class._parse(settings, others)
    options.check_least(curves)
    problem = kind(**edits, **settings)._problem(curves)
    model = kind(**edits, **dict(problem.settings))
    target = model._target(problem)
    budget = options.budget(target, model._working_bytes(problem))
    doublings = _DOUBLINGS.get(question, MOST_DOUBLINGS) - 2 * (len(curves) > _MANY_CURVES)
    doublings *= "draws" not in run
    how: dict[str, Any] = {"progress": progress, "chain_method": options.chain_method}
    how["checkpoint"] = checkpoint
    fit: FitT = until_converged(model, problem, target, budget, doublings, question, **how)
    return with_warnings(fit)


def kind_for(given: dict[str, Any], *kinds: type[Model[Any, Any]]) -> type[Model[Any, Any]]:
    """The first of `kinds`; or for an edited function, the one that it is likeliest a copy of.

    That is judged by the names that it uses. Of two that are as like it, the later is taken.
    """
    if given.get("model") is None:
        return kinds[0]
    used = set(getattr(getattr(given["model"], "__code__", None), "co_names", ()))
    common = set.intersection(*(set(kind._stock.__code__.co_names) for kind in kinds))
    return max(
        kinds[::-1], key=lambda kind: len((used - common) & set(kind._stock.__code__.co_names))
    )

"""Longer and longer runs, until the chains have converged."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from fmodels.errors import ConvergenceWarning, InputError, warn
from fmodels.files import check_writable
from fmodels.settings import Problem
from samplers import Budget, ModelError, Target
from samplers.snapshot import Snapshot

FIRST_DRAWS = 500
MOST_DOUBLINGS = 6


def is_auto(draws: Any) -> bool:
    return isinstance(draws, str) and draws == "auto"


def checkpoint_path(checkpoint: str | PathLike[str] | None, resume: bool) -> Path | None:
    if resume and checkpoint is None:
        raise InputError("resume=True needs checkpoint=, the file to continue from.")
    path = None if checkpoint is None else check_writable(checkpoint, overwrite=True)
    if path and path.exists() and not resume:
        raise InputError(f"The checkpoint {path} exists. Pass resume=True, or delete it.")
    return path


def until_converged(
    model: Any,
    problem: Problem[Any],
    target: Target,
    budget: Budget,
    doublings: int,
    question: str | None,
    **how: Any,
) -> Any:
    """A fit with the draws of one unbroken run of the final length.

    A `checkpoint` among `how` is continued if it exists.
    """
    if doublings:
        # An even number of kept draws can be halved.
        budget = replace(budget, draws=budget.draws + -budget.draws % (2 * budget.thin))
    resume = _stored(how.get("checkpoint"))
    while resume and doublings and int(resume.identity["thin"]) > budget.thin:
        budget, doublings = _doubled(budget), doublings - 1
    fit = model._sample(problem, target, budget, resume, question, **how)
    for _ in range(doublings):
        earlier = fit
        with sparing_the_draws(earlier):
            if fit._record.complete and not fit.converged:
                budget = _doubled(budget)
                if how.get("progress"):
                    why = "; ".join(fit._failures)
                    print(f"Doubling to {budget.draws:,} draws, since {why}.", file=sys.stderr)
                resume = _thinned(fit._record.snapshot(problem), budget.thin)
                fit = model._sample(problem, target, budget, resume, question, **how)
        if fit is earlier:
            break
        for activity, seconds in earlier.timing.items():
            fit._record.timing[activity] += seconds
    return fit


def _stored(checkpoint: Path | None) -> Snapshot | None:
    try:
        return Snapshot.load(checkpoint) if checkpoint and checkpoint.exists() else None
    except ModelError as error:
        raise InputError(str(error)) from None


def _doubled(budget: Budget) -> Budget:
    return replace(budget, draws=2 * budget.draws, thin=2 * budget.thin)


@contextmanager
def sparing_the_draws(fit: Any) -> Iterator[None]:
    """For work after sampling. If it fails or is interrupted, the fit is still returned."""
    try:
        yield
    except KeyboardInterrupt:
        fit._record = replace(fit._record, complete=False)
    except Exception as error:
        message = f"The draws are kept, but they could not be checked: {error!r}"
        warn(message, ConvergenceWarning)


def _thinned(snapshot: Snapshot, thin: int) -> Snapshot:
    """The run as it would stand if it had kept half as many draws, so that memory stays level."""
    draws = {
        group: {name: array[:, 1::2] for name, array in arrays.items()}
        for group, arrays in snapshot.draws.items()
    }
    counts = snapshot.draws["stats"]["divergences"]
    draws["stats"]["divergences"] = counts[:, 1::2] + counts[:, :-1:2]
    return replace(snapshot, identity=snapshot.identity | {"thin": str(thin)}, draws=draws)

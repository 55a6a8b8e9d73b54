"""Longer and longer runs, until the chains have converged."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from fmodels.errors import ConvergenceWarning
from fmodels.settings import Problem
from samplers import Budget, Target
from samplers.snapshot import Snapshot


def until_converged(
    model: Any,
    problem: Problem[Any],
    target: Target,
    budget: Budget,
    doublings: int,
    question: str | None,
    **how: Any,
) -> Any:
    """A fit with the draws of one unbroken run of the final length."""
    if doublings:
        # An even number of kept draws can be halved.
        budget = replace(budget, draws=budget.draws + -budget.draws % (2 * budget.thin))
    fit = model._sample(problem, target, budget, None, question, 0, **how)
    with sparing_the_draws():
        for _ in range(doublings):
            if fit.converged or not fit._record.complete:
                break
            budget = replace(budget, draws=2 * budget.draws, thin=2 * budget.thin)
            try:
                resume, earlier = _thinned(fit._record.snapshot(problem), budget.thin), fit.timing
                fit = model._sample(problem, target, budget, resume, question, 0, **how)
            except KeyboardInterrupt:
                break
            for activity, seconds in earlier.items():
                fit._record.timing[activity] += seconds
    return fit


@contextmanager
def sparing_the_draws() -> Iterator[None]:
    """For work after sampling. If it fails or is interrupted, the fit is still returned."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        message = f"The draws are kept, but they could not be checked: {error!r}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


def _thinned(snapshot: Snapshot, thin: int) -> Snapshot:
    """The run as it would stand if it had kept half as many draws, so that memory stays level."""
    draws = {
        group: {name: array[:, 1::2] for name, array in arrays.items()}
        for group, arrays in snapshot.draws.items()
    }
    counts = snapshot.draws["stats"]["divergences"]
    draws["stats"]["divergences"] = counts[:, 1::2] + counts[:, :-1:2]
    return replace(snapshot, identity=snapshot.identity | {"thin": str(thin)}, draws=draws)

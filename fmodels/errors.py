"""The errors and warnings that users can catch."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The data, a setting or a file cannot be used. The message names the cause and the remedy."""


class ConvergenceWarning(UserWarning):
    """The draws of a fit should not be trusted yet."""


def suggest(name: str, options: Iterable[object]) -> str:
    """A sentence that offers the nearest of `options`, or lists them when none is near."""
    names = [str(option) for option in options]
    nearest = get_close_matches(str(name), names, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(names)}."

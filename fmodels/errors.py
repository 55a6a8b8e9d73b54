"""The errors and warnings that users can catch."""

import re
import sys
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from importlib.util import find_spec
from pathlib import Path
from traceback import walk_stack

_LONGEST_WORD, _LONGEST_MESSAGE = 300, 1200
_MOST_OFFERED, _LONGEST_CELL = 60, 100


class InputError(ValueError):
    """The data, a setting or a file cannot be used. The message names the cause and the remedy."""

    def __init__(self, message: object = "", *more: object) -> None:
        super().__init__(shortened(message) if isinstance(message, str) else message, *more)


class ConvergenceWarning(UserWarning):
    """The draws of a fit should not be trusted yet."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """A warning that points at the line which called into this package."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe()))
    ours = (name.partition(".")[0] in ("fmodels", "contextlib") for name in modules)
    level = next((level for level, is_ours in enumerate(ours, 1) if not is_ours), 1)
    warnings.warn(shortened(message), category, stacklevel=level)


def shortened(message: str) -> str:
    """A message without the middle of any huge cell or name that it quotes."""
    message = re.sub(rf"\S{{{_LONGEST_WORD},}}", lambda x: f"{x[0][:40]}...{x[0][-20:]}", message)
    if len(message) <= _LONGEST_MESSAGE:
        return message
    return f"{message[: _LONGEST_MESSAGE // 4]} ... {message[-_LONGEST_MESSAGE // 3 :]}"


def brief(text: str) -> str:
    return text if len(text) <= _LONGEST_CELL else f"{text[: _LONGEST_CELL // 2]}..."


def suggest(name: str, options: Iterable[object]) -> str:
    """A sentence that offers the nearest of `options`, or lists them when none is near."""
    names = [str(option) for option in options]
    nearest = get_close_matches(str(name)[:_LONGEST_WORD], [x[:_LONGEST_WORD] for x in names], n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    more = ", ..." if len(names) > _MOST_OFFERED else "."
    return f"Choose from: {', '.join(names[:_MOST_OFFERED])}{more}"


class NotStoredError(InputError):
    """A loaded fit needs code that its file does not hold."""


class OtherRunError(InputError):
    """A checkpoint is not of the run that was to continue from it."""


def require_engine() -> None:
    """Python finds a file beside the user's script before it finds the package `samplers`."""
    found = getattr(sys.modules.get("samplers"), "__spec__", None) or find_spec("samplers")
    if found and found.origin and not Path(found.origin).with_name("jax_internals.py").exists():
        raise ImportError(
            f"{found.origin} hides the package samplers, which is part of fmodels. Rename it."
        )

"""How a command's process is set up, and how it ends."""

import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import typer

from fmodels.cache import drop_broken_entries
from fmodels.errors import InputError


@contextmanager
def command() -> Iterator[None]:
    """Warnings as plain lines, and bad input as a message with status 2."""
    _prepare_environment()
    # A job scheduler's polite kill then leaves a checkpoint, as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.filterwarnings("always", "Error reading persistent")
            yield
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    except KeyboardInterrupt as stop:
        typer.echo(f"Interrupted. {stop}".strip(), err=True)
        raise typer.Exit(130) from None
    except Exception as error:
        engine = sys.modules.get("samplers")
        if not isinstance(error, (OSError, engine.SamplingError) if engine else OSError):
            raise
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(1) from None
    finally:
        signal.signal(signal.SIGTERM, previous)


def _prepare_environment() -> None:
    """Defaults that libraries read as they load, and that worker processes inherit."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if not drop_broken_entries(str(message)):
        typer.echo(f"Warning: {message}", err=True)

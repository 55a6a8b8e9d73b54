"""Bayesian clustering, registration and mixed membership for curves.

Names are imported on first use, so that the command line starts without JAX.
"""

import ast
import gc
import warnings
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

__version__ = version("fmodels")
# NumPyro loads tqdm, which in a notebook without widgets would announce its plain bar.
warnings.filterwarnings("ignore", "IProgress not found")

_STUB = ast.parse(Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")).body
_HOMES = {line.names[0].name: line.module for line in _STUB if isinstance(line, ast.ImportFrom)}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fmodels' has no attribute {name!r}")
    if _HOMES[name] not in ("fmodels.data", "fmodels.errors"):
        import_module("fmodels.errors").require_engine()
    # The libraries make millions of objects as they load, and hardly any garbage. Importing
    # `samplers.collector` for this would load them first.
    was_on = gc.isenabled()
    gc.disable()
    try:
        return getattr(import_module(_HOMES[name]), name)
    finally:
        if was_on:
            gc.enable()


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

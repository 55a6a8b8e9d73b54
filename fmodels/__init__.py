"""Bayesian clustering, registration and mixed membership for curves.

Names are imported on first use, so that the command line starts without JAX.
"""

from importlib import import_module
from importlib.metadata import version
from typing import Any

from fmodels.models.registry import MODELS as _MODELS

__version__ = version("fmodels")

_HOMES = {
    "ConvergenceWarning": "fmodels.errors",
    "Curves": "fmodels.data",
    "Fit": "fmodels.results.fit",
    "InputError": "fmodels.errors",
    "Prediction": "fmodels.results.prediction",
    "SamplingError": "samplers",
    "adjusted_rand_index": "fmodels.results.agreement",
    "cluster": "fmodels.questions",
    "compare": "fmodels.results.criteria",
    "example_path": "fmodels.data",
    "load": "fmodels.results.storage",
    "load_example": "fmodels.data",
    "rand_index": "fmodels.results.agreement",
    "read_curves": "fmodels.data",
    "sweep": "fmodels.sweeps",
    **{class_name: module for module, class_name in _MODELS.values()},
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fmodels' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

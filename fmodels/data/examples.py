"""Real curves that ship with the package. Their credit and terms are in bundled/README.md."""

from pathlib import Path

from fmodels.data.curves import Curves
from fmodels.data.read import read_curves
from fmodels.errors import InputError, suggest

_FOLDER = Path(__file__).parent / "bundled"
_CHANNELS = {
    "growth": ["height"],
    "gait": ["hip", "knee"],
    "weather": ["temperature", "precipitation"],
}


def example_path(name: str) -> Path:
    """The CSV file of "growth", "gait", "weather" or "weather_covariates"."""
    _check(name, [*_CHANNELS, "weather_covariates"])
    return _FOLDER / f"{name}.csv"


def load_example(name: str) -> Curves:
    """The curves of "growth" (with sex), "gait", or "weather" (with each station's place)."""
    _check(name, list(_CHANNELS))
    covariates = example_path("weather_covariates") if name == "weather" else None
    return read_curves(example_path(name), covariates, value=_CHANNELS[name])


def _check(name: str, known: list[str]) -> None:
    if name not in known:
        raise InputError(f"There is no example {name!r}. {suggest(name, known)}")

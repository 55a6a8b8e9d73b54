"""Curves named by a piece of text, in a command or a config."""

from pathlib import Path
from typing import Any

from fmodels.data.curves import Curves
from fmodels.data.examples import load_example
from fmodels.data.read import narrowed, read_curves
from fmodels.errors import InputError

_EXAMPLE = "example:"


def open_source(source: str, reading: dict[str, Any], folder: Path = Path()) -> Curves:
    """Bundled data such as "example:gait", or a file, whose path starts from `folder`."""
    if not source.startswith(_EXAMPLE):
        beside = {"covariates": folder / reading["covariates"]} if "covariates" in reading else {}
        if str(reading.get("layout")).endswith(".toml"):
            beside["layout"] = folder / reading["layout"]
        return read_curves(folder / source, **reading | beside)
    if needless := sorted(reading.keys() - {"only", "time_range"}):
        raise InputError(f"{source} is ready to use, so leave out {', '.join(needless)}.")
    return narrowed(load_example(source.removeprefix(_EXAMPLE)), **reading)

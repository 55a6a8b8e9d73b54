"""From a sweep's config to its fits."""

import hashlib
import inspect
import itertools
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from fmodels.config import Config
from fmodels.data import Curves, read_curves
from fmodels.data.sources import open_source
from fmodels.errors import InputError, suggest
from fmodels.models.edits import source_digest
from fmodels.models.priors import prior_table
from fmodels.models.registry import MODELS, model_class

_MOST_DOUBLINGS = 10


@dataclass(frozen=True)
class Simulator:
    """A paper's simulator and its arguments. The worker draws the data, so none is sent."""

    simulate: Callable[..., Any]
    arguments: dict[str, Any]


@dataclass(frozen=True)
class Job:
    """One fit. `point` holds its place in the grid, and `name` digests all that defines it."""

    name: str
    point: dict[str, Any]
    config: Config
    data: Curves | Simulator
    function: Callable[..., Any] | None
    doublings: int = 0


def expand(entries: Mapping[str, Any], folder: Path) -> list[Job]:
    """Every combination of `cases`, the lists in `grid` and `replicates`, in that order."""
    base = dict(entries)
    cases, replicates = base.pop("cases", [{}]), base.pop("replicates", None)
    grid = _dotted(base.pop("grid", {}))
    for name, values in grid.items():
        if not isinstance(values, list | tuple | range) or not values:
            raise InputError(f"In the grid, {name} must be a list of values; got {values!r}.")
    if not isinstance(cases, list) or not all(isinstance(case, Mapping) for case in cases):
        raise InputError("cases must be a list of tables, each headed [[cases]].")
    if replicates is not None:
        if not isinstance(replicates, int) or replicates < 1:
            raise InputError(f"replicates must be a positive whole number; got {replicates!r}.")
        grid["replicate"] = list(range(replicates))
    opened = cache(lambda text: _open(json.loads(text), folder))
    jobs: dict[str, Job] = {}
    for (number, case), values in itertools.product(
        enumerate(cases), itertools.product(*grid.values())
    ):
        point = dict(zip(grid, values, strict=True))
        job = _job([base, {k: v for k, v in case.items() if k != "name"}, point], opened)
        named = {"case": case.get("name", number)} if "cases" in entries else {}
        shown = named | {name: _shown(value, grid[name]) for name, value in point.items()}
        jobs.setdefault(job[0], Job(job[0], shown, *job[1:]))
    return list(jobs.values())


def _job(
    layers: list[dict[str, Any]], opened: Callable[[str], Curves]
) -> tuple[str, Config, Any, Any, int]:
    config, data, function, replicate, doublings = Config(), dict[str, Any](), None, 0, 0
    for name, value in itertools.chain.from_iterable(layer.items() for layer in layers):
        if name == "data":
            given = dict(value) if isinstance(value, Mapping) else {"file": value}
            data = given if {"file", "design"} & given.keys() else data | given
        elif name.startswith("data."):
            data = data | {name.removeprefix("data."): value}
        elif name == "function":
            function = value
        elif name == "replicate":
            replicate = value
        elif name == "doublings":
            if type(doublings := value) is not int or not 0 <= value <= _MOST_DOUBLINGS:
                raise InputError(f"doublings must be from 0 to {_MOST_DOUBLINGS}; got {value!r}.")
        else:
            config = config.updated({name: value})
    # A replicate has its own chains, and its own data if they are simulated.
    config = config.updated({"seed": config.run.get("seed", 0) + replicate})
    config.build(function)
    source: Curves | Simulator
    if "design" in data:
        source = _design(str(config.model), data | {"seed": data.get("seed", 0) + replicate})
    elif "file" in data:
        given = data["file"]
        source = given if isinstance(given, Curves) else opened(json.dumps(data, default=str))
    else:
        raise InputError('The sweep has no data. Add data = "curves.csv", or a [data] table.')
    parts = [asdict(config), source, function, *[doublings] * bool(doublings)]
    text = json.dumps(parts, default=_canonical, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16], config, source, function, doublings


def _open(data: dict[str, Any], folder: Path) -> Curves:
    source, allowed = data.pop("file"), list(inspect.signature(read_curves).parameters)[1:]
    for name in data.keys() - set(allowed):
        raise InputError(f"There is no reading option {name!r}. {suggest(name, allowed)}")
    return open_source(source, data, folder)


def _design(model: str, data: dict[str, Any]) -> Simulator:
    model_class(model)
    module = import_module(f"{MODELS[model][0]}.designs")
    known = {
        name: function
        for name, function in inspect.getmembers(module, inspect.isfunction)
        if function.__module__ == module.__name__ and not name.startswith("_")
    }
    name = data.pop("design")
    if name not in known:
        raise InputError(f"The model {model!r} has no design {name!r}. {suggest(name, known)}")
    allowed = inspect.signature(known[name]).parameters
    for argument in data.keys() - allowed.keys():
        raise InputError(f"The design {name!r} takes no {argument!r}. {suggest(argument, allowed)}")
    return Simulator(known[name], data)


def _dotted(grid: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads `data.n_points = [...]` as a nested table; this undoes that."""
    flat: dict[str, Any] = {}
    for name, value in grid.items():
        nested = isinstance(value, Mapping)
        flat |= _dotted(value, f"{prefix}{name}.") if nested else {prefix + name: value}
    return flat


def _shown(value: Any, among: Any) -> Any:
    """A grid value as the table shows it."""
    if isinstance(value, int | float | str | np.generic):
        return value
    if isinstance(value, Curves):
        return next(index for index, other in enumerate(among) if other is value)
    return getattr(value, "__name__", None) or json.dumps(value, default=_canonical)


def _canonical(value: Any) -> Any:
    if isinstance(value, Curves):
        return value._digest()
    if isinstance(value, Simulator):
        return [value.simulate.__name__, value.arguments]
    if hasattr(value, "log_prob"):
        return prior_table(value) or [type(value).__name__, vars(value)]
    if hasattr(value, "tolist"):
        return value.tolist()
    return source_digest(value) if inspect.isfunction(value) else type(value).__name__

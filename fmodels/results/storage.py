"""Fits as NetCDF files. Nothing in a file is ever run as code."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fmodels.data import Curves
from fmodels.data.scaling import Scaling
from fmodels.errors import InputError
from fmodels.results.arviz_compat import without_slashes
from fmodels.results.record import Edits, RunRecord
from fmodels.settings import Problem, Settings
from samplers import Budget, Plan
from samplers.files import atomically
from samplers.plan import Step
from samplers.snapshot import Snapshot

FORMAT_VERSION = 2
"""Version 2 adds the group `estimates` and the entry `question`, and has a `Snapshot`'s state."""
_ARVIZ_GROUPS = ("posterior", "sample_stats", "log_likelihood", "observed_data")


def save(path: Path, model: dict[str, Any], problem: Problem[Any], record: RunRecord) -> Path:
    """`model` is the model's own part of the header."""
    scaling = problem.scaling
    header = model | {
        "resolved_settings": problem.settings.model_dump(),
        "edits": asdict(record.edits),
        "scaling": vars(scaling) | {"centre": list(scaling.centre), "scale": list(scaling.scale)},
        "plan": {"steps": record.plan.steps, "replaced": record.plan.replaced},
        "budget": asdict(record.budget),
        "timing": record.timing,
        "complete": record.complete,
        "identity": record.state.identity,
        "sweep": record.state.sweep,
        "state_names": list(record.state.state),
        "question": record.question,
        "changed": record.changed,
        "versions": record.versions,
    }
    state = {f"array_{index}": array for index, array in enumerate(record.state.state.values())}
    groups = {name: without_slashes(group) for name, group in record.groups.items()} | {
        "curves": problem.curves._to_dataset(),
        "sampler_state": _plain_dataset(state),
        "estimates": _plain_dataset(problem.estimates),
    }
    tree = xr.DataTree.from_dict(
        groups | ({} if record.fitted is None else {"fitted": record.fitted})
    )
    tree.attrs = {
        "fmodels_format": FORMAT_VERSION,
        "fmodels_version": version("fmodels"),
        "fmodels_header": json.dumps(header),
    }
    with atomically(path) as partial:
        tree.to_netcdf(partial, engine="h5netcdf")
    return path


def _plain_dataset(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    return xr.Dataset(
        {
            name: ([f"{name}_{axis}" for axis in range(array.ndim)], array)
            for name, array in arrays.items()
        }
    )


@contextmanager
def opened(path: Path) -> Iterator[tuple[dict[str, Any], xr.DataTree]]:
    """The header and the groups. A fault met while they are read is blamed on the file."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            _check_format(tree.attrs, path)
            # In some releases of xarray, a tree's own `load` leaves its arrays in the file.
            for node in tree.subtree:
                for variable in node.variables.values():
                    variable.load()
            yield json.loads(tree.attrs["fmodels_header"]), tree
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a whole fmodels fit: it is truncated, damaged or of another kind "
            f"({error}). Copy or save it again."
        ) from error


def _check_format(attributes: dict[Any, Any], path: Path) -> None:
    if "fmodels_format" not in attributes:
        raise InputError(f"{path} was not saved by fmodels.")
    if attributes["fmodels_format"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {attributes['fmodels_format']}, from a newer release. This one "
            f"reads up to format {FORMAT_VERSION}: upgrade fmodels."
        )


def contents(
    header: dict[str, Any], tree: xr.DataTree, settings: type[Settings]
) -> tuple[Problem[Any], RunRecord]:
    curves = Curves._from_dataset(tree["curves"].to_dataset())
    stored = header["scaling"]
    centre, scale = np.array(stored["centre"]), np.array(stored["scale"])
    scaling = Scaling(centre, scale, tuple(stored["domain"]), stored["time_scale"])
    arrays = tree["sampler_state"]
    state = {name: arrays[f"array_{i}"].to_numpy() for i, name in enumerate(header["state_names"])}
    steps = {
        part: tuple(Step(kernel, tuple(sites), note) for kernel, sites, note in listed)
        for part, listed in header["plan"].items()
    }
    is_known_to_differ = "fitted" in tree or not header["edits"].get("stock_likelihood", True)
    record = RunRecord(
        {
            name: without_slashes(tree[name].to_dataset().drop_encoding(), restore=True)
            for name in _ARVIZ_GROUPS
        },
        Snapshot(header["identity"], header["sweep"], state),
        Plan(steps["steps"], steps["replaced"]),
        Budget(**header["budget"]),
        header["timing"],
        header["complete"],
        Edits(header["edits"]["sites"], header["edits"]["source"]),
        tree["fitted"].to_dataset() if "fitted" in tree else None,
        header.get("question"),
        header.get("changed", ["value"] if is_known_to_differ else None),
        header.get("versions", {"fmodels": tree.attrs["fmodels_version"]}),
    )
    stored = tree["estimates"].data_vars if "estimates" in tree else {}
    estimates = {str(name): array.to_numpy() for name, array in stored.items()}
    return Problem(curves, scaling, settings._parse(header["resolved_settings"]), estimates), record

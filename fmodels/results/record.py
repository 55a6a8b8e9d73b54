"""Everything that a run leaves behind, in named dimensions and plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from fmodels.settings import Problem
from samplers import Budget, Plan, Run
from samplers.snapshot import Snapshot

_PACKAGES = ("fmodels", "jax", "numpyro", "blackjax", "arviz")
_GROUPS = {"posterior": "posterior", "stats": "sample_stats", "log_likelihood": "log_likelihood"}


@dataclass(frozen=True)
class Edits:
    """The sites as text, and the edited function's source if there is one."""

    sites: list[str]
    source: str | None = None


@dataclass(frozen=True)
class RunRecord:
    """`groups` are ArviZ's, with log likelihoods in the user's units; `state` lets chains go on.

    `fitted` is set only when an edited function has a mean that the stock summaries cannot give.
    `question` names the function, such as "cluster", that chose the model and the run's length.
    `changed` lists the terms of a curve's density that are not stock, if they have been compared.
    `versions` are those of the packages that made the draws, as far as they are known.
    """

    groups: dict[str, xr.Dataset]
    state: Snapshot
    plan: Plan
    budget: Budget
    timing: dict[str, float]
    complete: bool
    edits: Edits
    fitted: xr.Dataset | None = None
    question: str | None = None
    changed: list[str] | None = None
    versions: dict[str, str] = field(default_factory=lambda: {x: version(x) for x in _PACKAGES})

    @classmethod
    def of(
        cls,
        run: Run,
        budget: Budget,
        problem: Problem[Any],
        dims: Mapping[str, tuple[str, ...]],
        labels: dict[str, Any],
        edits: Edits,
    ) -> "RunRecord":
        draws = _shift_likelihood(run.snapshot.draws, problem, -1)
        draws["stats"] = draws["stats"] | {"diverging": draws["stats"]["divergences"] > 0}
        curves = problem.curves
        coords = {name: labels[name] for name in ("curve", "channel")}
        named = {**dims, **dict.fromkeys(draws["log_likelihood"], ("curve",))}
        groups = {
            _GROUPS[name]: named_dataset(arrays, named, labels) for name, arrays in draws.items()
        }
        groups["observed_data"] = xr.Dataset(
            {"value": (("curve", "point", "channel"), curves.values)},
            coords
            | {"point": np.arange(curves.time.shape[1]), "time": (("curve", "point"), curves.time)},
        )
        state = Snapshot(run.snapshot.identity, run.snapshot.sweep, run.snapshot.state)
        return cls(groups, state, run.plan, budget, run.timing, run.complete, edits)

    def snapshot(self, problem: Problem[Any]) -> Snapshot:
        """The run as the sampler left it."""
        draws = {
            name: {site: array.to_numpy() for site, array in by_site(self.groups[group]).items()}
            for name, group in _GROUPS.items()
        }
        draws["stats"] = {k: x for k, x in draws["stats"].items() if k not in ("diverging", "lp")}
        draws = _shift_likelihood(draws, problem, +1)
        return Snapshot(self.state.identity, self.state.sweep, self.state.state, draws)


def _shift_likelihood(
    draws: dict[str, dict[str, np.ndarray]], problem: Problem[Any], sign: int
) -> dict[str, dict[str, np.ndarray]]:
    """Add the log Jacobian of the standardisation to the curves' log likelihood, or remove it."""
    shift = sign * (problem.curves.observed * np.log(problem.scaling.scale)).sum((1, 2))
    likelihood, stats = dict(draws["log_likelihood"]), dict(draws["stats"])
    site = likelihood_site(likelihood)
    if likelihood[site].shape[2:] == shift.shape:
        likelihood[site] = likelihood[site] + shift
    stats["log_likelihood"] = stats["log_likelihood"] + shift.sum()
    return draws | {"log_likelihood": likelihood, "stats": stats}


def by_site(group: xr.Dataset) -> dict[str, xr.DataArray]:
    """Without what a fit has derived from the draws, for ArviZ."""
    sampled = [(name, array) for name, array in group.items() if "derived" not in array.attrs]
    return {array.attrs.get("site", name): array for name, array in sampled}


def likelihood_site(sites: Mapping[Any, Any]) -> str:
    """The observed site that holds the curves, whatever an edit has named it."""
    return "value" if "value" in sites else str(min(sites))


def named_dataset(
    arrays: Mapping[str, np.ndarray], dims: Mapping[str, tuple[str, ...]], coords: dict[str, Any]
) -> xr.Dataset:
    """Arrays (chain, draw, ...) with their `dims`. A dimension that `coords` lacks is numbered."""
    sizes = {name: len(labels) for name, labels in coords.items()}
    variables: dict[str, tuple[Any, ...]] = {}
    for name in sorted(arrays, key=lambda name: name not in dims):
        shape, known = arrays[name].shape[2:], dims.get(name, ())
        pairs = list(zip(known, shape, strict=False))
        if len(known) != len(shape) or any(sizes.get(dim, size) != size for dim, size in pairs):
            known = tuple(f"{name}_dim_{axis}" for axis in range(len(shape)))
        sizes |= dict(zip(known, shape, strict=True))
        variables[name] = (("chain", "draw", *known), arrays[name])
    # A site may not share its name with a dimension, so it gains an underscore.
    taken = {"chain", "draw", *sizes}
    for name in taken & variables.keys():
        other = f"{name}_"
        while other in variables or other in taken:
            other += "_"
        variables[other] = (*variables.pop(name), {"site": name})
    dataset = xr.Dataset(variables)
    return dataset.assign_coords(
        {dim: coords.get(str(dim), np.arange(size)) for dim, size in dataset.sizes.items()}
    )

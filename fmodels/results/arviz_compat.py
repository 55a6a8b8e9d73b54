"""The few things that differ between ArviZ 0.x and 1.x."""

import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from samplers.collector import paused_collector


def arviz() -> Any:
    """ArviZ, imported on first use because that takes a second or two."""
    with warnings.catch_warnings(), paused_collector():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            import arviz
        except OSError:
            # ArviZ 0.23 notes the day of its import in the user's cache, which may be read-only.
            with tempfile.TemporaryDirectory() as folder, _cache_in(folder):
                import arviz
    return arviz


def preload() -> None:
    """Import ArviZ early. If that fails, it fails again where the draws are safe."""
    with suppress(Exception), paused_collector():
        arviz()
        # The first array makes xarray import Dask, where that is installed.
        xr.Variable("x", np.zeros(1))


@contextmanager
def _cache_in(folder: str) -> Iterator[None]:
    platformdirs: Any = import_module("platformdirs")
    usual, platformdirs.user_cache_dir = platformdirs.user_cache_dir, lambda *_, **__: folder
    try:
        yield
    finally:
        platformdirs.user_cache_dir = usual


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """An `InferenceData` for ArviZ 0.x, and a `DataTree` for later versions."""
    if arviz().__version__.startswith("0."):
        return arviz().InferenceData(**groups)
    return xr.DataTree.from_dict({name: without_slashes(x) for name, x in groups.items()})


def without_slashes(group: xr.Dataset, restore: bool = False) -> xr.Dataset:
    """In a tree or a file a slash parts a path, so a name there has a division sign instead."""
    marks = ("\u2215", "/") if restore else ("/", "\u2215")
    names = {str(name) for name in (*group.variables, *group.dims) if marks[0] in str(name)}
    return group.rename({name: name.replace(*marks) for name in names})


def add_groups(idata: Any, groups: Mapping[str, xr.Dataset]) -> Any:
    """Put these groups in `idata`, in the place of any of the same names."""
    if isinstance(idata, xr.DataTree):
        idata.update({name: xr.DataTree(without_slashes(group)) for name, group in groups.items()})
    else:
        idata.extend(inference_data(groups), join="right")
    return idata


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rank-normalised R-hat, bulk ESS and tail ESS of draws (chain, draw, element)."""
    dataset = xr.Dataset({"x": (("chain", "draw", "element"), draws)})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        found = [arviz().rhat(dataset), *(arviz().ess(dataset, method=m) for m in ("bulk", "tail"))]
    r_hat, bulk, tail = (np.asarray(result["x"], float) for result in found)
    return r_hat, bulk, tail


def psis_loo(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's leave-one-out log density and Pareto shape, from draws (chain, draw, unit).

    ArviZ may raise where a tail is too short or too flat to fit. Such a unit keeps its raw
    importance weights and gets an infinite shape.
    """
    try:
        return _smoothed_loo(log_likelihood)
    except (ValueError, IndexError):
        chains, draws, units = log_likelihood.shape
        if units == 1:
            raw = np.log(chains * draws) - logsumexp(-log_likelihood, axis=(0, 1))
            return raw, np.full(1, np.inf)
        loo, shape = zip(*map(psis_loo, np.array_split(log_likelihood, 2, axis=-1)), strict=True)
        return np.concatenate(loo), np.concatenate(shape)


def _smoothed_loo(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    dataset = xr.Dataset({"value": (("chain", "draw", "unit"), log_likelihood)})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        data = inference_data({"posterior": dataset, "log_likelihood": dataset})
        found = arviz().loo(data, pointwise=True, reff=1.0)
    pointwise = found.elpd_i if hasattr(found, "elpd_i") else found.loo_i
    return np.asarray(pointwise), np.asarray(found.pareto_k)

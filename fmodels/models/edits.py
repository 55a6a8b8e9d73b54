"""What a fit must remember about an edited model, whose code it cannot store."""

import hashlib
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from fmodels.models.outline import describe_sites
from fmodels.results.bands import band
from fmodels.results.fit import Fit
from fmodels.results.record import Edits
from fmodels.results.replicates import site_values
from samplers import Target, Values
from samplers.compiling import evaluate
from samplers.supports import unwrap

_MOST_NUMBERS = 2e7


def edits_of(target: Target, stock: Callable[..., Any]) -> Edits:
    if target.model is stock:
        return Edits(describe_sites(target))
    same = _likelihood_families(Target.create(stock, *target.args)) == _likelihood_families(target)
    return Edits(describe_sites(target), _source(target.model), same)


def source_digest(function: Callable[..., Any]) -> str:
    return hashlib.sha256(_source(function).encode()).hexdigest()


def own_fitted(fit: Fit[Any], target: Target) -> xr.Dataset | None:
    """Fitted values from the edited function itself, if its mean is no longer the stock one."""
    panel = fit._problem.panel
    if target.structure[target.structure.names("observed")[0]].shape[0] != len(panel.values):
        return None
    samples = fit._spread(max(int(_MOST_NUMBERS / panel.values.size), 20))
    draws = site_values(fit, target, samples)
    try:
        means = evaluate(_likelihood_means, None, target, draws, fit._members(samples))
        means = means.reshape(len(samples), *panel.values.shape)
    except (NotImplementedError, ValueError):
        return None
    stock = fit._location_draws(np.arange(len(panel.values)), samples[:3])
    if np.allclose(means[:3, panel.observed], stock[:, panel.observed], atol=1e-6):
        return None
    dims = ("curve", "point", "channel")
    return xr.Dataset({name: (dims, part) for name, part in band(means)._asdict().items()})


def _likelihood_means(_: None, target: Target, draws: Values, members: jax.Array) -> jax.Array:
    site = target.structure.names("observed")[0]

    def mean(pair: tuple[Values, jax.Array]) -> jax.Array:
        likelihood = unwrap(target.member(pair[1]).distribution(site, pair[0]))
        # A location is still there when heavy tails leave no mean.
        located = hasattr(likelihood, "loc") and not hasattr(likelihood, "base_dist")
        centre = likelihood.loc if located else likelihood.mean
        return jnp.broadcast_to(centre, target.structure[site].shape)

    return jax.lax.map(mean, (draws, members))


def _likelihood_families(target: Target) -> list[str]:
    return [target.structure[name].family for name in target.structure.names("observed")]


def _source(function: Callable[..., Any]) -> str:
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        code = getattr(function, "__code__", None)
        numbers = [c for c in getattr(code, "co_consts", ()) if isinstance(c, int | float | str)]
        return f"# The source is not available. It uses {getattr(code, 'co_names', ())}, {numbers}."

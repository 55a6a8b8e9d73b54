"""What the model function itself says of the draws: their log density, and data like the curves."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from fmodels.data import Curves
from fmodels.errors import InputError
from fmodels.memory import require_memory
from fmodels.results.draws import Draws
from fmodels.results.record import named_dataset
from fmodels.settings import Problem
from samplers import Target, Values, random
from samplers.compiling import evaluate
from samplers.prior import PRIOR_FAILURE, draw_prior, draw_rest


def site_values(fit: Draws, target: Target, samples: np.ndarray) -> dict[str, np.ndarray]:
    """(sample, ...): the sites as they were sampled, whatever the fit's summaries make of them."""
    found = {}
    for site in target.structure.names("latent", "fixed"):
        chains = Draws._chains(fit, site)
        found[site] = chains[np.divmod(samples, chains.shape[1])].astype(
            target.structure[site].dtype
        )
    return found


def log_joint(fit: Draws, target: Target) -> np.ndarray:
    """(chain, draw), on the scale of the priors."""
    shape = fit._record.groups["sample_stats"]["log_likelihood"].shape
    chains = np.arange(np.prod(shape)).reshape(shape)
    draws = ((site_values(fit, target, each), fit._members(each)) for each in chains)
    return np.stack([evaluate(_log_joint, None, target, *each) for each in draws])


def replicated(
    fit: Draws, problem: Problem[Any], targets: Callable[[int], Target], count: int, seed: int
) -> np.ndarray:
    """(draw, curve, point, channel): new measurements of the same curves, in the user's units.

    `targets` gives the target of each member of a pool.
    """
    _check_count(count, problem.curves)
    samples, rng = fit._spread(count), np.random.default_rng(seed)
    members, drawn = fit._members(samples), np.empty((len(samples), problem.curves.values.size))
    for member in np.unique(members):
        target, own = targets(member), members == member
        # As many for every member, so that they share their compiled code.
        values = site_values(fit, target, np.resize(samples[own], np.bincount(members).max()))
        found = evaluate(_replicate, None, target, values, random.seed_from(rng), quick=True)
        drawn[own] = found[: own.sum()].reshape(own.sum(), -1)
    return _as_measured(drawn, problem)


def prior_groups(
    problem: Problem[Any], target: Target, names: tuple[Any, Any], count: int, seed: int
) -> dict[str, xr.Dataset]:
    """ArviZ's two groups. `names` are the sites' dimensions, and those dimensions' labels."""
    _check_count(count, problem.curves)
    drawn, exact = evaluate(
        _from_prior, count, target, random.seed_from(np.random.default_rng(seed))
    )
    if not exact.all():
        raise InputError(PRIOR_FAILURE)
    values = _as_measured(drawn[target.structure.names("observed")[0]], problem)
    sites = {site: drawn[site][None] for site in target.structure.latent}
    return {"prior": named_dataset(sites, *names), "prior_predictive": value_group(values, problem)}


def value_group(values: np.ndarray, problem: Problem[Any]) -> xr.Dataset:
    curves, dims = problem.curves, {"value": ("curve", "point", "channel")}
    labels = {"curve": curves.ids, "channel": list(curves.channels)}
    found = named_dataset({"value": values[None]}, dims, labels)
    return found.assign_coords(time=(("curve", "point"), curves.time))


def _check_count(count: Any, curves: Curves) -> None:
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"draws must be a whole number, at least 1; got {count!r}.")
    require_memory(24.0 * count * curves.values.size, "Ask for fewer draws.")


def _as_measured(drawn: np.ndarray, problem: Problem[Any]) -> np.ndarray:
    values = problem.scaling.restore(drawn.reshape(-1, *problem.curves.values.shape))
    return np.where(problem.curves.observed, values, np.nan)


def _log_joint(_: None, target: Target, draws: Values, members: jax.Array) -> jax.Array:
    return jax.lax.map(lambda pair: target.member(pair[1]).log_density(pair[0]), (draws, members))


def _replicate(_: None, target: Target, draws: Values, seed: jax.Array) -> jax.Array:
    site = target.structure.names("observed")[0]
    keys = jax.random.split(random.key_of(seed), len(next(iter(draws.values()))))
    return jax.lax.map(lambda pair: draw_rest(pair[0], target, pair[1])[site], (keys, draws))


def _from_prior(count: int, target: Target, seed: jax.Array) -> tuple[Values, jax.Array]:
    def once(failed: jax.Array, key: jax.Array) -> tuple[jax.Array, tuple[Values, jax.Array]]:
        drawn, exact = draw_prior(key, target, give_up=failed)
        return failed | ~exact, (drawn, exact)

    return jax.lax.scan(once, jnp.array(False), jax.random.split(random.key_of(seed), count))[1]

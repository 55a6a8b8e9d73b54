"""Priors as text: in configs, and in saved fits."""

import inspect
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from numpyro import distributions as dist

from fmodels.errors import InputError, suggest

_TRUNCATED = ("TruncatedNormal", "TruncatedCauchy")
_MATRIX_ALTERNATIVES = ("covariance_matrix", "precision_matrix", "scale_matrix", "rate_matrix")


def parse_prior(site: str, prior: Any) -> dist.Distribution:
    """A NumPyro distribution, from itself or from a table such as {dist="HalfNormal", scale=1}."""
    if isinstance(prior, dist.Distribution):
        return prior
    if not isinstance(prior, Mapping) or "dist" not in prior:
        raise InputError(
            f"The prior for {site!r} must be a NumPyro distribution, or a table such as "
            f'{{dist = "HalfNormal", scale = 1}}; got {prior!r}. To set a value, use fixed.'
        )
    families = _families()
    name = str(prior["dist"])
    if name not in families:
        raise InputError(f"The prior for {site!r} names no distribution. {suggest(name, families)}")
    allowed = _parameters(families[name])
    for parameter in prior.keys() - {"dist", *allowed}:
        raise InputError(f"{name} has no parameter {parameter!r}. {suggest(parameter, allowed)}")
    try:
        arguments = {key: _argument(site, key, prior[key]) for key in prior.keys() - {"dist"}}
        with jax.enable_x64():
            return families[name](**arguments)
    except (TypeError, ValueError, AssertionError, AttributeError) as error:
        raise InputError(f"The prior for {site!r}, {dict(prior)}, is not valid: {error}") from None


def prior_table(prior: dist.Distribution) -> dict[str, Any] | None:
    """The table that `parse_prior` turns back into `prior`, if there is one."""
    name = type(prior).__name__
    if _families().get(name) is not type(prior):
        return None
    table: dict[str, Any] = {"dist": name}
    for parameter in _parameters(type(prior)):
        if parameter in _MATRIX_ALTERNATIVES:
            continue
        value = getattr(prior, parameter, None)
        if isinstance(value, dist.Distribution):
            table[parameter] = prior_table(value)
        elif value is not None and np.asarray(value).dtype.kind in "biuf":
            table[parameter] = np.asarray(value).tolist()
        if table.get(parameter) is None:
            return None
    return table


def _argument(site: str, name: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        return parse_prior(site, value)
    if name in ("reinterpreted_batch_ndims", "dimension", "total_count", "batch_shape"):
        return tuple(value) if isinstance(value, list) else int(value)
    return np.asarray(value, float)


def _families() -> dict[str, Any]:
    members = {name: getattr(dist, name) for name in dist.__all__ if hasattr(dist, name)}
    classes = {
        name: member
        for name, member in members.items()
        if inspect.isclass(member) and issubclass(member, dist.Distribution)
    }
    return classes | {name: members[name] for name in _TRUNCATED}


def _parameters(family: Any) -> list[str]:
    signature = inspect.signature(family.__init__ if inspect.isclass(family) else family)
    return [name for name in signature.parameters if name not in ("self", "validate_args")]

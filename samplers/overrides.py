"""Priors swapped and values fixed by site name."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpyro import distributions as dist
from numpyro.primitives import Messenger

from samplers.errors import ModelError


class Overrides(Messenger):
    """An effect handler that applies `priors` and `fixed`, each broadcast to its site's shape.

    A fixed site is set, not observed: its own prior drops out of the joint density.
    """

    def __init__(
        self, fn: Any, priors: Mapping[str, dist.Distribution], fixed: Mapping[str, Any]
    ) -> None:
        self.priors = priors
        self.fixed = fixed
        super().__init__(fn)

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] != "sample":
            return
        name, original = msg["name"], msg["fn"]
        if name in self.priors:
            msg["fn"] = _broadcast_prior(name, self.priors[name], original)
        if name in self.fixed:
            _check_broadcast(f"The fixed value of {name!r}", np.shape(self.fixed[name]), original)
            value = jnp.asarray(self.fixed[name], site_dtype(original))
            msg["value"] = jnp.broadcast_to(value, original.shape())
            msg["fn"] = msg["fn"].mask(False)
            msg["is_observed"] = True


def site_dtype(distribution: dist.Distribution) -> Any:
    return jnp.int32 if distribution.support.is_discrete else jnp.result_type(float)


def _broadcast_prior(
    name: str, prior: dist.Distribution, original: dist.Distribution
) -> dist.Distribution:
    shape = original.shape()
    split = len(shape) - prior.event_dim
    if prior.support.is_discrete != original.support.is_discrete:
        kind = "discrete" if original.support.is_discrete else "continuous"
        raise ModelError(f"The site {name!r} is {kind}, so its prior must be {kind} too.")
    if split < 0 or shape[split:] != prior.event_shape:
        raise ModelError(
            f"The prior for {name!r} draws events of shape {prior.event_shape}, "
            f"but the site has shape {shape}."
        )
    _check_broadcast(f"The prior for {name!r}", prior.shape(), original)
    return prior.expand(shape[:split]).to_event(max(original.event_dim - prior.event_dim, 0))


def _check_broadcast(what: str, given: tuple[int, ...], original: dist.Distribution) -> None:
    shape = original.shape()
    trailing = zip(given[::-1], shape[::-1], strict=False)
    if len(given) > len(shape) or any(size not in (1, wanted) for size, wanted in trailing):
        raise ModelError(
            f"{what} has shape {given}, which does not broadcast to the site's shape {shape}."
        )

"""The families of likelihood. A further one is an entry in `FAMILIES`."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions as dist
from scipy.special import logit
from scipy.stats import rankdata

from fmodels.models.trajectory_mixture.distributions import (
    ByChannel,
    CensoredNormal,
    Graded,
    NegativeBinomial,
)

Working = tuple[np.ndarray, np.ndarray]
"""Values on the scale of the link, and roughly their precision."""


class Family(NamedTuple):
    """A likelihood, and what is needed to check values and to start a chain.

    Attributes:
        law: Of the predictor eta, the channels' bounds, and their `sites` by name.
        working: From the values that were measured.
        scale: How far eta may plausibly vary. None takes the sd of the working values.
        least, most, is_whole: The values that it can give.
    """

    law: Callable[..., dist.Distribution]
    working: Callable[[np.ndarray], Working]
    sites: tuple[str, ...] = ()
    scale: float | None = None
    least: float = -np.inf
    most: float = np.inf
    is_whole: bool = False


class Channels(NamedTuple):
    """Those at `places`, which have one `family` and the same `bounds`."""

    family: str
    bounds: tuple[float, float]
    places: tuple[int, ...]


def _as_they_are(values: np.ndarray) -> Working:
    return values, np.full(len(values), 10 / values.var().clip(1e-300))


def _log_counts(values: np.ndarray) -> Working:
    return np.log(values + 0.3), 1 / (0.1 + 1 / (values + 1))


def _logit_ranks(values: np.ndarray) -> Working:
    return 1.6 * logit((rankdata(values) - 0.5) / len(values)), np.full(len(values), 0.3)


def _graded(eta: Array, bounds: tuple[float, float], cut_gap: Array) -> Graded:
    """The cuts are centred, since the trajectories have a level."""
    cuts = jnp.pad(cut_gap[:, : int(bounds[1] - bounds[0]) - 1].cumsum(1), ((0, 0), (1, 0)))
    return Graded(eta, cuts - cuts.mean(1, keepdims=True), int(bounds[0]))


_COUNTS: dict[str, Any] = {"working": _log_counts, "scale": 2.5, "least": 0, "is_whole": True}
_LOGITS: dict[str, Any] = {"working": _logit_ranks, "scale": 5.0, "is_whole": True}
FAMILIES = {
    "gaussian": Family(lambda eta, _, sd: dist.Normal(eta, sd), _as_they_are, ("noise_sd",), 1.0),
    "lognormal": Family(
        lambda eta, _, sd: dist.LogNormal(eta, sd),
        lambda values: _as_they_are(np.log(values)),
        ("noise_sd",),
        least=np.finfo(float).tiny,
    ),
    "censored": Family(
        lambda eta, bounds, sd: CensoredNormal(eta, sd, *bounds), _as_they_are, ("noise_sd",)
    ),
    "bernoulli": Family(lambda eta, _: dist.BernoulliLogits(eta), least=0, most=1, **_LOGITS),
    "ordinal": Family(_graded, sites=("cut_gap",), **_LOGITS),
    "poisson": Family(lambda eta, _: dist.Poisson(jnp.exp(eta)), **_COUNTS),
    "negative_binomial": Family(
        lambda eta, _, extra: NegativeBinomial(jnp.exp(eta), 1 / extra),
        sites=("dispersion",),
        **_COUNTS,
    ),
    "zero_inflated": Family(
        lambda eta, _, share: dist.ZeroInflatedPoisson(share, jnp.exp(eta)),
        sites=("zero_share",),
        **_COUNTS,
    ),
}
NORMAL = ("gaussian", "lognormal")
"""Their working values are exactly normal."""
COUNTS = tuple(name for name, family in FAMILIES.items() if family.working is _log_counts)


def response(
    channels: tuple[Channels, ...], eta: Array, size: Any, sites: Mapping[str, Array]
) -> dist.Distribution:
    """The likelihood of `eta` (..., channel). `size` multiplies the site `noise_sd`."""
    parts = []
    for name, bounds, places in channels:
        own: Any = np.array(places) if len(channels) > 1 else slice(None)
        arguments = (sites[x][own] * (size if x == "noise_sd" else 1) for x in FAMILIES[name].sites)
        parts.append(FAMILIES[name].law(eta[..., own], bounds, *arguments))
    return ByChannel(parts, tuple(each.places for each in channels)) if parts[1:] else parts[0]

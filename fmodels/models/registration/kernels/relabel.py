"""Offers of another template to each curve, and the map that carries its warp over.

A warp that suits one template misplaces the peaks of any other, so a label cannot move alone. Each
template is marked with ticks at equal shares of its arc length. Templates of like shape have like
features at the same tick, whatever their phase, so a warp is carried over tick to tick. The ticks
depend on the templates alone, so carrying a warp back undoes the map.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions as dist

from fmodels.models.registration import warping
from samplers import Target, Unsupported, Values, random
from samplers.supports import unwrap

_TICKS = np.linspace(0, 1, 25)
_FINE = np.linspace(0, 1, 65)
_REFINEMENT = 2
_STAY_WEIGHT = 0.5
_NEAR = 30.0


class Offer(NamedTuple):
    """For each curve: the `label` offered, which is often its own, and how to get there.

    The trajectory runs in the time of one of the two templates. `before` and `after` are the
    broken lines that carry the warp there and onward, and `first` and `last` the two templates as
    polynomials in that time. `log_ratio` is that of the offer back to the offer made.
    """

    label: Array
    log_ratio: Array
    before: tuple[Array, Array]
    after: tuple[Array, Array]
    first: Array
    last: Array


def make_offer(uniform: Array, target: Target, values: Values) -> Offer:
    """`uniform` is (2, curve), and one more column for what all curves share."""
    label = values["label"]
    polynomials = warping.polynomials(target.args[1].pieces, values["cluster_coef"])
    # Often close to pure arc length, but now and then close to plain time.
    ticks = _ticks(polynomials, flatness=0.05 * 400 ** (uniform[0, -1] ** 2))
    distance = _distance(polynomials, ticks, target.value("noise_var", values))
    affinity, log_weights = -2 * jnp.log1p(distance / _NEAR), label_log_prior(target, values)

    def offers(source: Array) -> Array:
        staying = source[:, None] == jnp.arange(len(ticks))
        logits = jnp.where(staying, np.log(_STAY_WEIGHT), log_weights + affinity[source])
        return jax.nn.log_softmax(logits)

    other = random.categorical_at(uniform[0, :-1], offers(label))
    log_ratio = pick(offers(other), label) - pick(offers(label), other)
    host = jnp.where(uniform[1, :-1] < 0.5, label, other)
    first, last = _in_time_of(polynomials, ticks, host, jnp.stack([label, other]))
    return Offer(
        other, log_ratio, (ticks[label], ticks[host]), (ticks[host], ticks[other]), first, last
    )


def pick(table: Array, column: Array) -> Array:
    return jnp.take_along_axis(table, column[:, None], axis=1)[:, 0]


def label_log_prior(target: Target, values: Values) -> Array:
    """(curve, cluster)"""
    prior = unwrap(target.distribution("label", values))
    if not isinstance(prior, dist.CategoricalProbs | dist.CategoricalLogits):
        raise Unsupported("the prior of 'label' is not categorical")
    shape = (len(values["label"]), len(values["cluster_coef"]))
    return jnp.broadcast_to(jnp.log(prior.probs), shape)


def _passed(nodes: Array, at: np.ndarray) -> Array:
    """How much of each piece between `nodes` (row, node) lies before `at`: (row, at, piece)."""
    return jnp.clip((at[:, None] - nodes[:, None, :-1]) / jnp.diff(nodes)[:, None], 0, 1)


def _ticks(polynomials: Array, flatness: Array) -> Array:
    """The times (cluster, tick); `flatness` weighs time against height in the arc length."""
    heights = warping.evaluate(polynomials, jnp.asarray(_FINE))
    rise = (jnp.diff(heights, axis=1) ** 2).sum(-1) + 1e-12
    length = jnp.cumsum(jnp.sqrt(rise + flatness**2 * rise.mean(1, keepdims=True)), axis=1)
    shares = jnp.pad(length / length[:, -1:], ((0, 0), (1, 0)))
    return _passed(shares, _TICKS).mean(-1).at[:, -1].set(1.0)


def _distance(polynomials: Array, ticks: Array, noise_var: Array) -> Array:
    """The mean squared gap at the ticks, in noise variances, of templates matched in size."""
    heights = warping.evaluate(polynomials, ticks)
    heights -= heights.mean(1, keepdims=True)
    sd = heights.std(1)
    return (2 * (sd[:, None] * sd - (heights[:, None] * heights).mean(2)) / noise_var).sum(-1)


def _in_time_of(polynomials: Array, ticks: Array, host: Array, guests: Array) -> Array:
    """The templates `guests` (2, curve), interpolated in the time of `host`; exact if the same."""
    powers, intervals = polynomials.shape[1], polynomials.shape[2] * _REFINEMENT
    offsets = np.linspace(0, 1, powers)
    nodes = (offsets[:, None] + np.arange(intervals)) / intervals
    times = jnp.einsum("hup,gp->hgu", _passed(ticks, nodes.ravel()), jnp.diff(ticks))
    heights = warping.evaluate(polynomials[guests], times[host, guests])
    interpolate = np.linalg.inv(np.vander(offsets, increasing=True))
    return jnp.einsum(
        "po,gnoid->gnpid", interpolate, heights.reshape(*guests.shape, *nodes.shape, -1)
    )

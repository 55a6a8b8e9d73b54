"""From the predictor to the scale of the response."""

from typing import Any

import jax
import numpy as np
from jax import Array

from fmodels.figures import evenly
from fmodels.models.trajectory_mixture.families import Channels, response
from samplers.compiling import evaluate

_NODES = 31
_AVERAGED_CURVES = 200


def mean_response(
    fit: Any, eta: np.ndarray, samples: np.ndarray, sd: Any = None, size: Any = None
) -> np.ndarray:
    """For `eta` (sample, ..., channel); or over a normal scatter of this `sd` about it."""
    channels = fit._terms.channels
    if all(each.family == "gaussian" for each in channels):
        return eta
    sites = {name: fit._draws(name, samples) for name in fit._constants.family_sites}
    return evaluate(_means, channels, eta, sd, size, sites, quick=True)


def _means(channels: tuple[Channels, ...], *arrays: Any) -> Array:
    def once(inputs: tuple[Any, ...]) -> Array:
        eta, sd, size, sites = inputs
        if sd is None:
            return response(channels, eta, 1.0 if size is None else size, sites).mean
        nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
        each = jax.vmap(lambda node: response(channels, eta + node * sd, 1.0, sites).mean)(nodes)
        return jax.numpy.tensordot(weights / weights.sum(), each, 1)

    return jax.lax.map(once, arrays)


def adjuster_moments(fit: Any, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over the fitted curves: the mean (point, term) and covariance of the terms of `adjust`."""
    curves = fit.curves.select(fit.curves.ids[evenly(len(fit.curves), _AVERAGED_CURVES)])
    terms = fit._terms.adjustment(curves, np.tile(time, (len(curves), 1))).swapaxes(0, 1)
    errors = terms - terms.mean(1, keepdims=True)
    return terms.mean(1), errors.mT @ errors / len(curves)


def slot_means(fit: Any, samples: np.ndarray, time: np.ndarray) -> np.ndarray:
    """(sample, slot, point, channel): the mean over a part's subjects, for one unit of exposure.

    All parts get the covariates of all the fitted curves, whose effect is taken to be normal.
    """
    terms, own = fit._terms, fit._terms.own(time)
    eta = terms.centre + terms.shared(time) @ fit._draws("cluster_mean", samples).mT
    variance = np.einsum("ti,scij,tj->stc", own, fit._effect_cov(samples), own, optimize=True)
    if terms.adjustment:
        (mean, cov), coef = adjuster_moments(fit, time), fit._adjust_coef(samples)
        eta += (mean @ coef.mT)[:, None]
        variance += np.einsum("sci,tij,scj->stc", coef, cov, coef, optimize=True)
    return mean_response(fit, eta, samples, np.sqrt(variance.clip(0)))

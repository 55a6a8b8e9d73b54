"""What is kept of each sweep."""

import jax.numpy as jnp
from jax import Array

from fmodels.models.membership.kernels.scores import log_score_conditionals
from samplers import Target, Values
from samplers.sweep import Record, record_draw
from samplers.target import sum_within_lanes


def record(target: Target, values: Values) -> Record:
    """A draw, each curve's likelihood without its scores, and the priors' moments.

    Dividing the joint density of a curve and its scores by their Gaussian conditional integrates
    them out. After an edit that leaves that conditional only approximate, the reciprocal is still
    unbiased for the reciprocal of the integral, which is what CPO and LOO average.
    """
    found = record_draw(target, values)
    found["stats"] |= _prior_moments(target, values)
    if not target.is_latent("score") or "value" not in found["log_likelihood"]:
        return found
    try:
        prior = sum_within_lanes(target.terms(values, ["score"])["score"])
        conditional = log_score_conditionals(target.with_heat(1.0), values)
    except (KeyError, NotImplementedError, TypeError, ValueError):
        return found
    curves = sum_within_lanes(found["log_likelihood"]["value"]) + prior - conditional
    curves = jnp.where(jnp.isfinite(curves), curves, found["log_likelihood"]["value"])
    curves = target.where_present(curves)
    found["log_likelihood"]["value"], found["stats"]["log_likelihood"] = curves, curves.sum()
    return found


def _prior_moments(target: Target, values: Values) -> dict[str, Array]:
    """What summaries and predictions need to know of a new curve, whatever the priors are."""
    score_mean, score_var = _moments(target, values, "score")
    mean, variance = _moments(target, values, "membership")
    total = (mean * (1 - mean)).sum() / jnp.maximum(variance.sum(), 1e-12) - 1
    return {
        "score_prior_mean": score_mean,
        "score_prior_sd": jnp.sqrt(score_var),
        "membership_prior_concentration": jnp.clip(total, 1e-3, 1e6) * jnp.maximum(mean, 1e-6),
    }


def _moments(target: Target, values: Values, site: str) -> tuple[Array, Array]:
    """A site's prior mean and variance over the curves; if it states none, those of its draw."""
    value = target.value(site, values)
    mean, variance = value, jnp.zeros_like(value)
    if target.is_latent(site):
        prior = target.distribution(site, values)
        try:
            stated = jnp.isfinite(prior.variance)
            mean = jnp.where(stated, prior.mean, mean)
            variance = jnp.where(stated, prior.variance, 0)
        except NotImplementedError:
            pass
    return mean.mean(0), variance.mean(0) + mean.var(0)

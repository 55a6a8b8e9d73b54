"""The likelihood as a regression: a curve's spline coefficients are linear in each site.

Everything here works on `data.rotated`, so its cost does not grow with the points of a curve.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from fmodels.models.membership.inputs import MEAN_SITES, MembershipData, coefficient_sites
from samplers import Target, Values, linalg


def data_of(target: Target) -> MembershipData:
    return target.args[0]


def rotate(data: MembershipData, coefficients: Array) -> Array:
    """Rows of spline coefficients (curve, row, basis) in the coordinates of `data.rotated`."""
    return coefficients @ data.root.mT


def precision(target: Target, values: Values) -> Array:
    """The precision of one observation under the heated likelihood: (1, 1, 1), or by curve."""
    return (target.heat / target.value("noise_var", values)).reshape(-1, 1, 1)


def stacked(target: Target, values: Values, sites: tuple[str, ...]) -> Array:
    """The coefficients of `sites` side by side: (feature, regressor, basis)."""
    parts = [target.value(site, values) for site in sites]
    return jnp.concatenate([part.reshape(len(part), -1, part.shape[-1]) for part in parts], axis=1)


def unstacked(values: Values, sites: tuple[str, ...], coefficients: Array) -> Values:
    """`values` with `sites` read back from their stacked coefficients."""
    moved, first = dict(values), 0
    for site in sites:
        rows = values[site][0].size // coefficients.shape[-1]
        moved[site] = coefficients[:, first : first + rows].reshape(values[site].shape)
        first += rows
    return moved


def regressors(target: Target, values: Values, sites: tuple[str, ...]) -> Array:
    """What multiplies each of one feature's stacked coefficients: (curve, regressor)."""
    data, score = data_of(target), target.value("score", values)
    columns = {
        "mean_coef": jnp.ones((len(score), 1)),
        "effect_coef": data.covariates,
        "eigen_coef": score,
        "eigen_effect_coef": row_products(data.covariance_covariates, score),
    }
    return jnp.concatenate([columns[site] for site in sites], axis=1)


def design(target: Target, values: Values, sites: tuple[str, ...]) -> Array:
    """The same for all features: (curve, feature x regressor)."""
    membership = target.where_present(target.value("membership", values))
    return row_products(membership, regressors(target, values, sites))


def row_products(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def residuals(target: Target, values: Values) -> Array:
    data = data_of(target)
    sites = coefficient_sites(data)
    coefficients = stacked(target, values, sites).reshape(-1, data.root.shape[-1])
    fitted = design(target, values, sites) @ coefficients
    return data.rotated - rotate(data, fitted[:, None])[:, 0]


class Blends(NamedTuple):
    """Each curve's mean and pseudo-eigenfunctions, for standard normal scores.

    `loadings` is (curve, eigen, basis) and `mean` is (curve, basis). Both are rotated.
    """

    loadings: Array
    mean: Array


def score_prior(target: Target, values: Values) -> tuple[Array, Array]:
    """The mean and the standard deviation of every score."""
    prior = target.distribution("score", values)
    return prior.mean, jnp.sqrt(prior.variance)


def blend(target: Target, values: Values, membership: Array) -> Blends:
    """The features weighted by `membership`, which need not lie in the simplex."""
    data, membership = data_of(target), target.where_present(membership)
    sites = coefficient_sites(data)
    centre, spread = score_prior(target, values)

    def weighted(sites: tuple[str, ...], covariates: Array) -> Array:
        weights = row_products(membership, jnp.pad(covariates, ((0, 0), (1, 0)), constant_values=1))
        rows = weights @ stacked(target, values, sites).reshape(weights.shape[1], -1)
        return rotate(data, rows.reshape(len(rows), -1, data.root.shape[-1]))

    mean = weighted(tuple(site for site in sites if site in MEAN_SITES), data.covariates)
    loadings = weighted(
        tuple(site for site in sites if site not in MEAN_SITES), data.covariance_covariates
    )
    return Blends(spread[..., None] * loadings, mean[:, 0] + (centre[..., None] * loadings).sum(1))


class ScorePosterior(NamedTuple):
    """The conditional of the standardised scores, and what is left of each curve without them.

    Their precision is `factor @ factor.T` and their mean solves `factor.T @ mean = whitened`.
    `loadings` and `residuals` are in units of the heated noise.
    """

    factor: Array
    whitened: Array
    loadings: Array
    residuals: Array


def score_posterior(target: Target, values: Values) -> ScorePosterior:
    blends = blend(target, values, target.value("membership", values))
    scale = jnp.sqrt(precision(target, values))
    loadings, left = scale * blends.loadings, scale[:, 0] * (data_of(target).rotated - blends.mean)
    factor = linalg.cholesky(inner_products(loadings, loadings) + jnp.eye(loadings.shape[1]))
    whitened = linalg.solve_vector(factor, (loadings * left[:, None]).sum(-1))
    return ScorePosterior(factor, whitened, loadings, left)


def scores_at(target: Target, values: Values, posterior: ScorePosterior, noise: Array) -> Array:
    """Scores that follow their conditional if `noise` is standard normal."""
    centre, spread = score_prior(target, values)
    return centre + spread * linalg.solve_vector(posterior.factor, posterior.whitened + noise, True)


def score_noise(target: Target, values: Values, posterior: ScorePosterior) -> Array:
    """The inverse of `scores_at`, at the current scores."""
    centre, spread = score_prior(target, values)
    standard = (target.value("score", values) - centre) / spread
    return (posterior.factor * standard[..., None]).sum(1) - posterior.whitened


def inner_products(left: Array, right: Array) -> Array:
    """`left @ right.mT`, in a form that the CPU fuses: its batched product is slow when tiny."""
    return (left[:, :, None] * right[:, None, :]).sum(-1)

"""Moves of one curve at a time, made with its scale and shift integrated out.

The integral uses Gaussians with the priors' moments. After a move, scale and shift are redrawn,
and a prior that is not Gaussian enters through one more accept step.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fmodels.models.registration.kernels import priors
from fmodels.models.registration.kernels.priors import AMPLITUDES, Normals
from fmodels.models.registration.warping import spline, warp_time
from samplers.kernel import Kernel, metropolis
from samplers.target import Target, Values


class AmplitudeFit(NamedTuple):
    """The Gaussian conditional of (scale, shift), in prior sds from the prior mean.

    Its precision has the Cholesky factor [[first, 0], [cross, second]], and `pull` is that
    factor's transpose times its mean.
    """

    log_marginal: Array
    first: Array
    cross: Array
    second: Array
    pull: Array

    def draw(self, key: Array) -> Array:
        whitened = self.pull + jax.random.normal(key, self.pull.shape)
        shift = whitened[1] / self.second
        return jnp.stack([(whitened[0] - self.cross * shift) / self.first, shift])

    def log_conditional(self, at: Array) -> Array:
        whitened = jnp.stack([self.first * at[0] + self.cross * at[1], self.second * at[1]])
        return jnp.log(self.first * self.second) - 0.5 * ((whitened - self.pull) ** 2).sum(0)


def fit_amplitude(shape: Array, value: Array, precision: Array, prior: Normals) -> AmplitudeFit:
    """Regress `value` (..., point, channel) on `shape` and a constant, channel by channel."""
    mean, sd = prior
    residual = value - mean[0][..., None, :] * shape - mean[1][..., None, :]

    def total(term: Array | float) -> Array:
        return (precision * term).sum(-2)

    first = jnp.sqrt(1 + sd[0] ** 2 * total(shape**2))
    cross = sd[0] * sd[1] * total(shape) / first
    second = jnp.sqrt(1 + sd[1] ** 2 * total(1.0) - cross**2)
    on_scale = sd[0] * total(shape * residual) / first
    on_shift = (sd[1] * total(residual) - cross * on_scale) / second
    log_marginal = 0.5 * (on_scale**2 + on_shift**2 - total(residual**2)) - jnp.log(first * second)
    return AmplitudeFit(log_marginal, first, cross, second, jnp.stack([on_scale, on_shift]))


def fit_curves(target: Target, values: Values, prior: Normals) -> AmplitudeFit:
    data, settings = target.args
    time = warp_time(values["warp"], data.time)
    shape = spline(settings.pieces, values["cluster_coef"][values["label"]], time)
    return fit_amplitude(shape, data.values, priors.precision_of_points(target, values), prior)


@dataclass(frozen=True)
class CurveMove(Kernel):
    """A move of `moved` and of `amplitudes`, those of scale and shift that are sampled."""

    amplitudes: tuple[str, ...]
    gaussian: bool = True
    """Whether their priors are Gaussian, so that the last accept step can be left out."""

    reversible = True

    @property
    def moved(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def sites(self) -> tuple[str, ...]:
        return (*self.moved, *self.amplitudes)

    def log_prior_of_moved(self, target: Target, values: Values) -> Array:
        concentration = priors.concentration(target, "warp", values)
        return priors.log_dirichlet(concentration, values["warp"])

    def lane_log_density(self, target: Target, values: Values) -> Array:
        priors.require_unrelated(target, self.sites, self.sites)
        prior = priors.amplitude_normals(target, values)
        fit = fit_curves(target, values, prior)
        conditional = fit.log_conditional(_standardized(target, values, prior))
        lanes = (fit.log_marginal + conditional).sum(1) + self.log_prior_of_moved(target, values)
        return lanes + self._excess(target, values, prior)

    def log_density(self, target: Target, values: Values) -> Array:
        return self.lane_log_density(target, values).sum()

    def redraw(
        self,
        key: Array,
        target: Target,
        before: Values,
        after: Values,
        prior: Normals,
        fit: AmplitudeFit,
    ) -> Values:
        """Finish the move from `before` to `after`, whose conditional is `fit`."""
        draw_key, accept_key = jax.random.split(key)
        drawn = dict(zip(AMPLITUDES, prior.mean + prior.sd * fit.draw(draw_key), strict=True))
        after = after | {site: drawn[site] for site in self.amplitudes}
        if self.gaussian:
            return after
        log_ratio = self._excess(target, after, prior) - self._excess(target, before, prior)
        new, old = ({site: state[site] for site in self.sites} for state in (after, before))
        return before | metropolis(accept_key, log_ratio, new, old)[0]

    def _excess(self, target: Target, values: Values, prior: Normals) -> Array | float:
        """Each curve's log prior of scale and shift, less that of the Gaussians."""
        if self.gaussian:
            return 0.0
        excess = 0.5 * (_standardized(target, values, prior) ** 2).sum(0)
        for site in self.amplitudes:
            excess += priors.log_prior(target.distribution(site, values), values[site])
        return excess.sum(1)


def current_amplitude(target: Target, values: Values) -> Array:
    return jnp.stack([target.value(site, values) for site in AMPLITUDES])


def _standardized(target: Target, values: Values, prior: Normals) -> Array:
    return (current_amplitude(target, values) - prior.mean) / jnp.where(prior.sd > 0, prior.sd, 1.0)

"""A chain's start: too many templates, seeded far apart, refined and then pruned.

Restarts at the right number of clusters often end with one shape twice and two shapes merged.
Starting with too many and dropping the least needed avoids that.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np

from fmodels.models.registration.alignment import Aligner, Amplitude, WarpGrid, take, warp_times
from fmodels.models.registration.grid_fit import Found, TemplatePrior, Templates, assign
from fmodels.models.registration.inputs import Constants
from fmodels.models.registration.kernels import priors
from fmodels.models.registration.settings import RegistrationSettings
from fmodels.settings import Problem
from samplers import Target, Unsupported, Values
from samplers.compiling import evaluate
from samplers.search import Search
from samplers.supports import bounds

_GUESSES = {"scale": 1.0, "shift": 0.0, "scale_var": 0.01, "shift_var": 0.25, "noise_var": 0.5}
_GRIDS = ((8, 40), (20, 80))
_FIXED_WARP_CONCENTRATION = 1e4


class TemplateSearch(Search[Templates]):
    """It prunes on a coarse grid, which is quick, and then on a fine one.

    Steps that are too coarse leave a misfit, which spare templates would be kept to absorb.
    """

    most_units = 200

    def __init__(self, problem: Problem[RegistrationSettings], target: Target) -> None:
        self.panel, self.settings, self.target = problem.panel, problem.settings, target
        self.n_units, given = len(problem.curves), problem.settings
        # With fixed labels, each cluster is searched by itself.
        self.counts = (1, 1) if "label" in target.fixed else (given.n_clusters or 1, given._n_slots)
        self.most_rounds = self.most_units + 1

    def rough(self, rng: np.random.Generator) -> dict[str, Any]:
        return dict(_GUESSES)

    def seed(self, rows: np.ndarray, rng: np.random.Generator) -> Templates:
        templates = Templates(rng, take(self.panel, rows), self._aligners[0], self._priors[2])
        templates.seed(min(max(self.counts[1], 2 * self.counts[0] + 4), len(rows)))
        templates.refine()
        return templates

    def revise(self, templates: Templates, rng: np.random.Generator) -> tuple[Templates, bool]:
        if fewer := templates.pruned(*self.counts):
            return fewer, True
        if was_coarse := templates.aligner is self._aligners[0]:
            templates.aligner = self._aligners[1]
            templates.refine()
        return templates, was_coarse

    def finish(self, templates: Templates, rows: np.ndarray, rng: np.random.Generator) -> Any:
        amplitude = templates.aligner.first_amplitude(self.panel, templates.coef)
        amplitude[:, rows] = templates.amplitude
        return self._values(rng, templates.coef, amplitude=amplitude)

    def __call__(self, rng: np.random.Generator) -> Any:
        fixed, shape = self.target.fixed, (self.settings._n_slots, *self._priors[2].mean.shape)
        if "cluster_coef" in fixed and self.target.structure["cluster_coef"].shape == shape:
            return self._values(rng, np.broadcast_to(fixed["cluster_coef"], shape))
        if "label" not in fixed:
            return super().__call__(rng)
        label, coef = np.broadcast_to(fixed["label"], self.n_units).astype(int), np.zeros(shape)
        for cluster in np.unique(label):
            coef[cluster] = self.best(np.flatnonzero(label == cluster), rng)[0].coef[0]
        return self._values(rng, coef, known_label=label)

    def _values(self, rng: np.random.Generator, coef: np.ndarray, **known: Any) -> dict[str, Any]:
        found = assign(rng, self.panel, self._aligners[1], coef, **known)
        slots, steps = self.settings._n_slots, self.settings.warp_steps
        # The grid allows steps of length zero, which the model does not.
        warp = np.diff(warp_times(found.knots, np.linspace(0, 1, steps + 1))) + 0.03 / steps
        found = _within_bounds(found, *self._stated.get("shift_bounds", (-np.inf, np.inf)))
        spread = ((found.amplitude - self._priors[1].mean) ** 2).mean(0)
        return {
            "label": found.label,
            "weights": rng.dirichlet(np.bincount(found.label, minlength=slots) + 0.05) + 1e-12,
            "cluster_coef": np.pad(found.coef, ((0, slots - len(found.coef)), (0, 0), (0, 0))),
            "warp": warp / warp.sum(1, keepdims=True),
            "scale": found.amplitude[..., 0],
            "shift": found.amplitude[..., 1],
            "scale_var": spread[:, 0] + 1e-3,
            "shift_var": spread[:, 1] + 1e-2,
            "noise_var": found.noise_var,
        }

    @cached_property
    def _aligners(self) -> list[Aligner]:
        (concentration, amplitude, _), splines = self._priors, self.settings._splines
        return [Aligner(WarpGrid(concentration, *grid), splines, amplitude) for grid in _GRIDS]

    @cached_property
    def _stated(self) -> dict[str, np.ndarray]:
        return dict(evaluate(_read_priors, None, self.target, quick=True))

    @cached_property
    def _priors(self) -> tuple[np.ndarray, Amplitude, TemplatePrior]:
        """The target's priors, averaged over curves and clusters; the stock ones if unreadable."""
        n_channels, constants = self.panel.values.shape[-1], Constants.of(self.settings)
        read = self._stated
        precision = np.linalg.inv(constants.coef_scale_tril @ constants.coef_scale_tril.T)
        stock = {
            "warp": constants.warp_concentration,
            "amplitude_mean": np.tile([_GUESSES["scale"], _GUESSES["shift"]], (n_channels, 1)),
            "amplitude_var": np.tile(
                [_GUESSES["scale_var"], _GUESSES["shift_var"]], (n_channels, 1)
            ),
            "coef_mean": np.zeros((n_channels, len(precision))),
            "coef_precision": np.tile(precision, (n_channels, 1, 1)),
        }
        warp, *parts = (
            read[name] if name in read and _is_like(read[name], default) else default
            for name, default in stock.items()
        )
        return warp, Amplitude(*parts[:2]), TemplatePrior(*parts[2:])


def _within_bounds(found: Found, low: float, high: float) -> Found:
    """Raise or lower each template until its curves' shifts are inside their prior's bounds.

    A shift outside them would start at random, and its curve would leave for a cluster of its own.
    """
    if not np.isfinite(high - low):
        return found
    coef, amplitude, margin = found.coef.copy(), found.amplitude.copy(), 1e-3 * (high - low)
    for cluster in np.unique(found.label):
        own = found.label == cluster
        scale, shift = np.moveaxis(amplitude[own], -1, 0)
        rise = np.maximum(shift.max(0) - high, 0) + np.minimum(shift.min(0) - low, 0)
        coef[cluster] += rise[:, None]
        amplitude[own, :, 1] = np.clip(shift - scale * rise, low + margin, high - margin)
    return found._replace(coef=coef, amplitude=amplitude)


def _is_like(found: np.ndarray, default: np.ndarray) -> bool:
    return found.shape == default.shape and bool(np.isfinite(found).all())


def _read_priors(_: None, target: Target) -> Values:
    values = {
        site: jnp.full(like.shape, target.fixed.get(site, _GUESSES.get(site, 1)), like.dtype)
        for site, like in target.structure.abstract_values().items()
    }
    found = {}
    unreadable = (Unsupported, KeyError, ValueError)
    with suppress(*unreadable):
        if target.is_latent("warp"):
            found["warp"] = priors.concentration(target, "warp", values).mean(0)
        else:
            found["warp"] = _FIXED_WARP_CONCENTRATION * target.value("warp", values).mean(0)
    with suppress(*unreadable):
        mean, sd = priors.amplitude_normals(target, values)
        found |= {"amplitude_mean": mean.mean(1).T, "amplitude_var": (sd**2).mean(1).T}
    with suppress(*unreadable):
        if target.is_latent("shift"):
            low, high = bounds(target.distribution("shift", values).support)
            found["shift_bounds"] = jnp.stack([jnp.min(low), jnp.max(high)])
    with suppress(*unreadable):
        mean, precision = priors.template_normal(target, values)
        found |= {"coef_mean": mean.mean(0), "coef_precision": precision.mean(0)}
    return found

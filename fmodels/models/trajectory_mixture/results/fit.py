"""The fit of a `TrajectoryMixture`."""

from functools import cached_property

import numpy as np
import xarray as xr
from scipy.special import logsumexp, softmax

from fmodels.components import Components
from fmodels.components.joining import signed
from fmodels.data import Curves
from fmodels.data.basis import NodeSplines
from fmodels.data.scaling import Panel
from fmodels.figures import evenly
from fmodels.models.latent_mixture.results import LatentFit
from fmodels.models.latent_mixture.results.score_fit import DIAGNOSED_CURVES
from fmodels.models.trajectory_mixture.families import FAMILIES
from fmodels.models.trajectory_mixture.inputs import (
    Constants,
    Terms,
    TrajectoryData,
    constants_of,
    fitted_data,
    terms_of,
)
from fmodels.models.trajectory_mixture.results.effects import coefficients
from fmodels.models.trajectory_mixture.results.means import (
    adjuster_moments,
    mean_response,
    slot_means,
)
from fmodels.models.trajectory_mixture.results.normal import NewNormal
from fmodels.models.trajectory_mixture.results.parts import TrajectoryParts
from fmodels.results.custom import kept_slot_curves, slot_curves
from fmodels.results.effects import Coefficients
from fmodels.results.labelling import Labelling
from fmodels.results.prediction import PredictiveDraws

_DRAWS = 1000
_NODES = np.linspace(0, 1, 25)
_SCORES = 3
_LEAST_SHOWN = 0.1
"""Of the median exposure. A rate from less is too wild to draw."""


class TrajectoryFit(LatentFit):
    """The fit of a `TrajectoryMixture`. A cluster's curve is the mean response of its subjects."""

    _parts = (TrajectoryParts,)
    _if_not_white = "Give each curve more terms with random=, or raise n_basis."

    @cached_property
    def scores(self) -> xr.DataArray:
        """The leading principal components of the fitted curves. They serve only to show them."""
        scores = self._principal[0]
        coords = {"curve": self.curves.ids, "component": np.arange(scores.shape[1])}
        return xr.DataArray(scores, coords, tuple(coords), name="score")

    @cached_property
    def _principal(self) -> tuple[np.ndarray, Components]:
        samples, count = self._spread(100), len(self.curves)
        mean, effect = (part.mean(0) for part in self._coefficients(np.arange(count), samples))
        curves = self._terms.centre + self._at_nodes(mean, effect)
        if "mean" not in self._changed:
            curves = mean_response(self, curves[None], samples[:1])[0]
        centre = curves.mean(0)
        errors = (curves - centre).reshape(count, -1)
        axes = signed(np.linalg.svd(errors, full_matrices=False)[2][:_SCORES].T)
        sd = (np.linalg.norm(errors @ axes, axis=0) / count**0.5).clip(1e-12)
        loadings, noise_var = (axes * sd).reshape(*centre.shape, -1), np.ones(centre.shape[1])
        components = Components(NodeSplines(_NODES, None), centre, loadings, noise_var, 1.0)
        return errors @ axes / sd, components

    @cached_property
    def _components(self) -> Components:
        return self._principal[1]

    @property
    def _axes(self) -> np.ndarray:
        return np.eye(self.scores.shape[1])[None]

    @cached_property
    def _terms(self) -> Terms:
        return terms_of(self._problem)

    @cached_property
    def _data(self) -> TrajectoryData:
        return fitted_data(self._problem)

    @cached_property
    def _constants(self) -> Constants:
        return constants_of(self._problem)

    def _coefficients(self, rows: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(sample, row, channel, term): of each curve's trajectory, and of all its effects."""
        slots = self._slots(samples)[:, rows, None, None]
        mean = np.take_along_axis(self._draws("cluster_mean", samples), slots, axis=1)
        each = [self._draws(x, samples, rows) for x in ("effect", "subject_effect") if self._has(x)]
        return mean, sum(each, np.zeros((*mean.shape[:3], 1)))

    def _adjust_coef(self, samples: np.ndarray) -> np.ndarray:
        if self._terms.adjustment:
            return self._draws("adjust_coef", samples)
        return np.zeros((len(samples), self.curves.n_channels, 0))

    def _effect_cov(self, samples: np.ndarray) -> np.ndarray:
        """(sample, channel, term, term): of a new subject's curve."""
        roots = [self._draws(x, samples) for x in ("effect_root", "subject_root") if self._has(x)]
        return sum((root @ root.mT for root in roots), 1e-24 * np.eye(roots[0].shape[-1]))

    def _at_nodes(self, mean: np.ndarray, effect: np.ndarray) -> np.ndarray:
        nodes = np.interp(_NODES, (0, 1), np.quantile(self._data.time[self._visited], (0, 1)))
        return self._terms.shared(nodes) @ mean.mT + self._terms.own(nodes) @ effect.mT

    @property
    def _visited(self) -> np.ndarray:
        return self._data.observed.any(2)

    def _smooth_curves(self, samples: np.ndarray) -> np.ndarray:
        curves = self._at_nodes(*self._coefficients(np.arange(len(self.curves)), samples))
        return (curves / self._terms.scale).reshape(*curves.shape[:2], -1)

    def _curve_draws(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        (mean, effect), data = self._coefficients(rows, samples), self._data
        basis, own = (x[rows] if len(x) > 1 else x for x in (data.basis, data.own_basis))
        eta = data.offset[rows] + basis @ mean.mT + own @ effect.mT
        if data.adjusters is not None:
            eta += data.adjusters[rows] @ self._adjust_coef(samples)[:, None].mT
        has_spread = self._has("spread") and self._chains("spread").ndim == 3
        size = self._draws("spread", samples, rows)[..., None, None] ** 0.5 if has_spread else None
        return mean_response(self, eta, samples, size=size)

    def _part_shares(self, estimate: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """(sample, cluster, slot): where the subjects of each cluster of `estimate` are."""
        held = Labelling(self).held(samples, self._chains("cluster_mean").shape[2], estimate)
        return held / held.sum(2, keepdims=True).clip(1)

    def _cluster_draws(
        self, estimate: np.ndarray, slots: np.ndarray, samples: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        kept, shares = self._record.fitted, self._part_shares(estimate, samples)
        is_kept = kept is not None and "slot_curves" in kept
        means = kept_slot_curves(self, time) if is_kept else slot_means(self, samples, time)
        return np.einsum("ska,satc->sktc", shares[..., : means.shape[1]], means, optimize=True)

    def _kept_without_code(self) -> xr.Dataset:
        return super()._kept_without_code().assign(slot_curves=slot_curves(self))

    def _shown_values(self) -> np.ndarray:
        """Gaussian values are adjusted, and counts are rates."""
        data, terms, values = self._data, self._terms, self.curves.values
        exposure = np.exp(terms.log_exposure(self.curves))
        is_shown = exposure >= _LEAST_SHOWN * np.median(exposure[self._visited], axis=0)
        values = np.where(is_shown, values / exposure, np.nan)
        if terms.adjustment:
            time = np.linspace(data.time[self._visited].min(), data.time[self._visited].max(), 101)
            usual = [np.interp(data.time, time, x) for x in adjuster_moments(self, time)[0].T]
            shift = (data.adjusters - np.stack(usual, 2)) @ self._draws("adjust_coef").mean(0).T
            values -= shift * self._problem.scaling.scale * (np.array(terms.families) == "gaussian")
        return values

    @property
    def _has_own_noise(self) -> bool:
        return self._constants.is_normal

    def _is_coarse(self, channel: int) -> bool:
        return FAMILIES[self._terms.families[channel]].is_whole

    @property
    def _has_closed_forms(self) -> bool:
        return set(self._terms.families) == {"gaussian"} and not self._changed

    def _log_densities(
        self, curves: Curves, panel: Panel, own: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return logsumexp(NewNormal(self, curves, self._spread(_DRAWS)).logits, axis=2)

    def _predict(
        self, curves: Curves, panel: Panel, time: np.ndarray, rng: np.random.Generator
    ) -> PredictiveDraws:
        new = NewNormal(self, curves, self._spread(_DRAWS))
        assignment = self._cluster_probabilities(softmax(new.logits, axis=2), new.samples)
        return PredictiveDraws(assignment, *new.completed(time, rng))

    def _spike_heights(self, panel: Panel) -> np.ndarray:
        return np.zeros(panel.values.shape)

    def _model_findings(self) -> list[str]:
        given = self._given
        shared = f"follow {given.trajectory!r}" if given.trajectory else "are penalised splines"
        own = (
            f"effects of its own, by {given.random!r}" if given.random else "no effects of its own"
        )
        laws = []
        for family, (low, high), places in self._terms.channels:
            names = ", ".join(self.curves.channels[place] for place in places)
            span = f", from {low:g} to {high:g}" * (family in ("censored", "ordinal"))
            laws.append(family + span + f" ({names})" * (len(self._terms.channels) > 1))
        rate = f" Clusters' curves are for one unit of {given.exposure!r}." * bool(given.exposure)
        return [
            f"Family: {'; '.join(laws)}.{rate}",
            f"The trajectories {shared}, and each curve has {own}.",
        ]

    def _coefficients_of_curves(self) -> list[Coefficients]:
        return coefficients(self)

    def _invariants(self) -> dict[str, np.ndarray]:
        """For up to 500 curves: their own sites, and their trajectory at their middle time."""
        rows, found = evenly(len(self.curves), DIAGNOSED_CURVES), self._partitions.invariants()
        middle = (self._data.time * self._visited)[rows].sum(1) / self._visited[rows].sum(1)
        own, means, at_middle = (
            self._own_slots(rows),
            self._chains("cluster_mean"),
            self._terms.shared(middle),
        )
        found["cluster_mean"] = np.zeros((*own.shape[:3], means.shape[3]))
        for slot in range(means.shape[2]):
            found["cluster_mean"] += (own == slot) * (at_middle @ means[:, :, slot].mT)
        return found | self._unswitched_sites(rows)

"""The results of the two spline mixtures."""

import numpy as np
from scipy.spatial.distance import pdist

from fmodels.data import Curves
from fmodels.data.scaling import Panel
from fmodels.errors import InputError
from fmodels.models.spline_mixture.distributions import IMPROPER
from fmodels.models.spline_mixture.inputs import Constants, MixtureData
from fmodels.models.spline_mixture.results.density import log_densities
from fmodels.models.spline_mixture.results.predict import ClusterDraws, complete
from fmodels.models.spline_mixture.settings import MixtureSettingsT
from fmodels.results.clustering import ClusteringFit
from fmodels.results.prediction import PredictiveDraws
from samplers import random
from samplers.compiling import evaluate

_PREDICTIVE_DRAWS = 400


class SplineMixtureFit(ClusteringFit[MixtureSettingsT]):
    """A cluster's curve is its spline plus the mean intercept of its members."""

    _if_not_white = "Raise n_basis, or try fm.cluster, which learns how the curves vary."
    _reweighs = True

    def _curve_draws(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        total = (
            self._draws("curve_coef", samples, rows)
            + self._draws("intercept", samples, rows)[..., None]
        )
        return self.settings._splines(self._problem.panel.time[rows]) @ total.mT

    def _cluster_draws(
        self, estimate: np.ndarray, slots: np.ndarray, samples: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        coef = np.take_along_axis(self._draws("cluster_coef", samples), slots[..., None, None], 1)
        members = self._draws("label", samples)[:, None] == slots[..., None]
        level = members @ self._draws("intercept", samples) / members.sum(2, keepdims=True)
        return self.settings._splines(time) @ (coef + level[..., None]).mT

    def _invariants(self) -> dict[str, np.ndarray]:
        posterior, found = self._record.groups["posterior"], super()._invariants()
        found["curve_coef"] = self._chains("curve_coef") + self._chains("intercept")[..., None]
        if "cluster_sd" in posterior and posterior["cluster_sd"].ndim == 4:
            own = self._chains("label")[..., None]
            found["cluster_sd"] = np.take_along_axis(self._chains("cluster_sd"), own, axis=2)
        by_slot = {"label", "weights", "weight_coef", "cluster_coef", "smooth_var", "intercept"}
        for site, draws in posterior.items():
            slots = draws.shape[2:3] == (self.settings.max_clusters,) and draws.dims[2] != "curve"
            if site not in by_slot and site not in found and not slots:
                found[str(site)] = draws.to_numpy()
        return found

    def _headline(self) -> dict[str, float]:
        return super()._headline() | {"cluster_distance": self._cluster_distance}

    @property
    def _cluster_distance(self) -> float:
        """The repulsion's distance, over all pairs of clusters in use, channels and draws."""
        samples, problem = self._spread(_PREDICTIVE_DRAWS), self._problem
        basis = MixtureData.of(problem.panel, self.settings._splines).shape_basis
        shapes = self._draws("cluster_coef", samples) @ basis.T * problem.scaling.scale[:, None]
        used = map(np.unique, self._draws("label", samples))
        distances = [
            np.mean([pdist(channel) for channel in draw[slots].swapaxes(0, 1)])
            for draw, slots in zip(shapes, used, strict=True)
            if len(slots) > 1
        ]
        return float(np.mean(distances)) if distances else np.nan

    def _cautions(self) -> list[str]:
        return self._partitions.cap_cautions(self.settings.max_clusters)

    def _predict(
        self, curves: Curves, panel: Panel, time: np.ndarray, rng: np.random.Generator
    ) -> PredictiveDraws:
        samples = self._spread(_PREDICTIVE_DRAWS)
        data, draws = MixtureData.of(panel, self.settings._splines), self._clusters(samples)
        by_slot, coef, noise_sd = complete(data, draws, self._log_weights(curves, samples), rng)
        return PredictiveDraws(
            self._cluster_probabilities(by_slot, samples),
            self.settings._splines(time) @ coef.mT,
            noise_sd[:, :, None],
        )

    def _log_densities(
        self, curves: Curves, panel: Panel, own: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        given, samples = self.settings, self._spread(_PREDICTIVE_DRAWS)
        correlated, scale = given.noise == "correlated", np.array(given.noise_scale)
        if correlated and (given.noise_df or np.inf) <= len(scale) - 1:
            raise InputError(IMPROPER)
        most_sd = np.array(given.max_cluster_sd)
        return evaluate(
            log_densities,
            None,
            MixtureData.of(panel, given._splines),
            Constants(given.max_clusters, correlated, most_sd, scale, noise_df=given.noise_df),
            self._clusters(samples),
            self._log_weights_without(curves, samples, own),
            random.seed_from(rng),
        )

    def _log_weights_without(self, new: Curves, samples: np.ndarray, own: np.ndarray) -> np.ndarray:
        """`_log_weights`, each with the fitted curve that `own` names left out."""
        return self._log_weights(new, samples)

    @property
    def _noise_site(self) -> str:
        return "noise_cov" if self.settings.noise == "correlated" else "noise_var"

    def _clusters(self, samples: np.ndarray) -> ClusterDraws:
        needed = ("cluster_coef", "cluster_sd", "intercept_mean", "intercept_var", self._noise_site)
        return ClusterDraws(*(self._draws(site, samples) for site in needed))

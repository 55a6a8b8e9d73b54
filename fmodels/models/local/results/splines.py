"""The results of `LocalClustering`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from fmodels.data import Curves
from fmodels.data.scaling import Panel
from fmodels.models.local.indices import SplineIndices
from fmodels.models.local.inputs import SplineData, cell_sums, spline_data, spline_values
from fmodels.models.local.results.conditionals import spline_coefficients, spline_paths
from fmodels.models.local.results.density import Chain, spline_prior, spline_sums
from fmodels.models.local.results.fit import CONDITIONAL_DRAWS, LocalFit
from fmodels.models.local.settings import SplineSettings
from fmodels.results.prediction import PredictiveDraws

_VARIANCES = ("noise_var", "autoregression", "coef_var")


class LocalClusteringFit(LocalFit[SplineSettings]):
    """A partition for each spline. Curves coincide where they share all the splines that count."""

    _if_not_white = "Try fm.cluster_locally, in which a curve may depart from its group."
    _reweighs = True

    def functional_ari(self, truth: Any) -> pd.DataFrame:
        """As `ari`, but for each interval between knots, on the groups that coincide over it."""
        table = self._agreement(self._as_labels(truth, "truth"), self._coinciding)
        start, end = map(self._problem.user_time, self._indices.spans)
        return table.rename_axis("interval").assign(start=start, end=end)

    def _recovery(self, truth: dict[str, np.ndarray]) -> dict[str, float]:
        """The true splines may be of another degree, if they have the same knots."""
        n_intervals = len(truth["label"]) - truth.get("degree", self.settings.degree)
        if n_intervals != len(self._indices.spans[0]):
            return super()._recovery(truth)
        scores = self._agreement(truth["label"], self._coinciding)
        return super()._recovery(truth) | {
            "functional_ari": scores["ari"].mean(),
            "posterior_functional_ari": scores["posterior_ari"].mean(),
        }

    @cached_property
    def _data(self) -> SplineData:
        return spline_data(self._problem.panel, self.settings._splines)

    @property
    def _indices(self) -> SplineIndices:
        return SplineIndices(self.settings._splines)

    def _variance_draws(self) -> dict[str, np.ndarray]:
        """One number a draw; an edit that gives a site several is averaged over."""
        draws = self._site_draws(_VARIANCES, self._spread(CONDITIONAL_DRAWS))
        return {site: x.reshape(len(x), -1).mean(1) for site, x in draws.items()}

    def _coefficient_draws(self, labels: np.ndarray) -> np.ndarray:
        one_hot = labels[..., None] == np.arange(labels.max() + 1)
        rng, draws = np.random.default_rng(0), self._variance_draws()
        coef = self._for_each(spline_coefficients, rng, draws, self._data, one_hot)
        return self._problem.scaling.restore(coef[..., None])

    def _spline_values(self, coef: np.ndarray, label: np.ndarray, time: np.ndarray) -> np.ndarray:
        own = np.take_along_axis(coef, label, axis=-1).swapaxes(1, 2)
        return spline_values(self._indices.basis(time), own)[..., None]

    def _curve_draws(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        coef, label = self._draws("cluster_coef", samples), self._draws("label", samples)
        return self._spline_values(coef, label[..., rows], self._problem.panel.time[rows])

    def _predict(
        self, curves: Curves, panel: Panel, time: np.ndarray, rng: np.random.Generator
    ) -> PredictiveDraws:
        samples = self._spread(CONDITIONAL_DRAWS)
        draws = self._variance_draws() | self._site_draws(("cluster_coef",), samples)
        # The stored empty slots were drawn around the fitted curves, not the new ones.
        data = spline_data(panel, self.settings._splines)._replace(
            spare_mean=self._data.spare_mean, spare_sd=self._data.spare_sd
        )
        paths, chances = self._new_paths(spline_paths, rng, draws, data)
        noise_sd = np.sqrt(draws["noise_var"]).reshape(-1, 1, 1, 1)
        return PredictiveDraws(
            chances, self._spline_values(draws["cluster_coef"], paths, time), noise_sd
        )

    def _path_prior(self, samples: np.ndarray) -> tuple[Any, dict[str, np.ndarray], Any]:
        sites = tuple(filter(self._has, ("cluster_coef", "autoregression", "coef_var")))
        return (
            spline_prior,
            self._partition_draws(samples) | self._site_draws(sites, samples),
            self._data,
        )

    def _log_densities(
        self, curves: Curves, panel: Panel, own: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        samples, data = self._spread(CONDITIONAL_DRAWS), spline_data(panel, self.settings._splines)
        draws = self._variance_draws() | self._site_draws(("cluster_coef",), samples)
        draws |= self._partition_draws(samples)
        typical = np.take_along_axis(draws["cluster_coef"], draws["label"], axis=2)
        projection = cell_sums(
            data.basis.index, data.basis.weight * data.values[..., None], len(data.gram)
        )
        # The filter steers by the mean variance, and its paths are then weighted to each draw's.
        usual, var = draws["noise_var"].mean(), draws["noise_var"][:, None]
        chain = Chain.of(
            data.gram[None] / usual,
            projection[None] / usual,
            typical.mT.reshape(-1, 1, len(data.gram)),
        )
        weights, chains = self._over_paths(spline_sums, rng, draws, self._data, chain, own)
        rest = data.observed.sum(1) * np.log(2 * np.pi * var) + (data.values**2).sum(1) / var
        return logsumexp(weights + chains * usual / var[..., None], axis=2) - rest / 2

"""The fit of a `ModalMixture`."""

import numpy as np

from fmodels.models.latent_mixture.results import LatentFit
from fmodels.models.latent_mixture.settings import LatentSettings
from fmodels.models.modal_mixture.results.views import PooledFit


class ModalFit(PooledFit[LatentSettings], LatentFit):
    """The fit of a `ModalMixture`. A cluster's curve is the mean of its members' curves."""

    @property
    def _axes(self) -> np.ndarray:
        return self._views.axes

    @property
    def _shown_axes(self) -> np.ndarray:
        return self._axes[self._shown_view]

    def _all_scores(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        values, rng = self._problem.panel.values[rows], np.random.default_rng(rows[0])
        scores, scale = self._draws("score", samples, rows), self._noise_scale(rows, samples)
        return self._sampled.rows(rows).conditioned(
            values, self._axes, self._members(samples), scores.swapaxes(0, 1), scale, rng
        )

    def _leading_scores(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        return self._draws("score", samples, rows) @ self._axes[self._members(samples)].mT

    def _score_findings(self) -> list[str]:
        return []

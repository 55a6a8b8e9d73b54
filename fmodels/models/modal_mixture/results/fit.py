"""The fit of a `ModalMixture`."""

import numpy as np

from fmodels.models.latent_mixture.results import LatentFit
from fmodels.models.modal_mixture.results.views import PartsInViews, PooledViews
from fmodels.results.parts import from_part, value_of_part


class ModalFit(LatentFit):
    """The fit of a `ModalMixture`. A cluster's curve is the mean of its members' curves."""

    _parts = PartsInViews, PooledViews
    views, scores = value_of_part(PooledViews.views), value_of_part(PooledViews.scores)
    _axes, _shown_view = value_of_part(PooledViews.axes), value_of_part(PooledViews.shown_view)
    _all_scores = from_part(PooledViews.all_scores)
    _coefficients_of_curves = from_part(PooledViews.coefficients)

    def _model_findings(self) -> list[str]:
        return ["Family: gaussian, with heavy tails.", *PooledViews(self).score_findings()]

    def _invariants(self) -> dict[str, np.ndarray]:
        return PooledViews(self).centred(super()._invariants())

    def _cluster_draws(
        self, estimate: np.ndarray, slots: np.ndarray, samples: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        scores = PooledViews(self).cluster_scores(estimate, samples)
        return self._mean_curves(scores, time, are_resampled=True)

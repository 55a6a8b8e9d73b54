"""The fit of a `ModalMixture`."""

import numpy as np

from fmodels.models.latent_mixture.results import LatentFit
from fmodels.models.latent_mixture.settings import LatentSettings
from fmodels.models.modal_mixture.results.views import PooledFit


class ModalFit(PooledFit[LatentSettings], LatentFit):
    """The fit of a `ModalMixture`. A cluster's curve is the mean of its members' curves."""

    def _cluster_draws(
        self, estimate: np.ndarray, slots: np.ndarray, samples: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        return self._mean_curves(self._cluster_scores(estimate, samples), time)

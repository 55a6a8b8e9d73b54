"""Posterior draws with the features identified and aligned."""

from typing import Any, NamedTuple

import numpy as np

from fmodels.models.membership.inputs import with_ones
from fmodels.models.membership.simplex import enclosing_maps, matching_orders


class FeatureDraws(NamedTuple):
    """Each feature's coefficients on the model's scale, for standard normal scores.

    `mean` is (draw, feature, 1 + term, basis) and `loadings` is (draw, feature, 1 + covariance
    term, eigen, basis). `shift` is like `loadings` without its eigen axis, and belongs to the mean:
    it is zero unless the scores' prior is off centre.
    """

    mean: np.ndarray
    loadings: np.ndarray
    shift: np.ndarray

    def at(self, samples: Any) -> "FeatureDraws":
        return FeatureDraws(*(part[samples] for part in self))

    def mean_at(self, terms: np.ndarray, covariance_terms: np.ndarray) -> np.ndarray:
        """(draw, row, feature, basis), for rows of the two formulas' columns."""
        means = with_ones(terms) @ self.mean + with_ones(covariance_terms) @ self.shift
        return means.swapaxes(1, 2)

    def loadings_at(self, covariance_terms: np.ndarray) -> np.ndarray:
        """(draw, row, feature, eigen, basis)."""
        return np.einsum("rs,dksmp->drkmp", with_ones(covariance_terms), self.loadings)

    def mixed(self, matrices: np.ndarray) -> "FeatureDraws":
        """New features, each a row of `matrices` (draw, feature, feature) times the old ones."""
        return FeatureDraws(*(np.einsum("dkl,dl...->dk...", matrices, part) for part in self))


def identifying_maps(membership: np.ndarray) -> np.ndarray:
    """Matrices A (draw, feature, feature): `membership @ A` is identified, and then aligned."""
    maps = enclosing_maps(membership)
    return np.take_along_axis(maps, matching_orders(membership @ maps)[:, None], axis=2)

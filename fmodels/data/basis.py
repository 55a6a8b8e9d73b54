"""B-splines on equally spaced knots over [0, 1]."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline


@dataclass(frozen=True)
class BSplines:
    """`n_basis` splines that sum to one. Unless `clamped`, the knots run on past both ends."""

    n_basis: int
    degree: int = 3
    clamped: bool = True

    @property
    def knots(self) -> np.ndarray:
        intervals = self.n_basis - self.degree
        knots = np.arange(-self.degree, intervals + self.degree + 1) / intervals
        return np.clip(knots, 0, 1) if self.clamped else knots

    def __call__(self, time: np.ndarray) -> np.ndarray:
        """The splines at times of any shape, along a new last axis."""
        flat = np.clip(np.ravel(time), 0.0, 1.0)
        design = BSpline.design_matrix(flat, self.knots, self.degree).toarray()
        return design.reshape(*np.shape(time), self.n_basis)

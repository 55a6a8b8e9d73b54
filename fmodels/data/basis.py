"""Spline bases for time on [0, 1]."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, CubicSpline


@dataclass(frozen=True)
class BSplines:
    """Splines that sum to one, on equally spaced knots that run past the ends unless `clamped`."""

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


@dataclass(frozen=True)
class NodeSplines:
    """Cubic splines whose coefficients are their values at `nodes`.

    With a `period`, time wraps around, and the nodes lie within one period.
    """

    nodes: np.ndarray
    period: float | None = None

    def __call__(self, time: np.ndarray) -> np.ndarray:
        """The basis at times of any shape, along a new last axis."""
        return self.through(np.eye(len(self.nodes)), time)

    def through(self, values: np.ndarray, time: np.ndarray) -> np.ndarray:
        """(*time, ...): the splines through `values` (node, ...)."""
        if self.period is None:
            return CubicSpline(self.nodes, values, bc_type="natural")(time)
        nodes = np.append(self.nodes, self.nodes[0] + self.period)
        return CubicSpline(nodes, np.concatenate([values, values[:1]]), bc_type="periodic")(time)

    @property
    def distances(self) -> np.ndarray:
        """(node, node): how far apart they are; along the chord, if time is a circle."""
        apart = np.abs(self.nodes[:, None] - self.nodes)
        return apart if self.period is None else np.sin(np.pi * apart / self.period) / np.pi

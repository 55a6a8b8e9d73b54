"""The arguments of the model function."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from fmodels.data import Curves, Design
from fmodels.data.basis import BSplines
from fmodels.data.scaling import Panel
from fmodels.models.spline_mixture.settings import ProductPartitionSettings
from fmodels.settings import Problem
from samplers.padding import Rows

_STATIC = {"static": True}


class Projection(NamedTuple):
    """Sufficient statistics of each curve's channels, in the eigenvectors of their H'H.

    `rotation` (curve, channel, spline, direction) and `strength`, the eigenvalues, have length 1
    along an axis where they do not vary. `estimate` is the least-squares fit in those directions,
    and `scatter` (curve, channel, channel) holds the products of its residuals.
    """

    rotation: Any
    strength: Any
    estimate: Any
    scatter: Any

    @classmethod
    def of(cls, basis: np.ndarray, values: np.ndarray, observed: np.ndarray) -> "Projection":
        mask = _collapse(_collapse(observed, 2), 0).transpose(0, 2, 1)
        masked = basis[:, None] * mask[..., None]
        strength, rotation = np.linalg.eigh(masked.mT @ masked)
        strength = np.where(strength > 1e-12 * strength.max(-1, keepdims=True), strength, 0.0)
        return cls(rotation, strength, None, None).refit(basis, values, observed)

    def refit(self, basis: Any, values: Any, observed: Any) -> "Projection":
        """The statistics of other values on the same points. Works on NumPy and JAX arrays."""
        seen = values * observed
        rotated = ((seen.mT @ basis)[..., None, :] @ self.rotation)[..., 0, :]
        estimate = rotated * (self.strength > 0) / (self.strength + (self.strength == 0))
        residual = seen - observed * (basis @ (self.rotation @ estimate[..., None])[..., 0].mT)
        return self._replace(estimate=estimate, scatter=residual.mT @ residual)


class MixtureData(NamedTuple):
    """Standardised curves, padded to one length.

    Attributes:
        values: (curve, point, channel), zero where not `observed`.
        basis: (curve, point, spline), with one row if all curves share their times.
        shape_basis: Maps coefficients to the centred curves between which distance is taken.
        design: (curve, column) for the stick-breaking weights, or None.
        projection: Sufficient statistics, for the kernels.
        time: (curve, point), on [0, 1].
    """

    values: Any
    observed: Any
    basis: Any
    shape_basis: Any
    design: Any
    projection: Projection
    time: Any

    @classmethod
    def of(
        cls, panel: Panel, splines: BSplines, norm: float = 2, design: np.ndarray | None = None
    ) -> "MixtureData":
        basis = splines(_collapse(panel.time, 0))
        projection = Projection.of(basis, panel.values, panel.observed)
        n_points = max(int(panel.observed.any(2).sum(1).max()), 2)
        shapes = splines(np.linspace(0, 1, n_points))
        shapes = (shapes - shapes.mean(0)) / n_points ** (1 / norm)
        shapes = np.linalg.qr(shapes).R if norm == 2 else shapes
        return cls(panel.values, panel.observed, basis, shapes, design, projection, panel.time)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PartitionConstants:
    """The arguments of `ProductPartitionPrior`."""

    concentration: float
    continuous: np.ndarray
    categorical: np.ndarray
    n_levels: tuple[int, ...] = field(metadata=_STATIC)
    variance: float
    mean_variance: float
    smoothing: float

    @classmethod
    def of(
        cls, problem: Problem[ProductPartitionSettings], curves: Curves | pd.DataFrame
    ) -> "PartitionConstants":
        """For the covariates of `curves`, coded and scaled as those of the problem are."""
        given, none = problem.settings, np.zeros((len(curves), 0))
        inputs: tuple[np.ndarray, np.ndarray, tuple[int, ...]] = (none, none.astype(int), ())
        if given.formula:
            inputs = Design(given.formula, problem.curves, given.standardize).similarity_inputs(
                curves
            )
        return cls(
            given.concentration,
            *inputs,
            given.similarity_var,
            given.similarity_mean_var,
            given.similarity_concentration,
        )

    @property
    def arguments(self) -> dict[str, Any]:
        return dict(vars(self))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Constants:
    """Arrays have one entry a channel. Changing only them compiles nothing anew."""

    max_clusters: int = field(metadata=_STATIC)
    correlated: bool = field(metadata=_STATIC)
    max_cluster_sd: np.ndarray
    noise_scale: np.ndarray
    repulsion: np.ndarray | None = None
    norm: float = field(default=2.0, metadata=_STATIC)
    power: float = field(default=2.0, metadata=_STATIC)
    partition: PartitionConstants | None = None
    noise_df: float | None = field(default=None, metadata=_STATIC)


def pad(rows: Rows, data: MixtureData, settings: Constants) -> tuple[MixtureData, Constants]:
    if old := settings.partition:
        continuous, categorical = rows.copies((old.continuous, old.categorical))
        partition = replace(old, continuous=continuous, categorical=categorical)
        settings = replace(settings, partition=partition)
    by_curve = rows.copies(data._replace(shape_basis=None))
    return by_curve._replace(shape_basis=data.shape_basis), settings


def _collapse(array: np.ndarray, axis: int) -> np.ndarray:
    first = array.take([0], axis)
    return first if (array == first).all() else array

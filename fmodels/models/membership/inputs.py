"""The arguments of the model function."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from fmodels.data.basis import BSplines
from fmodels.data.scaling import Panel
from samplers.padding import Rows

MEAN_SITES = ("mean_coef", "effect_coef")


class MembershipData(NamedTuple):
    """One channel of curves, padded and masked, with a summary that the kernels use instead.

    A curve's sum of squares at spline coefficients c is `|rotated - root @ c|^2`, plus its part
    of `leftover`. When all curves have the same points, `basis` and `root` have no curve axis.
    """

    values: Any
    observed: Any
    basis: Any
    covariates: Any
    covariance_covariates: Any
    root: Any
    rotated: Any
    leftover: Any
    points: Any
    time: Any

    @classmethod
    def of(
        cls, panel: Panel, splines: BSplines, covariates: Any, covariance_covariates: Any
    ) -> "MembershipData":
        value, observed = panel.values[..., 0], panel.observed[..., 0]
        basis = splines(panel.time[0] if (panel.time == panel.time[0]).all() else panel.time)
        same = basis.ndim == 2 and (observed == observed[0]).all()
        basis = basis * (observed[0] if same else observed)[..., None]
        orthonormal, root = np.linalg.qr(basis)
        rotated = (value[:, None] @ orthonormal)[:, 0]
        leftover = np.square(value - (rotated[:, None] @ orthonormal.mT)[:, 0]).sum()
        summary = root, rotated, leftover, np.asarray(observed.sum(), float)
        return cls(value, observed, basis, covariates, covariance_covariates, *summary, panel.time)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Constants:
    n_features: int
    n_eigen: int
    level_sd: float = 5.0
    first_shrinkage_rate: float = 0.1


def pad(rows: Rows, data: MembershipData, settings: Constants) -> tuple[MembershipData, Constants]:
    """The kernels give absent curves no share of any feature, so zeros leave them no residual."""
    copied = ["values", "observed", "time", "covariates", "covariance_covariates"]
    copied += ["basis", "root"] if data.basis.ndim == 3 else []
    copies = rows.copies({name: getattr(data, name) for name in copied})
    return data._replace(rotated=rows.zeros(data.rotated), **copies), settings


def with_ones(columns: np.ndarray) -> np.ndarray:
    return np.insert(columns, 0, 1.0, axis=-1)


def coefficient_sites(data: MembershipData) -> tuple[str, ...]:
    """The sites that hold spline coefficients, in the order in which kernels stack them."""
    present = {
        "mean_coef": True,
        "effect_coef": data.covariates.shape[1],
        "eigen_coef": True,
        "eigen_effect_coef": data.covariance_covariates.shape[1],
    }
    return tuple(site for site, used in present.items() if used)

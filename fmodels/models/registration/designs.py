"""Simulated curves with known clusters and warps."""

from collections.abc import Callable

import numpy as np

from fmodels.data import Curves
from fmodels.data.basis import BSplines
from fmodels.models.registration.alignment import knots_of, warp_times
from fmodels.models.simulation import Simulation

_PAPER_SIZES = (10, 12, 11, 10, 13)
PAPER_COEF = np.array(
    [
        [2.38, 0.46, -2.18, 0.39, -2.56, 1.81],
        [0.38, -2.89, -0.65, 3.24, -1.38, 4.08],
        [0.94, 2.50, 4.06, -2.79, 0.59, -1.18],
        [-0.48, 1.35, -4.88, 2.48, -0.65, 0.31],
        [-1.12, 0.00, 0.83, 2.62, 4.48, 0.70],
    ]
)
# The height, centre and width of each shape's two bumps.
_BUMPS = np.array(
    [
        [[2.0, 0.5, 0.08], [0.0, 0.5, 0.08]],
        [[2.0, 0.3, 0.08], [2.0, 0.7, 0.08]],
        [[2.0, 0.3, 0.08], [1.0, 0.7, 0.08]],
        [[1.0, 0.3, 0.08], [2.0, 0.7, 0.08]],
    ]
)


def mild_warps(*, n_points: int = 30, noise_sd: float = 0.1, seed: int = 0) -> Simulation:
    """Section 5 of Wu and Hitchcock: 56 curves in 5 clusters, warps of 20 Dirichlet(1) steps."""
    label = np.repeat(np.arange(len(_PAPER_SIZES)), _PAPER_SIZES)

    def template(time: np.ndarray) -> np.ndarray:
        return np.einsum("ntq,nq->nt", BSplines(6, degree=4)(time), PAPER_COEF[label])

    return _simulate(template, label, np.ones(20), 1.0, n_points, noise_sd, seed)


def strong_warps(
    *, n_curves: int = 80, n_points: int = 50, noise_sd: float = 0.1, seed: int = 0
) -> Simulation:
    """Four shapes of one or two bumps, under warps of 8 Dirichlet(2) steps that hide them."""
    label = np.arange(n_curves) * len(_BUMPS) // n_curves
    height, centre, width = _BUMPS[label].T[..., None]

    def template(time: np.ndarray) -> np.ndarray:
        return (height * np.exp(-0.5 * ((time - centre) / width) ** 2)).sum(0)

    return _simulate(template, label, np.full(8, 2.0), 0.5, n_points, noise_sd, seed)


def _simulate(
    template: Callable[[np.ndarray], np.ndarray],
    label: np.ndarray,
    concentration: np.ndarray,
    largest_shift: float,
    n_points: int,
    noise_sd: float,
    seed: int,
) -> Simulation:
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, n_points)
    warp = rng.dirichlet(concentration, len(label))
    scale = rng.normal(1, 0.05, (len(label), 1))
    shift = rng.uniform(-largest_shift, largest_shift, (len(label), 1))
    mean = scale * template(warp_times(knots_of(warp), time)) + shift
    curves = Curves.from_arrays(rng.normal(mean, noise_sd), time=time)
    return Simulation(curves, {"label": label, "warp": warp, "scale": scale, "shift": shift})

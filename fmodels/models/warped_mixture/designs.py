"""Simulated curves whose groups differ in shape, in timing or in both."""

import numpy as np

from fmodels.data import Curves
from fmodels.models.registration.alignment import knots_of, warp_times
from fmodels.models.registration.designs import strong_warps
from fmodels.models.simulation import Simulation, smooth_departures


def rough_warps(
    *, n_curves: int = 80, departure_sd: float = 0.1, spike_share: float = 0.02, seed: int = 0
) -> Simulation:
    """`strong_warps`, with a smooth departure for each curve, and spikes of height 1 to 3."""
    (curves, truth), rng = (
        strong_warps(n_curves=n_curves, seed=seed),
        np.random.default_rng([seed, 1]),
    )
    time, shape = curves.time[0], curves.time.shape
    departure = departure_sd * smooth_departures(rng, n_curves, time)
    spikes = (
        (rng.random(shape) < spike_share) * rng.choice([-1, 1], shape) * rng.uniform(1, 3, shape)
    )
    return Simulation(curves.with_values(curves.values + (departure + spikes)[..., None]), truth)


def late_and_tall(
    *, n_curves: int = 60, lag: float = 0.15, rise: float = 0.0, seed: int = 0
) -> Simulation:
    """Two groups of two bumps. The second group is later by `lag`, and its last bump taller."""
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, 40)
    label = np.arange(n_curves) * 2 // n_curves
    middle = 0.5 - lag * (label - 0.5) + rng.normal(0, 0.02, n_curves)
    warp = np.column_stack([middle, 1 - middle])
    reached = warp_times(knots_of(warp), time)[..., None]
    heights = rng.normal(1, 0.08, (n_curves, 2)) + np.outer(label, [0, rise])
    mean = (heights[:, None] * np.exp(-(((reached - [0.35, 0.65]) / 0.07) ** 2) / 2)).sum(2)
    curves = Curves.from_arrays(rng.normal(mean, 0.05), time=time)
    return Simulation(curves, {"label": label, "warp": warp})


def turned_peaks(*, n_curves: int = 60, seed: int = 0) -> Simulation:
    """A daily peak at any hour. Every other curve has a lower one too, eight hours later."""
    rng, hours, label = np.random.default_rng(seed), np.arange(48) / 2, np.arange(n_curves) % 2
    phase = rng.uniform(0, 24, n_curves)
    angles = 2 * np.pi / 24 * (hours - phase[:, None] - np.array([0, 8])[:, None, None])
    first, second = np.exp(4 * (np.cos(angles) - 1))
    mean = rng.normal(1, 0.1, (n_curves, 1)) * (first + label[:, None] * second / 2)
    curves = Curves.from_arrays(rng.normal(mean, 0.05), time=hours)
    return Simulation(curves, {"label": label, "phase": phase})


def windows(*, n_curves: int = 60, seed: int = 0) -> Simulation:
    """Windows on one rising wave, each of which starts at its own place on it."""
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, 50)
    start = rng.uniform(-0.15, 0.15, n_curves)
    reached = time + start[:, None]
    mean = rng.normal(1, 0.1, (n_curves, 1)) * (np.sin(9 * reached) + 2 * reached)
    curves = Curves.from_arrays(rng.normal(mean, 0.05), time=time)
    return Simulation(curves, {"label": np.zeros(n_curves, int), "start": start})

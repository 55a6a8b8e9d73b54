"""Turns public data into the curves that each paper analyses.

python prepare.py height height.csv
python prepare.py velocity velocity.csv
python prepare.py acceleration acceleration.csv
python prepare.py tides tides.csv gauges.csv
python prepare.py alpha alpha.csv spectra.csv
"""

import argparse
import sys

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import least_squares

import fmodels as fm

ROUGHNESS_WEIGHT = 0.3


def height() -> fm.Curves:
    """The bundled heights in metres, the only unit in which the paper's noise prior suits them."""
    growth = fm.load_example("growth")
    return growth.with_values(growth.values / 100)


def velocity() -> fm.Curves:
    """Of the bundled heights."""
    growth, log_velocity = _monotone_smooth()
    return growth.with_values(np.exp(log_velocity(growth.shared_grid)).T)


def acceleration() -> fm.Curves:
    """Of the bundled heights, without the first five ages."""
    growth, log_velocity = _monotone_smooth()
    age = growth.shared_grid
    return growth.with_values((log_velocity(age, 1) * np.exp(log_velocity(age))).T).between(3, 18)


def _monotone_smooth() -> tuple[fm.Curves, BSpline]:
    """Height is the integral of exp(w), for a spline w with a small third derivative."""
    growth = fm.load_example("growth")
    age = growth.shared_grid
    knots, fine = np.pad(age, 5, "edge"), np.linspace(1, 18, 17 * 20 + 1)
    splines = BSpline(knots, np.eye(len(knots) - 6), 5)
    middle, step = (fine[1:] + fine[:-1]) / 2, fine[1] - fine[0]
    basis, until = splines(middle), step * (middle < age[:, None])
    until -= until.mean(0)
    rough = np.linalg.qr(np.sqrt(ROUGHNESS_WEIGHT * step) * splines(middle, 3), "r")

    def misfit(coef: np.ndarray, seen: np.ndarray) -> np.ndarray:
        return np.append(until @ np.exp(basis @ coef) - seen + seen.mean(), rough @ coef)

    def slopes(coef: np.ndarray, _: np.ndarray) -> np.ndarray:
        return np.vstack([until * np.exp(basis @ coef) @ basis, rough])

    start = np.full(len(rough), np.log(5))
    fits = [least_squares(misfit, start, slopes, args=(each,)) for each in growth.values[..., 0]]
    return growth, BSpline(knots, np.transpose([fit.x for fit in fits]), 5)


def tides(path: str) -> fm.Curves:
    """Hourly levels, each gauge moved by the half hours that it lags. Time is in hours."""
    gauges, lags = fm.read_curves(path).to_frame(), np.arange(-1.5, 2, 0.5)
    hours = np.arange(np.ceil(gauges["time"].min()) + 1, gauges["time"].max() - 1)
    moved = {
        name: np.interp(hours + lags[:, None], rows["time"], rows["value"], np.nan, np.nan)
        for name, rows in gauges.groupby("curve", sort=False)
    }
    typical = np.nanmedian([levels[lags == 0] for levels in moved.values()], axis=0)
    # A median overlooks the hours for which the barriers are closed.
    best = [x[np.nanmedian(np.abs(x - typical), axis=1).argmin()] for x in moved.values()]
    return fm.Curves.from_arrays(np.array(best), hours, ids=list(moved))


def alpha(path: str) -> fm.Curves:
    """Power from 6 to 14 Hz, scaled to an area of 1. The file has log10 power by frequency."""
    band = fm.read_curves(path).between(6, 14)
    power = 10 ** band.values[..., 0]
    return band.with_values(power / np.trapezoid(power, band.shared_grid)[:, None])


if __name__ == "__main__":
    kinds = {each.__name__: each for each in (height, velocity, acceleration, tides, alpha)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("out")
    parser.add_argument("source", nargs=int(sys.argv[1:2] in (["tides"], ["alpha"])) or "*")
    given = parser.parse_args()
    frame = kinds[given.kind](*given.source).to_frame()
    frame[["curve", "time", "value"]].to_csv(given.out, index=False, mode="x")

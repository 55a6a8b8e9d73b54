"""Turns public data into the curves that each paper analyses.

python prepare.py velocity velocity.csv
python prepare.py acceleration acceleration.csv
python prepare.py tides tides.csv gauges.csv
python prepare.py alpha alpha.csv spectra.csv
"""

import argparse
import sys

import numpy as np

import fmodels as fm


def velocity() -> fm.Curves:
    """Of the bundled heights."""
    return fm.load_example("growth").derivative(1)


def acceleration() -> fm.Curves:
    """Of the bundled heights, without the first five ages."""
    return fm.load_example("growth").derivative(2).between(3, 18)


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
    kinds = {each.__name__: each for each in (velocity, acceleration, tides, alpha)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("out")
    parser.add_argument("source", nargs=int(sys.argv[1:2] in (["tides"], ["alpha"])) or "*")
    given = parser.parse_args()
    frame = kinds[given.kind](*given.source).to_frame()
    frame[["curve", "time", "value"]].to_csv(given.out, index=False, mode="x")

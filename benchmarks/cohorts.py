"""Times `fm.cluster` on a cohort, from a cold start in a new process.

Given a file, it fits that, and can set the labels beside another tool's. Without one, it fits
simulated yes-or-no visits at several sizes.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.measure import answered, efficiency, in_new_process, peak_megabytes
from fmodels.config import Config, parse_assignments

_SIZES = ("1000x10", "1000x40", "10000x10")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cohorts", description=__doc__)
    parser.add_argument("file", type=Path, nargs="?")
    parser.add_argument("--value", action="append", help="a column to read as a channel")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--labels", nargs=2, metavar=("FILE", "COLUMN"), help="beside `curve`")
    parser.add_argument("--sizes", nargs="+", default=_SIZES, metavar="SUBJECTSxVISITS")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    config = Config().updated(parse_assignments(given.set))
    settings = config.settings | config.run | {"seed": given.seed}
    if given.file:
        tasks = {given.file.stem: (real, given.file, given.value, given.labels)}
    else:
        tasks = {size: (simulated, *map(int, size.split("x"))) for size in given.sizes}
    for name, task in tasks.items():
        row = in_new_process(*task, settings)
        print(pd.Series(row, name=name).to_frame().T.infer_objects().round(2).to_csv(), flush=True)


def real(file: Path, value: Any, labels: Any, settings: dict[str, Any]) -> dict[str, Any]:
    import fmodels as fm

    curves, theirs = fm.read_curves(file, value=value), None
    if labels:
        table = pd.read_csv(labels[0], dtype=str).set_index("curve")
        theirs = table[labels[1]][curves.ids.astype(str)]
    return _measured(curves, settings, theirs)


def simulated(n_subjects: int, n_visits: int, settings: dict[str, Any]) -> dict[str, Any]:
    """A third seldom say yes, a third mostly do, and a third change over."""
    import fmodels as fm

    rng, age = np.random.default_rng(0), np.linspace(-1, 1, n_visits)
    paths, group = 2.0 * np.stack([-(age**0), np.tanh(3 * age), age**0]), np.arange(n_subjects) % 3
    chance = expit(paths[group] + rng.normal(0, 0.5, (n_subjects, 1)))
    return _measured(fm.Curves.from_arrays(rng.binomial(1, chance), age), settings, group)


def _measured(curves: Any, settings: dict[str, Any], other: Any) -> dict[str, Any]:
    """The CPU time is the whole process's, with its imports."""
    import fmodels as fm

    fit = answered("cluster", curves, settings)
    row = {"model": fit.model.name, "converged": fit.converged, "found": int(fit.labels.max()) + 1}
    row |= {"cpu_s": time.process_time(), "peak_mb": peak_megabytes()}
    row |= {"compile_cpu_s": fit.timing["compile_cpu"], "draws": fit._record.budget.draws}
    speed = efficiency(fit)
    row |= {name: speed[name] for name in ("sample_cpu_s", "ms_a_sweep", "slowest", "r_hat")}
    return row | ({} if other is None else {"ari": fm.adjusted_rand_index(other, fit.labels)})


if __name__ == "__main__":
    main()

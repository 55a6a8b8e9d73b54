"""Prints compile time, ms a sweep, ESS per CPU-second, R-hat and peak memory."""

import argparse
from collections.abc import Callable
from typing import Any

import pandas as pd

from benchmarks import measure
from benchmarks.problems import PROBLEMS
from fmodels.models.registry import MODELS

_SIZES = ((100, 30), (1000, 30), (100, 300))
_CLUSTER_SIZES = ((100, 100, 1), (1000, 100, 1), (100, 1000, 1), (100, 100, 10), (10_000, 100, 1))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(PROBLEMS)}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--baseline-sweeps", type=int, default=60, help="warm-up and draws; 0 skips NumPyro"
    )
    parser.add_argument(
        "--growth", action="store_true", help="ten times the curves, and the points"
    )
    parser.add_argument("--large", action="store_true", help="10,000 curves of 100 points")
    parser.add_argument(
        "--cluster", action="store_true", help="fm.cluster as curves, points and channels grow"
    )
    options = parser.parse_args()
    for name in set(options.names) - set(MODELS if options.growth or options.large else PROBLEMS):
        parser.error(f"there is no problem {name!r}")

    rows: dict[str, dict[str, Any]] = {}

    def add(label: str, function: Callable[..., dict[str, Any]], *arguments: Any) -> None:
        found = measure.in_new_process(function, *arguments)
        print(f"{label}: {_line(found) or 'cannot run this model'}", flush=True)
        rows[label] = found

    if options.cluster:
        for shape in _CLUSTER_SIZES:
            add(" x ".join(map(str, shape)), measure.question, *shape)
    elif options.large:
        for name in options.names or ("repulsive", "membership"):
            add(name, measure.growth, name, 10_000, 100, {"chains": 2, "warmup": 100, "draws": 400})
    elif options.growth:
        for name in options.names or MODELS:
            for size in _SIZES:
                run = {"chains": 1, "warmup": 100, "draws": 100}
                add(f"{name} {size[0]} x {size[1]}", measure.growth, name, *size, run)
    else:
        for name in options.names or PROBLEMS:
            add(name, measure.speed, name, options.seed)
            if options.baseline_sweeps and name in MODELS:
                add(
                    f"{name}, NumPyro",
                    measure.baseline,
                    name,
                    options.seed,
                    options.baseline_sweeps,
                )
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(f"\n{table.to_string(na_rep='', float_format=lambda value: f'{value:.4g}')}")


def _line(found: dict[str, Any]) -> str:
    return ", ".join(
        f"{k} {v:.4g}" if isinstance(v, float) else f"{k} {v}" for k, v in found.items()
    )


if __name__ == "__main__":
    main()

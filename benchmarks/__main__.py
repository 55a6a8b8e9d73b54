"""Prints compile time, ms a sweep, ESS per CPU-second, R-hat and peak memory."""

import argparse
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import pandas as pd

from benchmarks import measure
from benchmarks.problems import PROBLEMS
from fmodels.models.registry import MODELS

_SIZES = ((100, 30), (1000, 30), (100, 300))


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
    options = parser.parse_args()
    for name in set(options.names) - set(MODELS if options.growth or options.large else PROBLEMS):
        parser.error(f"there is no problem {name!r}")
    os.environ |= {"JAX_ENABLE_COMPILATION_CACHE": "false", "OPENBLAS_NUM_THREADS": "1"}

    rows: dict[str, dict[str, Any]] = {}

    def add(label: str, function: Callable[..., dict[str, Any]], *arguments: Any) -> None:
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
            found = pool.submit(function, *arguments).result()
        print(f"{label}: {_line(found) or 'cannot run this model'}", flush=True)
        rows[label] = found

    if options.large:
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

"""Times whole default fits beside those of another commit, each in a new process.

The other commit and this tree both start cold. Then this tree runs again with the code that it has
compiled, on the same curves and on one fewer. Both use the libraries of the Python that runs this.
With a folder of real sets, laid out as for `benchmarks.labelled`, it times `fm.cluster` on those.
"""

import argparse
import compileall
import json
import math
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd

from benchmarks.problems import PROBLEMS, files_of, scalable, sets_in
from fmodels.models.registry import model_class

_ROOT = Path(__file__).parents[1]
_PAPERS = [name for name in PROBLEMS if name != "latent"]
_RUNS = ("other", "cold", "again", "fewer")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.against", description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("names", nargs="*", help=f"by default {', '.join(_PAPERS)} and cluster")
    parser.add_argument("--folder", type=Path, help="the names are then of its sets")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--runs", nargs="+", choices=_RUNS, default=_RUNS)
    parser.add_argument("--answers", action="store_true", help="time those for 20 curves too")
    options = parser.parse_args()
    known = sets_in(options.folder) if options.folder else [*_PAPERS, "cluster"]
    if not known or set(options.names) - set(known):
        parser.error(f"the names are {known}")

    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        other = _checkout(options.commit, Path(scratch))
        for name in options.names or known:
            (folder := Path(scratch) / name).mkdir()
            for run in (run for run in _RUNS if run in options.runs):
                task = _task(name, options.folder, folder, run == "fewer")
                task |= {"seed": options.seed, "answers": options.answers}
                tree = other if run == "other" else _ROOT
                if task["call"] == "cluster" and not (tree / "fmodels" / "questions").exists():
                    continue
                row = rows[name, run] = _timed(task, tree, cache=folder / tree.name)
                for clock in ("wall", "cpu"):
                    theirs = rows.get((name, "other"), {}).get(f"{clock}_s", math.nan)
                    row[f"{clock}_of_other"] = row[f"{clock}_s"] / theirs
                print(name, run, *(f"{key}={_short(row[key])}" for key in row), flush=True)
    table = pd.DataFrame.from_dict(rows, orient="index")
    medians = table.groupby(level=1, sort=False).median(numeric_only=True)
    print(f"\n{table.map(_short).to_string()}\n\nMedians\n{medians.map(_short).to_string()}")


def _checkout(commit: str, scratch: Path) -> Path:
    archive, tree = scratch / "other.zip", scratch / "other"
    if subprocess.run(["git", "archive", "-o", archive, commit], cwd=_ROOT).returncode:
        sys.exit(f"Cannot check out {commit!r}.")
    with zipfile.ZipFile(archive) as files:
        files.extractall(tree)
    for root in (tree, _ROOT):
        for package in ("fmodels", "samplers"):
            compileall.compile_dir(root / package, quiet=1)
    return tree


def _task(name: str, sets: Path | None, folder: Path, fewer: bool) -> dict[str, Any]:
    if sets:
        task, files = {"call": "cluster"}, [sets.resolve() / f"{name}.csv"]
    elif name == "cluster":
        task, files = {"call": name}, [folder / "simulated.csv"]
        scalable(100, 100).to_frame().to_csv(files[0], index=False)
    else:
        problem = PROBLEMS[name]
        task = problem._asdict() | {"call": model_class(problem.model).__name__}
        files = files_of(problem)
    if fewer:
        tables = [pd.read_csv(file) for file in files]
        files, last = [folder / f"fewer-{file.name}" for file in files], tables[0].iloc[-1, 0]
        for table, file in zip(tables, files, strict=True):
            table[table.iloc[:, 0] != last].to_csv(file, index=False)
    return task | {"files": list(map(str, files))}


def _timed(task: dict[str, Any], tree: Path, cache: Path) -> dict[str, Any]:
    settings = {name: value for name, value in os.environ.items() if "COMPILATION" not in name}
    settings |= {"PYTHONPATH": str(tree), "XDG_CACHE_HOME": str(cache)}
    # Else every run would list the fonts anew.
    settings |= {"MPLCONFIGDIR": matplotlib.get_cachedir()}
    script = Path(__file__).with_name("timed_fit.py")
    command = [sys.executable, "-P", script, json.dumps(task | {"began": time.time()})]
    return json.loads(subprocess.check_output(command, env=settings))


def _short(value: Any) -> str:
    return f"{value:.4g}".replace("nan", "") if isinstance(value, float) else str(value)


if __name__ == "__main__":
    main()

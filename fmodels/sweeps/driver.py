"""Runs the fits that a sweep still lacks, and gathers them in one table."""

import json
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from fmodels.config import read_toml
from fmodels.files import check_writable, write_csv
from fmodels.sweeps.executors import check_executor, run_jobs
from fmodels.sweeps.figure import save_comparison
from fmodels.sweeps.grid import Job, expand
from fmodels.sweeps.worker import Outcome, job_checkpoint, run_job
from samplers.files import atomically
from samplers.progress import progress_bar


def sweep(
    config: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str],
    executor: Executor | None = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit a grid of settings, seeds or data sets, and return one row a fit.

    `out` gets sweep.csv, sweep.png and the fits. A rerun skips those that are done, continues
    those that were stopped, and retries those that failed, whose `error` column says why.

    Args:
        config: A TOML file, or a dictionary of the same form.
        executor: Runs the fits. By default, `workers` spawned processes.
        scheduler: The address of a Dask scheduler to use instead.
    """
    check_executor(executor, scheduler, workers)
    entries = dict(config) if isinstance(config, Mapping) else read_toml(Path(config))
    keep_fit = bool(entries.pop("keep_fits", True))
    jobs = expand(entries, Path() if isinstance(config, Mapping) else Path(config).parent)
    folder = check_writable(Path(out) / "fits" / "any", overwrite=True).parent
    is_here = executor is None and scheduler is None
    work = partial(run_job, keep_fit=keep_fit, folder=folder if is_here else None)
    waiting, errors = [job for job in jobs if not _row_path(folder, job).exists()], {}
    with (
        progress_bar("Fitting", "fit", len(jobs) - len(waiting), len(jobs), progress) as bar,
        closing(run_jobs(work, waiting, executor, scheduler, workers)) as finished,
    ):
        for job, future in finished:
            try:
                outcome = future.result()
            except Exception as error:
                errors[job.name] = f"{type(error).__name__}: {error}"
            else:
                _keep(outcome, folder, job)
            job_checkpoint(folder, job).unlink(missing_ok=True)
            bar.update()
    table = _table(jobs, folder, errors)
    write_csv(table, folder.parent / "sweep.csv")
    save_comparison(table, list(jobs[0].point), folder.parent / "sweep.png")
    return table


def _keep(outcome: Outcome, folder: Path, job: Job) -> None:
    if outcome.saved is not None:
        with atomically(folder / f"{job.name}.nc") as partial_file:
            partial_file.write_bytes(outcome.saved)
    # The row comes last, since it marks the fit as done.
    with atomically(_row_path(folder, job)) as partial_file:
        partial_file.write_text(json.dumps(outcome.row), encoding="utf-8")


def _table(jobs: list[Job], folder: Path, errors: dict[str, str]) -> pd.DataFrame:
    rows: list[dict[str, Any]] = [
        {} if job.name in errors else json.loads(_row_path(folder, job).read_bytes())
        for job in jobs
    ]
    table = pd.DataFrame([job.point | row | job.point for job, row in zip(jobs, rows, strict=True)])
    return table.assign(
        fit=[job.name for job in jobs], error=[errors.get(job.name, "") for job in jobs]
    )


def _row_path(folder: Path, job: Job) -> Path:
    return folder / f"{job.name}.json"

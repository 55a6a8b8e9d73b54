"""Runs the descriptions that suit the curves."""

import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path
from typing import Any

from fmodels.data import Curves
from fmodels.errors import InputError, suggest
from fmodels.exploring import candidates
from fmodels.exploring.candidates import BASELINE, DESCRIPTIONS, INTERRUPTED, Job, Outcome
from fmodels.exploring.findings import Exploration
from fmodels.models.doubling import checkpoint_path
from fmodels.models.limits import RunOptions
from fmodels.models.loading import load
from fmodels.results.checks import Checks
from fmodels.results.fit import Fit
from fmodels.results.held_out import check_folds
from fmodels.sweeps.executors import check_executor, run_jobs
from samplers.progress import progress_bar


def explore(
    curves: Curves,
    executor: Executor | None = None,
    *,
    questions: Sequence[str] | None = None,
    folds: int = 5,
    scheduler: str | None = None,
    workers: int | None = None,
    seed: int = 0,
    progress: bool = True,
    **settings: Any,
) -> Exploration:
    """Find which description of the curves predicts unseen ones best.

    Each question that suits the curves is fitted, and so is a baseline with no groups. Each is
    then refitted `folds` times, to score every curve under a fit that has not seen it. One that
    fails is reported, and the others go on. Ctrl-C returns those that are done.

    Args:
        executor: Runs the questions. By default they run in turn, in this process.
        questions: Some of "cluster", "register", "cluster_locally" and "unmix".
        scheduler: The address of a Dask scheduler to use instead.
        workers: A number of spawned processes to use instead.
        settings: Such as `period=365` or `formula="age"`. Each goes to the questions that take it.
            `checkpoint` and `resume` are as in `fit`, but with a folder that the workers can reach.
    """
    checkpoint, resume = settings.pop("checkpoint", None), settings.pop("resume", False)
    check_executor(executor, scheduler, workers)
    RunOptions._parse({"seed": seed})
    DESCRIPTIONS[BASELINE].model._scaling(curves, True, settings.get("time_scale", "pooled"))
    folds, shared = check_folds(folds, len(curves)), candidates.share_settings(settings, curves)
    asked = [questions] if isinstance(questions, str) else questions
    for name in set(asked or ()) - DESCRIPTIONS.keys():
        raise InputError(f"There is no question {name!r}. {suggest(name, DESCRIPTIONS)}")
    names = [name for name in DESCRIPTIONS if asked is None or name in (*asked, BASELINE)]
    skipped = {n: why for n in names if asked is None and (why := candidates.unsuited(n, curves))}
    folder = None if checkpoint is None else Path(checkpoint).absolute()
    for name in DESCRIPTIONS:
        checkpoint_path(folder and folder / f"{name}.npz", resume)
    jobs = [Job(n, curves, shared[n], folds, seed, folder) for n in names if n not in skipped]

    outcomes: dict[str, Outcome] = {}
    with progress_bar("Exploring", "fit", 0, len(jobs) * (1 + folds), progress) as bar:
        is_here = executor is None and scheduler is None and workers is None
        running = _here(jobs, bar) if is_here else _elsewhere(jobs, executor, scheduler, workers)
        with suppress(KeyboardInterrupt):
            for name, outcomes[name] in running:
                bar.set_postfix_str(f"{name} is done", refresh=False)
                bar.update(len(outcomes) * (1 + folds) - bar.n)
    if not outcomes:
        raise KeyboardInterrupt
    outcomes |= {job.name: Outcome(error=INTERRUPTED) for job in jobs if job.name not in outcomes}
    fits = {name: _loaded(each.saved) for name, each in outcomes.items() if each.saved}
    scores = {name: each.held_out for name, each in outcomes.items() if each.held_out is not None}
    for name, table in scores.items():
        Checks(fits[name]).held_out_tables[folds, seed] = table
    errors = {name: each.error for name, each in outcomes.items() if each.error}
    return Exploration(curves, fits, scores, errors, skipped, folds)


def _here(jobs: list[Job], bar: Any) -> Iterator[tuple[str, Outcome]]:
    for job in reversed(jobs):
        bar.set_postfix_str(job.name)
        yield job.name, candidates.run_job(job, lambda *_: bar.update())


def _elsewhere(jobs: list[Job], *where: Any) -> Iterator[tuple[str, Outcome]]:
    for job, future in run_jobs(candidates.run_job, jobs, *where):
        try:
            outcome = future.result()
        except Exception as error:
            outcome = Outcome(error=candidates.described(error))
        yield job.name, outcome


def _loaded(saved: bytes) -> Fit[Any]:
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "fit.nc").write_bytes(saved)
        return load(Path(folder) / "fit.nc")

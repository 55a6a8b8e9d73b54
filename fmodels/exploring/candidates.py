"""The descriptions that are tried, and the work for one of them, wherever it runs."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fmodels import questions
from fmodels.data import Curves
from fmodels.errors import ConvergenceWarning, InputError, suggest
from fmodels.models.base import Model
from fmodels.models.latent_blend import LatentBlend
from fmodels.models.limits import RunOptions
from fmodels.models.local_mixture import LocalMixture
from fmodels.models.modal_mixture import ModalMixture
from fmodels.models.modal_warped import ModalWarpedMixture
from fmodels.results.held_out import held_out_table
from fmodels.sweeps.worker import ONE_AT_A_TIME, fit_bytes
from samplers.files import atomically

BASELINE, INTERRUPTED = "baseline", "Interrupted."
_LOCAL_RUN = {"chains": 2, "draws": 2000}
"""Its sweeps are the dearest, so its run is not doubled, and its refits have only two chains."""
_OF_GROUPS = ("n_clusters", "max_clusters", "min_cluster_size", "formula", "repulsion")


class Description(NamedTuple):
    """A question, in plain words, with the fewest curves and points a curve that it needs."""

    model: type[Model[Any, Any]]
    words: str
    curves: int
    points: int


DESCRIPTIONS = {
    "cluster_locally": Description(LocalMixture, "groups that merge and split over time", 3, 6),
    "register": Description(
        ModalWarpedMixture, "shapes whose features come at different times", 8, 10
    ),
    "unmix": Description(LatentBlend, "blends of a few features", 12, 3),
    "cluster": Description(ModalMixture, "groups of whole curves", 8, 1),
    BASELINE: Description(ModalMixture, "smooth variation about one mean, with no groups", 3, 1),
}
"""The slowest first, so that workers finish together."""


class Job(NamedTuple):
    name: str
    curves: Curves
    settings: dict[str, Any]
    folds: int
    seed: int
    folder: Path | None = None
    """Where its checkpoint and its held-out densities are kept, and are taken up again."""


class Outcome(NamedTuple):
    """The saved fit and its held-out densities, as far as they were reached."""

    saved: bytes | None = None
    held_out: pd.DataFrame | None = None
    error: str = ""


def unsuited(name: str, curves: Curves) -> str:
    """Why this question is not worth asking of these curves, or nothing."""
    needs, points = DESCRIPTIONS[name], np.median(curves.observed.any(2).sum(1))
    if len(curves) < needs.curves:
        return f"it needs {needs.curves} curves, and there are {len(curves)}"
    if points < needs.points:
        return f"it needs {needs.points} points a curve, and a typical one has {points:g}"
    return ""


def share_settings(given: dict[str, Any], curves: Curves) -> dict[str, dict[str, Any]]:
    """For each description, those of the settings that it takes. They are checked here."""
    run = {name: value for name, value in given.items() if name in RunOptions.model_fields}
    RunOptions._parse(run).check_least(curves)
    fields = {name: each.model._settings_class.model_fields for name, each in DESCRIPTIONS.items()}
    known = set(RunOptions.model_fields).union(*fields.values())
    for setting in given.keys() - known:
        raise InputError(f"explore has no setting {setting!r}. {suggest(setting, sorted(known))}")
    shared = {name: {k: x for k, x in given.items() if k in fields[name]} for name in fields}
    alone = {k: x for k, x in shared[BASELINE].items() if k not in _OF_GROUPS}
    shared[BASELINE] = alone | {"n_clusters": 1}
    for name, settings in shared.items():
        DESCRIPTIONS[name].model(**settings)
    shared["cluster_locally"] |= _LOCAL_RUN
    return {name: settings | run for name, settings in shared.items()}


def run_job(job: Job, on_fit: Callable[..., Any] = lambda *_: None) -> Outcome:
    """`on_fit` is called after the fit, and after each refit."""
    ask, saved = getattr(questions, "cluster" if job.name == BASELINE else job.name), None
    with ONE_AT_A_TIME, warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        try:
            settings = dict(job.settings)
            if job.folder:
                settings |= {"checkpoint": job.folder / f"{job.name}.npz", "resume": True}
            fit = ask(job.curves, **settings, seed=job.seed, progress=False)
            if not fit._record.complete:
                raise KeyboardInterrupt
            saved = fit_bytes(fit)
            on_fit()
            return Outcome(saved, _held_out(job, fit, on_fit))
        except Exception as error:
            return Outcome(saved, error=described(error))


def _held_out(job: Job, fit: Any, on_fit: Callable[..., Any]) -> pd.DataFrame:
    """The checkpoint has shown by now that what is stored is of the same run."""
    name = f"{job.name}-{job.folds}-{fit._record.budget.draws}.parquet"
    if job.folder and (job.folder / name).exists():
        return pd.read_parquet(job.folder / name)
    table = held_out_table(fit, job.folds, job.seed, on_fit)
    if job.folder:
        with atomically(job.folder / name, only_writer=True) as partial:
            table.to_parquet(partial)
    return table


def described(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"

"""One fit of a sweep, wherever it runs."""

import tempfile
import threading
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from fmodels.errors import ConvergenceWarning
from fmodels.results.fit import Fit
from fmodels.sweeps.grid import Job, Simulator

# NumPyro's handlers are not thread-safe, and a fit's chains already use threads of their own.
ONE_AT_A_TIME = threading.Lock()


class Outcome(NamedTuple):
    """A row of the table, and the saved fit. Workers need not share a disk with the driver."""

    row: dict[str, Any]
    saved: bytes | None


def job_checkpoint(folder: Path, job: Job) -> Path:
    return folder / f"{job.name}.npz"


def run_job(job: Job, keep_fit: bool, folder: Path | None = None) -> Outcome:
    """With the `folder` of a driver on this machine, a fit that is stopped can be continued."""
    checkpoint = job_checkpoint(folder, job) if folder else None
    with ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        data = job.data
        curves, truth = (
            data.simulate(**data.arguments) if isinstance(data, Simulator) else (data, None)
        )
        model = job.config.build(job.function)
        if job.doublings:
            fit = model._run(curves, job.config.run, job.doublings, False, checkpoint, bool(folder))
        else:
            saving = {"checkpoint": checkpoint, "resume": True} if folder else {}
            fit = model.fit(curves, **job.config.run | saving, progress=False)
        if not fit._record.complete:
            raise KeyboardInterrupt
        diagnostics, criteria = fit.diagnostics(), fit.criteria()
        row = {
            **(fit._recovery(truth) if truth else {}),
            **fit._headline(),
            **criteria[["loo", "waic", "lpml"]],
            "r_hat": diagnostics["r_hat"].max(),
            "ess_bulk": diagnostics["ess_bulk"].min(),
            "sweeps": fit._record.budget.draws,
            "cpu_seconds": fit.timing["sample_cpu"],
        }
        row = {name: float(value) for name, value in row.items()} | {"converged": fit.converged}
        return Outcome(row, fit_bytes(fit) if keep_fit else None)


def fit_bytes(fit: Fit[Any]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        return fit.save(Path(folder) / "fit.nc").read_bytes()

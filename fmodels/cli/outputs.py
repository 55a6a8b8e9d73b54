"""What the commands do with their output folder."""

import runpy
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import typer

from fmodels.cli.findings import Findings
from fmodels.cli.folder import CHECKPOINT, CHECKPOINTS, FIT, REPORT, Folder
from fmodels.config import Config
from fmodels.errors import InputError, OtherRunError, suggest

_RESULTS = (FIT, REPORT, "fitted.csv", "labels.csv", "memberships.csv", CHECKPOINT, CHECKPOINTS)
_PREDICTIONS = ("predicted.csv", "probabilities.csv", "memberships.csv")
_MOST_EXPLORERS = 3


class Output(NamedTuple):
    """The flags that say where results go."""

    path: Path
    overwrite: bool = False
    resume: bool = False
    quiet: bool = False

    def claimed(self) -> Folder:
        folder = Folder(self.path)
        if not (self.resume or self.overwrite):
            folder.refuse(_RESULTS, "--resume to continue that run, ")
        return folder


def fit(
    config: Config,
    data: str,
    reading: dict[str, Any],
    out: Output,
    model_file: str | None,
    wanted: Findings,
) -> None:
    from fmodels.data.sources import open_source

    folder, curves = out.claimed(), open_source(data, reading)
    model = config.build(_load_function(model_file) if model_file else None)
    wanted.check(curves, hasattr(model._fit_class, "relate") or model.name == "custom")
    _run(partial(model.fit, curves, **config.run), folder, out, wanted)


def answer(
    question: str, config: Config, data: str, reading: dict[str, Any], out: Output, wanted: Findings
) -> None:
    """Run the function of fmodels that is named `question`."""
    import fmodels

    folder, curves = _curves_for(question.replace("_", "-"), config, data, reading, out)
    wanted.check(curves, question in ("cluster", "register"))
    given = config.settings | config.run | {"priors": config.priors, "fixed": config.fixed}
    _run(partial(getattr(fmodels, question), curves, **given), folder, out, wanted)


def _run(sample: Callable[..., Any], folder: Folder, out: Output, wanted: Findings) -> None:
    """The draws of an interrupted question are also saved as a fit."""
    from fmodels.models.loading import load

    with folder.checkpointed(CHECKPOINT, out.resume) as checkpoint:
        if out.resume and not checkpoint.exists() and (out.path / FIT).exists():
            finished = load(out.path / FIT)
            finished._record.snapshot(finished._problem).save(checkpoint)
        sample = partial(sample, progress=not out.quiet, checkpoint=checkpoint, resume=True)
        try:
            found = sample()
        except OtherRunError:
            # What is stored may be the run to replace, if this one was stopped before any draw.
            if not out.overwrite:
                raise
            checkpoint.unlink()
            found = sample()
        with folder.replacing() as place:
            if found._record.complete or found._record.question:
                found.save(place / FIT)
            if not found._record.complete:
                raise KeyboardInterrupt
            try:
                wanted.check(found.curves, hasattr(found, "relate"))
                wanted.ask(found, not out.quiet)
            finally:
                # A refit that fails, or is stopped, must not cost the rest.
                _write_tables(found._tables(), place)
                found.report(place / REPORT)
        # An interrupt while the draws are judged is noted in the fit, and not raised.
        if not found._record.complete:
            raise KeyboardInterrupt
    typer.echo(f"{found.summary()}\nReport: {out.path / REPORT}")


def explore(
    config: Config,
    data: str,
    reading: dict[str, Any],
    out: Output,
    scheduler: str | None,
    workers: int | None,
) -> None:
    import fmodels
    from fmodels.exploring.candidates import INTERRUPTED
    from fmodels.sweeps.executors import usable_cores

    if config.priors or config.fixed:
        raise InputError("The models have different sites, so explore takes no priors or fixed.")
    folder, curves = _curves_for("explore", config, data, reading, out)
    # A fit spends most of its time on one core, in its first estimates and in compiling.
    workers = workers or min(usable_cores(), _MOST_EXPLORERS)
    given: dict[str, Any] = {"scheduler": scheduler, "workers": workers}
    given |= config.settings | config.run
    with folder.checkpointed(CHECKPOINTS, out.resume) as path:
        # A scheduler's workers may be on other machines.
        given |= {} if scheduler and not out.resume else {"checkpoint": path, "resume": True}
        found = fmodels.explore(curves, progress=not out.quiet, **given)
        with folder.replacing() as place:
            for name, each in found.fits.items():
                each.save(place / name / FIT)
            _write_tables({"comparison": found.table.reset_index()}, place)
            found.report(place / REPORT)
            for name, each in found.fits.items():
                _write_tables(each._tables(), place / name)
                each.report(place / name / REPORT)
        typer.echo(f"{found.summary()}\nReport: {out.path / REPORT}")
        if INTERRUPTED in found._errors.values():
            raise KeyboardInterrupt
    if found.best is None:
        raise typer.Exit(1)


def _curves_for(
    command: str, config: Config, data: str, reading: dict[str, Any], out: Output
) -> tuple[Folder, Any]:
    from fmodels.data.sources import open_source

    if config.model is not None:
        raise InputError(f"fmodels {command} chooses the model. To name one, use fmodels fit.")
    taken = {"curves", "progress", "executor", "scheduler", "workers", "checkpoint", "resume"}
    for name in config.settings.keys() & taken:
        raise InputError(f"There is no setting {name!r}. See fmodels {command} --help.")
    return out.claimed(), open_source(data, reading)


def check(data: str, reading: dict[str, Any]) -> None:
    """The layout is printed also if reading by it fails, since it is then the thing to edit."""
    from fmodels.data import find_layout
    from fmodels.data.sources import open_source

    layout = None
    with warnings.catch_warnings(action="ignore"), suppress(InputError):
        layout = find_layout(data, **reading)
    try:
        typer.echo(open_source(data, reading).describe())
    finally:
        if layout is not None:
            typer.echo("\n# The layout. To change it, save it and pass --layout layout.toml")
            typer.echo(layout)


def predict(
    saved: Path, data: str, reading: dict[str, Any], out: Output, model_file: str | None
) -> None:
    """In the fit's own folder, predictions are added to its run, and keep clear of its files."""
    from fmodels.data.sources import open_source
    from fmodels.files import check_writable
    from fmodels.models.loading import load

    folder, saved = Folder(out.path), saved / FIT if saved.is_dir() else saved
    run = folder.listing()["run"]
    fits = [out.path / name for name in run if name.endswith(FIT)]
    if fits and saved.resolve() not in map(Path.resolve, fits):
        raise InputError(f"{out.path} holds another fit's results. Choose another --out.")
    if not out.overwrite:
        folder.refuse(_PREDICTIONS[:1] if fits else _PREDICTIONS)
    curves = open_source(data, reading)
    found = load(saved, _load_function(model_file) if model_file else None)
    check_writable(out.path / FIT, overwrite=True)
    taken = {name.removesuffix(".csv") for name in run if fits} - {"predicted"}
    tables = found.predict(curves)._tables()
    tables = {"predicted_" * (name in taken) + name: table for name, table in tables.items()}
    with folder.replacing("added" if fits else "run") as place:
        _write_tables(tables, place)
    typer.echo(f"Wrote {', '.join(str(out.path / f'{name}.csv') for name in tables)}")


def _write_tables(tables: dict[str, Any], out: Path) -> None:
    from fmodels.files import write_csv

    for name, table in tables.items():
        write_csv(table, out / f"{name}.csv")


def _load_function(reference: str) -> Any:
    path, _, name = reference.rpartition(":")
    if not path or not name.isidentifier():
        raise InputError(f"--model-file takes FILE.py:FUNCTION; got {reference!r}.")
    if not Path(path).is_file():
        raise InputError(f"There is no model file {path}.")
    try:
        defined = runpy.run_path(path)
    except Exception as error:
        raise InputError(f"The model file {path} failed to run: {error!r}") from error
    functions = [
        key for key, value in defined.items() if callable(value) or hasattr(value, "prepare")
    ]
    if name not in functions:
        raise InputError(f"{path} defines no function {name!r}. {suggest(name, functions)}")
    return defined[name]

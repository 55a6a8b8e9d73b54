"""What the commands do with their output folder."""

import runpy
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import typer

from fmodels.cli.findings import Findings
from fmodels.config import Config
from fmodels.errors import InputError, suggest

_FIT, _REPORT, _CHECKPOINT = "fit.nc", "report.html", "checkpoint.npz"
_FIT_RESULTS = (_FIT, _REPORT, "fitted.csv", "labels.csv", "memberships.csv")
_MOST_EXPLORERS = 3
_PREDICTIONS = ("predicted.csv", "probabilities.csv", "memberships.csv")


def fit(
    config: Config,
    data: str,
    reading: dict[str, Any],
    out: Path,
    model_file: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
    wanted: Findings = Findings(),  # noqa: B008
) -> None:
    from fmodels.data.sources import open_source

    checkpoint = out / _CHECKPOINT
    if not (resume or overwrite):
        _refuse_existing(out, (*_FIT_RESULTS, _CHECKPOINT), "--resume to continue that run, ")
    curves = open_source(data, reading)
    model = config.build(_load_function(model_file) if model_file else None)
    wanted.check(curves, hasattr(model._fit_class, "relate") or model.name == "custom")
    _claim(out)
    borrowed = resume and not checkpoint.exists() and (out / _FIT).exists()
    if borrowed:
        from fmodels.models.loading import load

        finished = load(out / _FIT)
        finished._record.snapshot(finished._problem).save(checkpoint)
    elif not resume and checkpoint.exists():
        # Bad settings must not cost the old run.
        model._target(model._problem(curves))
        checkpoint.unlink()
    try:
        found = model.fit(
            curves, **config.run, progress=not quiet, checkpoint=checkpoint, resume=True
        )
        if not found._record.complete:
            raise KeyboardInterrupt
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Run the same command with --resume to continue.") from None
    except InputError:
        if borrowed:
            checkpoint.unlink()
        raise
    found.save(out / _FIT, overwrite=True)
    checkpoint.unlink()
    _write_results(found, out, wanted, quiet)


def answer(
    question: str,
    config: Config,
    data: str,
    reading: dict[str, Any],
    out: Path,
    overwrite: bool,
    quiet: bool,
    wanted: Findings,
) -> None:
    """Run the function of fmodels that is named `question`."""
    import fmodels

    curves = _curves_for(question.replace("_", "-"), config, data, reading, out, overwrite)
    wanted.check(curves, question in ("cluster", "register"))
    given = config.settings | config.run | {"priors": config.priors, "fixed": config.fixed}
    found = getattr(fmodels, question)(curves, **given, progress=not quiet)
    found.save(out / _FIT, overwrite=True)
    if not found._record.complete:
        raise KeyboardInterrupt(f"The draws so far are in {out / _FIT}.")
    _write_results(found, out, wanted, quiet)


def explore(
    config: Config,
    data: str,
    reading: dict[str, Any],
    out: Path,
    scheduler: str | None,
    workers: int | None,
    overwrite: bool,
    quiet: bool,
) -> None:
    import fmodels
    from fmodels.sweeps.executors import usable_cores

    if config.priors or config.fixed:
        raise InputError("The models have different sites, so explore takes no priors or fixed.")
    curves = _curves_for("explore", config, data, reading, out, overwrite)
    # A fit spends most of its time on one core, in its first estimates and in compiling.
    workers, given = workers or min(usable_cores(), _MOST_EXPLORERS), config.settings | config.run
    found = fmodels.explore(
        curves, scheduler=scheduler, workers=workers, progress=not quiet, **given
    )
    for name, each in found.fits.items():
        each.save(out / name / _FIT, overwrite=True)
    _write_tables({"comparison": found.table.reset_index()}, out)
    found.report(out / _REPORT)
    for name, each in found.fits.items():
        _write_tables(each._tables(), out / name)
        each.report(out / name / _REPORT)
    typer.echo(f"{found.summary()}\nReport: {out / _REPORT}")
    if found.best is None:
        raise typer.Exit(1)


def _curves_for(
    command: str, config: Config, data: str, reading: dict[str, Any], out: Path, overwrite: bool
) -> Any:
    from fmodels.data.sources import open_source

    if config.model is not None:
        raise InputError(f"fmodels {command} chooses the model. To name one, use fmodels fit.")
    for name in config.settings.keys() & {"curves", "progress", "executor", "scheduler", "workers"}:
        raise InputError(f"There is no setting {name!r}. See fmodels {command} --help.")
    if not overwrite:
        _refuse_existing(out, _FIT_RESULTS)
    curves = open_source(data, reading)
    _claim(out)
    return curves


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
    saved: Path,
    data: str,
    reading: dict[str, Any],
    out: Path,
    overwrite: bool,
    model_file: str | None = None,
) -> None:
    from fmodels.data.sources import open_source
    from fmodels.models.loading import load

    if not overwrite:
        _refuse_existing(out, _PREDICTIONS)
    curves = open_source(data, reading)
    function = _load_function(model_file) if model_file else None
    found = load(saved / _FIT if saved.is_dir() else saved, function)
    _claim(out)
    tables = found.predict(curves)._tables()
    _write_tables(tables, out)
    typer.echo(f"Wrote {', '.join(str(out / f'{name}.csv') for name in tables)}")


def _refuse_existing(out: Path, names: tuple[str, ...], or_else: str = "") -> None:
    for name in names:
        if (out / name).exists():
            raise InputError(
                f"{out / name} exists. Use {or_else}--overwrite to replace it, or another --out."
            )


def _claim(out: Path) -> None:
    from fmodels.files import check_writable

    check_writable(out / _FIT, overwrite=True)


def _write_results(found: Any, out: Path, wanted: Findings, quiet: bool) -> None:
    try:
        wanted.check(found.curves, hasattr(found, "relate"))
        wanted.ask(found, not quiet)
    finally:
        # A refit that fails, or is stopped, must not cost the rest.
        _write_tables(found._tables(), out)
        found.report(out / _REPORT)
    typer.echo(f"{found.summary()}\nReport: {out / _REPORT}")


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

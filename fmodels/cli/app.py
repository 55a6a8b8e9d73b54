"""The commands and their flags."""

from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer

from fmodels.cli import outputs
from fmodels.cli.findings import Findings, MostCount, Relate, Resamples
from fmodels.cli.outputs import Output
from fmodels.cli.process import command
from fmodels.cli.reading import Data, with_reading_flags
from fmodels.config import Config, parse_assignments, read_toml
from fmodels.errors import InputError
from fmodels.models.registry import MODELS

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Out = Annotated[Path, typer.Option(help="The folder for the results.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
Resume = Annotated[
    bool, typer.Option("--resume", help="Continue the run in --out, or extend it to more draws.")
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress bar.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Such as n_basis=10 or fixed.noise_var=1."),
]
ModelFile = Annotated[
    str | None,
    typer.Option(metavar="FILE.py:FUNCTION", help="Your own or an edited model function."),
]
Seed = Annotated[int | None, typer.Option(help="By default 0.")]
Scheduler = Annotated[str | None, typer.Option(help="The address of a Dask scheduler.")]
Workers = Annotated[int | None, typer.Option(min=1, help="How many fits run at once.")]


def main() -> None:
    app(prog_name="fmodels")


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(version("fmodels"))
        raise typer.Exit


@app.callback()
def _top(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Bayesian clustering, registration and mixed membership for curves."""


@app.command()
def demo(
    out: Annotated[Path | None, typer.Option(help="By default a new folder fmodels-demo.")] = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Cluster a year of weather at 35 Canadian stations, and write a report."""
    with command():
        names = (Path("fmodels-demo" + (f"-{n}" if n > 1 else "")) for n in count(1))
        out = out or next(name for name in names if overwrite or resume or not name.exists())
        chosen = Config(settings={"period": 365})
        outputs.answer(
            "cluster",
            chosen,
            "example:weather",
            {},
            Output(out, overwrite, resume, quiet),
            Findings(),
        )


def _add_question(question: str, task: str, examples: str) -> None:
    """The command for the function of fmodels that is named `question`."""

    def run(
        data: Data,
        *,
        out: Out,
        reading: dict[str, Any],
        assignments: Assignments = None,
        relate: Relate = None,
        counts: MostCount = None,
        stability: Resamples = None,
        seed: Seed = None,
        resume: Resume = False,
        overwrite: Overwrite = False,
        quiet: Quiet = False,
    ) -> None:
        with command():
            chosen = Config().updated(parse_assignments(assignments or []))
            chosen = chosen.updated({} if seed is None else {"seed": seed})
            wanted = Findings(relate, counts, stability)
            outputs.answer(
                question, chosen, data, reading, Output(out, overwrite, resume, quiet), wanted
            )

    text = (
        f"{task}, and write fit.nc, CSV tables and report.html.\n\n"
        f"Settings are chosen from the curves, unless given: {examples}."
    )
    app.command(question.replace("_", "-"), help=text)(with_reading_flags(run))


_add_question(
    "cluster", "Find which curves go together", "--set n_clusters=3 --set shape_only=true"
)
_add_question("register", "Line up and cluster curves whose timing differs", "--set n_clusters=2")
_add_question("cluster_locally", "Find where groups merge and split", "--set n_basis=20")
_add_question("unmix", "Find what each curve is a blend of", "--set n_features=3 --set formula=age")


@app.command()
@with_reading_flags
def explore(
    data: Data,
    *,
    out: Out,
    reading: dict[str, Any],
    assignments: Assignments = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    seed: Seed = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Find which description of the curves is best, and write report.html and each fit's results.

    A setting goes to the questions that take it: --set period=365 --set folds=10.
    """
    with command():
        chosen = Config().updated(parse_assignments(assignments or []))
        chosen = chosen.updated({} if seed is None else {"seed": seed})
        outputs.explore(
            chosen, data, reading, Output(out, overwrite, resume, quiet), scheduler, workers
        )


@app.command()
@with_reading_flags
def fit(
    model: Annotated[str, typer.Argument(help=f"One of {', '.join(MODELS)}; or custom.")],
    data: Data,
    *,
    out: Out,
    reading: dict[str, Any],
    config: Annotated[Path | None, typer.Option(help="A TOML file of settings and priors.")] = None,
    as_published: Annotated[
        str | None,
        typer.Option(metavar="ANALYSIS", help="Take a paper's settings, such as simulation."),
    ] = None,
    assignments: Assignments = None,
    model_file: ModelFile = None,
    relate: Relate = None,
    counts: MostCount = None,
    stability: Resamples = None,
    chains: Annotated[int | None, typer.Option(help="By default 4.")] = None,
    warmup: Annotated[int | None, typer.Option(help="By default 500 sweeps a chain.")] = None,
    draws: Annotated[
        str | None,
        typer.Option(metavar="N|auto", help="By default 1000 a chain; auto: until converged."),
    ] = None,
    thin: Annotated[int | None, typer.Option(help="Keep one sweep in this many.")] = None,
    seed: Seed = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Fit a model, and write fit.nc, CSV tables and report.html."""
    with command():
        chosen = Config(model).updated(read_toml(config) if config else {})
        if chosen.model != model:
            raise InputError(f"{config} is for the model {chosen.model!r}, not {model!r}.")
        run = {"chains": chains, "warmup": warmup, "thin": thin, "seed": seed}
        run |= {} if draws is None else parse_assignments([f"draws={draws}"])
        chosen = chosen.updated(parse_assignments(assignments or []))
        flags = run | {"as_published": as_published}
        chosen = chosen.updated({name: value for name, value in flags.items() if value is not None})
        wanted = Findings(relate, counts, stability)
        outputs.fit(
            chosen, data, reading, Output(out, overwrite, resume, quiet), model_file, wanted
        )


@app.command()
@with_reading_flags
def check(data: Data, *, reading: dict[str, Any]) -> None:
    """Say what is read from a file, and by what layout, without fitting."""
    with command():
        outputs.check(data, reading)


@app.command()
@with_reading_flags
def predict(
    fit: Annotated[Path, typer.Argument(help="A fit.nc, or the folder that holds it.")],
    data: Data,
    *,
    out: Out,
    reading: dict[str, Any],
    model_file: ModelFile = None,
    overwrite: Overwrite = False,
) -> None:
    """Assign and complete new curves under a saved fit."""
    with command():
        outputs.predict(fit, data, reading, Output(out, overwrite), model_file)


@app.command()
def sweep(
    config: Annotated[Path, typer.Argument(help="A TOML file with a grid.")],
    out: Out,
    scheduler: Scheduler = None,
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Fit a grid of settings, seeds or data sets. A rerun skips the fits that are done."""
    with command():
        from fmodels.sweeps import sweep

        table = sweep(config, out, scheduler=scheduler, workers=workers, progress=not quiet)
        failed = table[table["error"] != ""]
        typer.echo(
            f"{len(table) - len(failed)} of {len(table)} fits are done. See {out / 'sweep.csv'}"
        )
        for name, error in zip(failed["fit"], failed["error"], strict=True):
            typer.echo(f"Failed: {name}: {error}", err=True)
        if len(failed):
            raise typer.Exit(1)

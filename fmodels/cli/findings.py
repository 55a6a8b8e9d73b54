"""The flags that ask more of a fit of clusters, and what is done for them."""

from typing import Annotated, Any, NamedTuple

import typer

from fmodels.errors import InputError

_PANEL = "Clusters of whole curves"
Relate = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="A covariate to report by cluster.", rich_help_panel=_PANEL),
]
MostCount = Annotated[
    int | None,
    typer.Option(min=1, help="Compare fits of up to this many clusters.", rich_help_panel=_PANEL),
]
Resamples = Annotated[
    int | None,
    typer.Option(min=1, help="Refit to this many resamples of subjects.", rich_help_panel=_PANEL),
]


class Findings(NamedTuple):
    """A fit keeps what it has been asked, for its report and its tables."""

    relate: list[str] | None = None
    counts: int | None = None
    stability: int | None = None

    def check(self, curves: Any, has_clusters: bool) -> None:
        """Before the fit."""
        from fmodels.results.outcomes import column_of

        for name in (name for name in self._fields if getattr(self, name) and not has_clusters):
            raise InputError(f"--{name} is for models that put each whole curve in one cluster.")
        for name in self.relate or ():
            column_of(curves, name)

    def ask(self, fit: Any, progress: bool) -> None:
        for name in self.relate or ():
            fit.relate(name)
        if self.counts:
            fit.by_count(self.counts, progress=progress)
        if self.stability:
            fit.stability(self.stability, progress=progress)

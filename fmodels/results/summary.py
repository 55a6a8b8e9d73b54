"""A fit in words: its summary, and its report."""

from html import escape
from os import PathLike
from pathlib import Path

from fmodels.figures import trace_figure
from fmodels.files import check_writable
from fmodels.results import report
from fmodels.results.checks import Checks
from fmodels.results.parts import Part
from fmodels.results.report import Section, Topic
from samplers.files import atomically


class Summary(Part):
    def summary(self) -> str:
        """A few lines on the data, the findings and whether to trust them."""
        verdict = ["The chains have converged."] if self.fit.converged else []
        doubts = [*self.fit.problems, *self.fit._misfits()]
        return "\n".join([self._title, *self._lead(), *verdict, *doubts, *self._origin()])

    def report(self, path: str | PathLike[str], overwrite: bool = True) -> Path:
        """Write one self-contained HTML page."""
        path = check_writable(path, overwrite)
        sections = [
            *self.fit._sections(),
            *Topic.FIT.of(self.fit._part(Checks).sections()),
            *Topic.ENGINE.of(self._closing_sections()),
        ]
        doubts = [*self.fit.problems, *self.fit._misfits()]
        data, _, *findings = self._lead()
        page = report.render(self._title, [data, *findings], doubts, self.fit.converged, sections)
        with atomically(path) as partial:
            partial.write_text(page, encoding="utf-8")
        return path

    @property
    def _title(self) -> str:
        return f"{type(self.fit.model).__name__} fit of {len(self.fit.curves)} curves"

    def _lead(self) -> list[str]:
        stats = self.fit._record.groups["sample_stats"]
        chains, draws = stats["log_likelihood"].shape
        thin, divergences = self.fit._record.budget.thin, int(stats["divergences"].sum())
        kept = f" (one sweep in {thin})" if thin > 1 else ""
        curves = self.fit.curves
        return [
            f"Channels: {', '.join(curves.channels)}; {curves.observed.sum():,} values.",
            f"{chains} chains of {draws} draws{kept}; {divergences} divergences.",
            *self.fit._findings(),
        ]

    def _origin(self) -> list[str]:
        """For a fit whose model was chosen for the user: the call that gives the same draws."""
        if self.fit._record.question is None:
            return []
        run = ", ".join(f"{name}={value}" for name, value in vars(self.fit._record.budget).items())
        call = f"fm.{self.fit.model._call()}.fit(curves, {run})"
        return [f"fm.{self.fit._record.question} chose this model. To repeat the fit: {call}"]

    def _closing_sections(self) -> list[Section]:
        scalars = dict([item for item in self.fit._diagnosed.items() if item[1].ndim == 2][:3])
        settings = ", ".join(f"{name}={value!r}" for name, value in self.fit.settings)
        edits = self.fit._record.edits
        return [
            Section(
                "Diagnostics",
                f"{self._lead()[1]} R-hat should be at most 1.05 and the bulk effective sample "
                "size at least 100.",
                trace_figure(scalars),
                self.fit._diagnostics.reset_index(),
            ),
            Section(
                "Criteria",
                "Log densities of whole curves given their own parameters: higher is better. To "
                "choose a model or a number of clusters, use fm.compare(fits, 'held_out').",
                table=self.fit.criteria().to_frame().T,
            ),
            Section(
                "Model",
                " ".join([f"{settings}.", *self._origin()]),
                code="\n".join([*edits.sites, "", edits.source or ""]).strip(),
            ),
            Section("Sampler", code=repr(self.fit.plan)),
        ]

    def html(self) -> str:
        title, *lines = map(escape, self.summary().splitlines())
        overview, form = self.fit._overview(), {"float_format": "{:.3g}".format}
        table = "" if overview is None else overview.to_html(index=False, **form)
        diagnostics = self.fit._diagnostics.to_html(float_format="{:.4g}".format)
        # The classes stop notebooks from typesetting text between dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{title}</b><br>'
            f"{'<br>'.join(lines)}</p>{table}"
            f"<details><summary>Diagnostics</summary>{diagnostics}</details></div>"
        )

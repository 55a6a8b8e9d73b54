"""What `explore` found, as a table, in words and as a page."""

from collections.abc import Mapping
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fmodels import figures
from fmodels.data import Curves
from fmodels.exploring.candidates import BASELINE, DESCRIPTIONS
from fmodels.exploring.verdict import Gain, called, verdict
from fmodels.files import check_writable
from fmodels.results import report
from fmodels.results.comparison import held_out_totals, ranked
from fmodels.results.fit import Fit
from fmodels.results.report import Section
from fmodels.style import styled
from samplers.files import atomically

_COLUMNS = ["held_out", "difference", "difference_se", "mc_error"]


class Exploration:
    """The descriptions of some curves, ranked. Made by `fmodels.explore`.

    Attributes:
        fits: By the name of the function, or "baseline". One that failed has none.
        skipped: By name, why a question did not suit the curves.
    """

    def __init__(
        self,
        curves: Curves,
        fits: Mapping[str, Fit[Any]],
        scores: Mapping[str, pd.DataFrame],
        errors: Mapping[str, str],
        skipped: Mapping[str, str],
        folds: int,
    ) -> None:
        self._curves, self._errors, self._folds = curves, dict(errors), folds
        self._scores = dict(scores)
        self._shares = {name: table["log_predictive"] for name, table in scores.items()}
        self.fits, self.skipped = dict(fits), dict(skipped)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Best first: the `held_out` log density, its `difference` from the best, and its errors.

        A description that failed comes last, with the `error`.
        """
        # On a tie the simpler description comes first.
        names = [name for name in reversed(DESCRIPTIONS) if name in self._scores]
        table = pd.DataFrame([held_out_totals(self._scores[name]) for name in names], names)
        table = ranked(table, "held_out", self._shares) if names else table
        order = pd.Index([*table.index, *self._errors], name="function")
        return table.reindex(order, columns=_COLUMNS).assign(
            converged=[name in self.fits and self.fits[name].converged for name in order],
            error=[self._errors.get(name, "") for name in order],
        )

    @property
    def best(self) -> str | None:
        """The name of the first row of `table`, unless all failed. Its lead may be slight."""
        return str(self.table.index[0]) if self._scores else None

    def summary(self) -> str:
        """Which description wins, by how much, and whether the curves show groups."""
        return "\n".join([self._title, *self._verdict, *self._doubts])

    @styled
    def plot(self) -> Figure:
        """What each description gains on the baseline, for one curve, with two standard errors."""
        names = list(self._ranked_shares)
        reference = BASELINE if BASELINE in names else names[-1]
        gains = [Gain.of(self._shares[name], self._shares[reference]) for name in names]
        figure, ((axis,),) = figures.panels(1, 1, (7.5, 1.0 + 0.5 * len(names)))
        axis.axvline(0, color="0.6", linewidth=0.8)
        for row, (name, gain) in enumerate(zip(names, gains, strict=True)):
            fill = None if self.fits[name].converged else "white"
            axis.errorbar(gain.mean, row, xerr=2 * gain.error, fmt="o", color="C0", mfc=fill)
        axis.set_yticks(np.arange(len(names)), [called(name) for name in names])
        axis.set_ylim(len(names) - 0.5, -0.5)
        axis.set_xlabel(f"gain on {called(reference)} in log density, for one unseen curve")
        return figure

    def report(self, path: str | PathLike[str], overwrite: bool = True) -> Path:
        """Write one self-contained HTML page."""
        path = check_writable(path, overwrite)
        method = (
            f"The curves were divided into {self._folds} folds, and each fold was scored under a "
            "fit to the others. Higher is better: a gain of 0.7 makes a curve twice as likely. "
            "Bars are two standard errors, and an open dot marks a fit that has not converged. "
            "The score rewards everything that helps to predict a curve, fine detail included, so "
            "a description that loses may still answer your question."
        )
        table = self.table.drop(columns="error").dropna().round(1).reset_index()
        sections = [Section("The comparison", method, self.plot(), table)] if self._scores else []
        for name in filter(self.fits.__contains__, self.table.index):
            fit, title = self.fits[name], f"{DESCRIPTIONS[name].words} ({called(name)})"
            text = " ".join([*fit._findings(), *fit.problems, *fit._misfits()])
            sections.append(Section(title.capitalize(), text, fit.plot()))
        page = report.render(self._title, self._verdict, self._doubts, False, sections)
        with atomically(path) as partial:
            partial.write_text(page, encoding="utf-8")
        return path

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        title, *lines = map(escape, self.summary().splitlines())
        return f"<p><b>{title}</b><br>{'<br>'.join(lines)}</p>{self.table.round(1).to_html()}"

    @property
    def _title(self) -> str:
        return f"Which description suits these {len(self._curves)} curves?"

    @property
    def _ranked_shares(self) -> dict[str, pd.Series]:
        return {name: self._shares[name] for name in self.table.index if name in self._shares}

    @property
    def _verdict(self) -> list[str]:
        skipped = [f"{called(name)} was not tried: {why}." for name, why in self.skipped.items()]
        return verdict(self._ranked_shares, self.fits) + skipped

    @property
    def _doubts(self) -> list[str]:
        stuck = [called(name) for name, fit in self.fits.items() if not fit.converged]
        return [f"{name} has not converged, so its score is rough." for name in stuck] + [
            f"{called(name)} has no score. {error}" for name, error in self._errors.items()
        ]

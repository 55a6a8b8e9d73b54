"""Whether a model fits: on curves that it has not seen, and against data that it makes."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fmodels.errors import InputError
from fmodels.figures import evenly
from fmodels.results import replicates, residuals
from fmodels.results.arviz_compat import add_groups
from fmodels.results.bands import batches
from fmodels.results.held_out import held_out_table
from fmodels.results.parts import Part
from fmodels.results.report import Section
from samplers.progress import progress_bar

_RESIDUAL_DRAWS, _MEAN_DRAWS = 8, 100
_RESIDUAL_CURVES = 200
_REPLICATES = 2
_MOST_LISTED = 10


class Checks(Part):
    def held_out(self, folds: int = 5, seed: int = 0, progress: bool = True) -> pd.DataFrame:
        """Each curve's `log_predictive` under a fit that has not seen it, with its `mc_error`.

        Where it can, this reweights the draws to leave one curve out, and gives the `pareto_k`.
        The other curves are `refitted`: they are divided into `folds`, and the model is fitted
        anew without each. That is so for all curves if the model estimates anything beforehand.
        """
        if (folds, seed) not in self.held_out_tables:
            with progress_bar("Refitting", "fit", 0, 0, progress) as bar:

                def count(total: int) -> None:
                    bar.total = total
                    bar.update()

                self.held_out_tables[folds, seed] = held_out_table(self.fit, folds, seed, count)
        return self.held_out_tables[folds, seed].copy()

    def posterior_predictive(self, draws: int = 100, seed: int = 0) -> Any:
        """Add new measurements of the same curves to `idata`, for `az.plot_ppc`, and return it."""
        values = replicates.replicated(self.fit, draws, seed)
        group = replicates.value_group(values, self.fit._problem)
        return add_groups(self.fit.idata, {"posterior_predictive": group})

    def prior_predictive(self, draws: int = 100, seed: int = 0) -> Any:
        """Add the groups `prior` and `prior_predictive` to `idata`, and return it."""
        names = (
            self.fit.model._dims_of(target := self.fit._function.target),
            self.fit.model._labels(self.fit._problem),
        )
        groups = replicates.prior_groups(self.fit._problem, target, names, draws, seed)
        return add_groups(self.fit.idata, groups)

    def residual_autocorrelation(self) -> pd.Series:
        """By how many values apart they are, the correlation of a curve's residuals."""
        found = self._autocorrelation.correlation
        return pd.Series(found, pd.RangeIndex(1, len(found) + 1, name="lag"), name="correlation")

    def worst_fitted(self) -> pd.DataFrame:
        """The curves by root mean square `error`, in sds of each channel, the worst first."""
        return residuals.misfit_table(self.fit._problem, self._fitted_mean).reset_index(drop=True)

    @cached_property
    def held_out_tables(self) -> dict[tuple[int, int], pd.DataFrame]:
        return {}

    @cached_property
    def _autocorrelation(self) -> residuals.Autocorrelation:
        panel = self.fit._problem.panel
        rows = evenly(len(panel.time), min(_RESIDUAL_CURVES, 2 + int(2e5 // panel.values[0].size)))
        if self.fit._record.fitted is None:
            curves = self.fit._curve_draws(rows, self.fit._spread(_RESIDUAL_DRAWS))
        else:
            curves = self.fit._record.fitted["mean"].to_numpy()[None, rows]
        errors = np.where(panel.observed[rows], panel.values[rows] - curves, np.nan)
        return residuals.Autocorrelation.of(errors, self.fit._has_own_noise)

    @cached_property
    def _fitted_mean(self) -> np.ndarray:
        """(curve, point, channel), in the user's units."""
        if self.fit._record.fitted is not None:
            return self.fit._problem.restored(
                self.fit._record.fitted["mean"].values, self.fit.curves
            )
        values, samples = self.fit._problem.curves.values, self.fit._spread(_MEAN_DRAWS)
        parts = batches(len(values), len(samples) * values[0].size, most=200)
        mean = np.concatenate([self.fit._curve_draws(rows, samples).mean(0) for rows in parts])
        return self.fit._problem.restored(mean, self.fit.curves)

    def misfits(self) -> list[str]:
        if not self._autocorrelation.is_far_from_white:
            return []
        return [
            "The residuals are far from white: neighbours have a correlation of "
            f"{self._autocorrelation.correlation[0]:.2f}. The model takes them for independent "
            f"noise, so it is surer than it should be. {self.fit._if_not_white}"
        ]

    def sections(self) -> list[Section]:
        problem = self.fit._problem
        sections = [each for kind in self.fit._parts for each in kind(self.fit).checks()]
        with suppress(InputError, NotImplementedError):
            made = replicates.replicated(self.fit, _REPLICATES, 0)
            text = "The same curves as the model would measure them again. They should look alike."
            figure = residuals.replicate_figure(problem, made)
            sections.append(Section("Check: replicated curves", text, figure))
        if len(self._autocorrelation.pairs):
            text = " ".join(self.misfits()) or "The residuals are not far from white noise."
            figure = residuals.autocorrelation_figure(self._autocorrelation)
            sections.append(Section("Check: residuals", text, figure))
        table = residuals.misfit_table(problem, self._fitted_mean)
        worst = Section(
            "Check: worst-fitted curves",
            "Dots are measured, and lines fitted. The error is a root mean square, in standard "
            "deviations of each channel.",
            residuals.worst_figure(problem, self._fitted_mean, table),
            table[:_MOST_LISTED],
        )
        return [*sections, worst]

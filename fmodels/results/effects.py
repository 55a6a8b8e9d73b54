"""A fit's coefficients, in the user's units."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fmodels.data import Design
from fmodels.errors import InputError
from fmodels.results.bands import band, band_table, check_level
from fmodels.results.covariate_figures import forest_figure
from fmodels.results.covariates import Covariates
from fmodels.results.labelling import Labelling
from fmodels.results.odds import log_odds
from fmodels.results.parts import Part
from fmodels.style import styled

_ODDS_DRAWS = 1000
_COLUMNS = ["part", "cluster", "term", "channel", "mean", "sd", "lower", "upper"]


class Coefficients(NamedTuple):
    """`draws` (draw, cluster, channel, term). Those of no cluster or no channel have NaN there."""

    part: str
    clusters: Any
    channels: Any
    terms: Any
    draws: np.ndarray


def shared_coefficients(
    fit: Any, adjustment: Any, draws: np.ndarray
) -> tuple[Coefficients, np.ndarray]:
    """From `draws` (draw, channel, column); and what centring the terms adds to the intercept."""
    found = draws @ adjustment.turn.T * fit._problem.scaling.scale[:, None]
    first = len(adjustment.turn) - adjustment.turn.shape[1]
    names, own = adjustment.names[first:], found[:, None, :, first:]
    return Coefficients("adjust", [np.nan], fit.curves.channels, names, own), found[
        ..., :first
    ].sum(2)


class Effects(Part):
    def effects(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients in the user's units, with intervals that include the labels' doubt.

        The `part` "odds" has the log odds of each cluster against cluster 0, for the terms of
        `formula`. "trajectory" has each cluster's coefficients of that setting, and "adjust" those
        that all share. These two are on the scale of the link: logs for counts and lognormal
        values, and log odds for yes or no and for grades. A fit with none of these has no rows.
        """
        check_level(level)
        tables = []
        for part, clusters, channels, terms, draws in self._coefficients:
            labels = {"cluster": np.array(clusters)[:, None, None], "term": np.array(terms, object)}
            labels |= {"part": np.array(part), "channel": np.array(channels, object)[:, None]}
            table = band_table(band(draws, level), None, **labels)
            tables.append(table.assign(sd=draws.std(0).ravel())[_COLUMNS])
        found = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=_COLUMNS)
        found = found.astype({"cluster": "Int64"})
        return found if self.fit.curves.n_channels > 1 else found.drop(columns="channel")

    @styled
    def plot_odds(self, level: float = 0.95) -> Figure:
        """A forest plot: each cluster's odds ratio against cluster 0, for one unit of each term."""
        if not len(odds := self.ratios(level)):
            raise InputError(
                "This fit has no odds: they need a formula with a covariate, and two clusters or "
                "more. For a covariate that was not fitted, use fit.relate."
            )
        return forest_figure(odds, level)

    def ratios(self, level: float = 0.95) -> pd.DataFrame:
        table = self.effects(level)
        return table[(table["part"] == "odds") & (table["term"] != "Intercept")]

    @cached_property
    def _coefficients(self) -> list[Coefficients]:
        return self._odds() + self.fit._coefficients_of_curves()

    def _odds(self) -> list[Coefficients]:
        formula, count = Covariates(self.fit).formula, int(self.fit.labels.max()) + 1
        if not formula or count == 1:
            return []
        design, first = Design(formula, self.fit.curves), self.fit._problem.subjects.first
        is_level = np.array(design.names) == "Intercept"
        # Without an intercept, centring would make another model.
        turn = np.diag(1 / design.scale) - np.outer(is_level, design.centre / design.scale)
        matrix = design.matrix + design.centre / design.scale * (not is_level.any())
        members = Labelling(self.fit).members(self.fit._spread(_ODDS_DRAWS))[:, first]
        draws = log_odds(matrix[first], members, count) @ turn.T
        return [Coefficients("odds", range(1, count), [np.nan], design.names, draws[:, :, None])]

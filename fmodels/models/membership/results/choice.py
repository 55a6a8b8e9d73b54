"""Choosing the number of features."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from fmodels.data import Curves
from fmodels.errors import ConvergenceWarning
from fmodels.figures import colour, panels
from fmodels.models.base import Model
from fmodels.models.membership.results.fit import MembershipFit
from fmodels.style import styled

_TITLES = {
    "log_likelihood": "log likelihood: look for the elbow",
    "bic": "BIC: lower is better",
    "aic": "AIC: lower is better",
    "dic": "DIC: lower is better",
}


@dataclass(frozen=True)
class FeatureChoice:
    """`fits` by number of features, and a `table` of their criteria."""

    fits: dict[int, MembershipFit]
    table: pd.DataFrame

    @classmethod
    def _of(
        cls, models: Sequence[Model[Any, MembershipFit]], curves: Curves, options: dict[str, Any]
    ) -> "FeatureChoice":
        # A wrong number of features is expected to mix badly; the table says which did.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            fits = {model.settings.n_features: model.fit(curves, **options) for model in models}
        rows = {
            count: {**fit.information_criteria(), **fit.criteria()[["loo", "lpml"]]}
            | {"converged": fit.converged}
            for count, fit in fits.items()
        }
        choice = cls(fits, pd.DataFrame.from_dict(rows, orient="index").rename_axis("n_features"))
        if choice.best.problems:
            chosen = f"BIC picks {choice.n_features} features."
            warnings.warn(" ".join([chosen, *choice.best.problems]), ConvergenceWarning, 3)
        return choice

    @property
    def n_features(self) -> int:
        """The number with the lowest BIC."""
        return int(self.table["bic"].idxmin())

    @property
    def best(self) -> MembershipFit:
        return self.fits[self.n_features]

    @styled
    def plot(self) -> Figure:
        """The elbow of the log likelihood, and the criteria. Open circles have not converged."""
        figure, axes = panels(2, 2, size=(4.2, 2.8))
        fills = [colour(0) if converged else "white" for converged in self.table["converged"]]
        for axis, (name, title) in zip(axes.flat, _TITLES.items(), strict=True):
            axis.axvline(self.n_features, color="0.85", zorder=0)
            axis.plot(self.table[name], color=colour(0), zorder=1)
            axis.scatter(self.table.index, self.table[name], c=fills, edgecolors=colour(0))
            axis.set(title=title, xlabel="number of features", xticks=self.table.index)
        return figure

    def __repr__(self) -> str:
        return f"BIC picks {self.n_features} features.\n{self.table.round(1)}"

    def _repr_html_(self) -> str:
        return f"<p>BIC picks {self.n_features} features.</p>{self.table.round(1).to_html()}"

"""What every fit with memberships reports."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from fmodels.models.membership.results import figures
from fmodels.models.membership.results.covariance import CovarianceResults
from fmodels.models.membership.results.features import Covariates
from fmodels.models.membership.results.percentiles import (
    PERCENTILES,
    percentile_figure,
    trajectory_table,
)
from fmodels.models.membership.results.predict import NewCurves
from fmodels.models.membership.results.recovery import recovery
from fmodels.results.prediction import wide_table
from fmodels.results.report import Section
from fmodels.style import styled

PREDICTION_DRAWS = 500


class BlendResults(CovarianceResults):
    def curve_criteria(self) -> pd.DataFrame:
        """Each curve's log CPO and LOO with its scores integrated out, and LOO's Pareto shape."""
        table = self._pointwise_criteria.rename(columns={"lpml": "log_cpo"})
        return table[["log_cpo", "loo", "pareto_k"]].set_index(
            pd.Index(self.curves.ids, name="curve")
        )

    @styled
    def plot(self, covariates: Covariates = None, by: str | None = None) -> Figure:
        """Each feature's mean at `covariates`, the data, and the memberships grouped `by` one."""
        return figures.main_figure(self, covariates, by)

    @styled
    def plot_trajectories(self, covariates: Covariates = None, feature: int = 0) -> Figure:
        """Mean curves at the 10th, 50th and 90th percentile of the share of `feature`."""
        return figures.trajectory_figure(self, covariates, self._checked_feature(feature))

    def percentile_trajectories(
        self,
        covariate: str,
        percentiles: Any = PERCENTILES,
        feature: int = 0,
        covariates: Covariates = None,
        level: float = 0.95,
        by: str | None = None,
    ) -> pd.DataFrame:
        """The mean curve over the range of `covariate`, at percentiles of the share of `feature`.

        The other covariates are at their median or mode, unless `covariates` sets them. Those and
        the percentiles are taken within each `group` of the covariate `by`. The percentile "mean"
        is the average membership.
        """
        feature = self._checked_feature(feature)
        return trajectory_table(self, covariate, percentiles, feature, covariates, level, by)

    @styled
    def plot_percentiles(
        self,
        covariate: str,
        percentiles: Any = PERCENTILES,
        feature: int = 0,
        covariates: Covariates = None,
        by: str | None = None,
    ) -> Figure:
        """`percentile_trajectories`, as a panel for each percentile and group."""
        table = self.percentile_trajectories(covariate, percentiles, feature, covariates, by=by)
        return percentile_figure(self, table, feature, by)

    @styled
    def plot_effects(self) -> Figure:
        """The covariate effects, with simultaneous 95% bands."""
        return figures.effect_figure(self)

    @styled
    def plot_covariance(self, covariates: Covariates = None) -> Figure:
        """The covariance and cross-covariance surfaces, and their leading eigenfunctions."""
        return figures.covariance_figure(self, covariates)

    def _invariants(self) -> dict[str, np.ndarray]:
        features, (terms, covariance_terms) = self._features, self._rows(None)[1:]
        loadings = features.loadings_at(covariance_terms)[:, 0]
        found = {
            "memberships": self._membership_draws,
            "feature_curves": features.mean_at(terms, covariance_terms),
            "covariate_effects": features.mean[:, :, 1:],
            "covariance": np.einsum("dkmp,dlmp->dklp", loadings, loadings),
        }
        if self._has("noise_var"):
            found = {"noise_var": self._draws("noise_var")} | found
        shape = self._chains("membership").shape[:2]
        return {name: v.reshape(*shape, *v.shape[1:]) for name, v in found.items() if v.size}

    def _findings(self) -> list[str]:
        shares = ", ".join(f"{share:.0%}" for share in self.memberships.mean("curve").to_numpy())
        mixed = int((self.memberships.max("feature") < 0.8).sum())
        return [
            f"Average share of each feature: {shares}.",
            f"{mixed} of {len(self.curves)} curves have under 80% of any one feature.",
        ]

    def _sections(self) -> list[Section]:
        sections = [
            Section(
                "Features and memberships",
                "Each curve is a blend of the features. Above is each feature's mean, with "
                "pointwise 95% bands; below are the curves and their shares of the features.",
                self.plot(),
            )
        ]
        if self._terms[0].names:
            text = "Each feature's change for one unit of a term, with simultaneous 95% bands."
            sections.append(Section("Covariate effects", text, self.plot_effects()))
        if self.settings.n_features > 1:
            text = (
                "The mean curve of a subject with a low, a middling and a high share of feature 0."
            )
            sections.append(Section("Trajectories", text, self.plot_trajectories()))
        if self.settings.n_eigen:
            text = (
                "How the features vary about their means, alone and together, and the main "
                "directions of that variation with their share of it."
            )
            sections.append(Section("Covariance", text, self.plot_covariance()))
        return [*sections, Section("Memberships", table=wide_table(self.memberships))]

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "memberships": wide_table(self.memberships),
            "membership_intervals": self.membership_intervals(),
            "feature_curves": self.feature_curves(),
        }
        if self._terms[0].names:
            tables["covariate_effects"] = self.covariate_effects()
        return super()._tables() | tables

    def _recovery(self, truth: dict[str, Any]) -> dict[str, float]:
        return recovery(self, truth)

    def _new_curves(self, data: Any, noise_var: np.ndarray, tail_df: float | None) -> NewCurves:
        samples = self._spread(PREDICTION_DRAWS)
        concentration = self._statistic("membership_prior_concentration")[samples]
        features, maps = self._features.at(samples), self._maps[samples]
        return NewCurves.of(data, features, noise_var, concentration, maps, tail_df)

    def _place(
        self, data: Any, noise_var: np.ndarray, rng: np.random.Generator, tail_df: float | None
    ) -> tuple[xr.DataArray, np.ndarray]:
        """New curves' memberships, and their coefficients (draw, curve, basis)."""
        membership, coefficients = self._new_curves(data, noise_var, tail_df).draw(rng)
        return self._average(membership), coefficients

    def _assignment(self, own: dict[str, np.ndarray], samples: np.ndarray) -> xr.DataArray:
        return self._average(own["membership"][:, :, 0] @ self._maps[samples])

    def _average(self, membership: np.ndarray) -> xr.DataArray:
        # A new curve may lie a little beyond the most extreme fitted ones.
        shares, features = np.maximum(membership.mean(0), 0), self.memberships["feature"]
        shares /= shares.sum(1, keepdims=True)
        return xr.DataArray(shares, {"feature": features}, ("curve", "feature"), name="memberships")

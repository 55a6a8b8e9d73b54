"""What a mixed membership fit reports."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

from fmodels.data import Curves
from fmodels.data.scaling import Panel
from fmodels.models.membership.inputs import MembershipData
from fmodels.models.membership.results import identifiability
from fmodels.models.membership.results.blends import PREDICTION_DRAWS, BlendResults
from fmodels.models.membership.results.density import log_evidence
from fmodels.results.bands import batches
from fmodels.results.prediction import PredictiveDraws
from fmodels.results.report import Section
from samplers.evidence import log_mean

_PLUG_IN_DRAWS = 400


class MembershipFit(BlendResults):
    """Memberships and features, identified in every draw and aligned over draws and chains.

    The sites in `idata` are as sampled: neither identified nor aligned.
    """

    _if_not_white = "Raise n_basis or n_eigen, or try fm.unmix."
    _reweighs = True

    def information_criteria(self) -> pd.Series:
        """AIC, BIC and DIC (lower is better), the plug-in log likelihood and the parameter count.

        AIC and BIC use the posterior mean of the fitted curves and of the noise variance. DIC is
        the third variant of Celeux et al. (2006), over curves with their scores integrated out.
        `dic_by_point` is the paper's: over single values, and given the scores as in its code.
        """
        panel, samples = self._problem.panel, self._spread(_PLUG_IN_DRAWS)
        parts = batches(len(self.curves), len(samples) * panel.values[0].size, most=200)
        fitted = np.concatenate([self._curve_draws(rows, samples).mean(0) for rows in parts])
        if self._record.fitted is not None:
            fitted = self._record.fitted["mean"].to_numpy()
        noise_var = self._noise_var(samples).mean()
        squares = (panel.values - fitted)[panel.observed] ** 2
        deviance = np.sum(np.log(2 * np.pi * noise_var * self._scale**2) + squares / noise_var)
        totals, count = self.criteria(), self._parameter_count
        expected = self._statistic("log_likelihood").mean()
        return pd.Series(
            {
                "aic": deviance + 2 * count,
                "bic": deviance + count * np.log(len(squares)),
                "dic": -4 * expected + 2 * (totals["waic"] + totals["p_waic"]),
                "log_likelihood": -deviance / 2,
                "parameters": count,
                "dic_by_point": np.nan if self._changed else self._dic_by_point(parts, samples),
            }
        )

    def _dic_by_point(self, parts: list[np.ndarray], samples: np.ndarray) -> float:
        panel, total = self._problem.panel, 0.0
        sd = self._scale * np.sqrt(self._noise_var(samples))[:, None]
        for rows in parts:
            errors = self._scale * (self._curve_draws(rows, samples) - panel.values[rows])
            each = norm.logpdf(errors[:, panel.observed[rows]], scale=sd)
            total += np.sum(2 * log_mean(each) - 4 * each.mean(0))
        return total

    @property
    def _parameter_count(self) -> int:
        """The paper's count: every element of every site, hyperparameters and scores included."""
        posterior = self._record.groups["posterior"]
        return sum(int(np.prod(site.shape[2:])) for site in posterior.values())

    @property
    def _scale(self) -> float:
        return float(self._problem.scaling.scale[0])

    @property
    def _noise_sd(self) -> float:
        return self._scale * np.sqrt(self._noise_var(self._spread(_PLUG_IN_DRAWS)).mean())

    def _noise_var(self, samples: np.ndarray) -> np.ndarray:
        """One variance a draw: an average, if an edit gave each curve or point its own."""
        if self._has("noise_var"):
            return self._draws("noise_var", samples).reshape(len(samples), -1).mean(1)
        panel, rows = self._problem.panel, np.arange(min(len(self.curves), 200))
        errors = self._curve_draws(rows, samples) - panel.values[rows]
        return np.mean(errors[:, panel.observed[rows]] ** 2, axis=1)

    def _columns(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros((*time.shape, 1)), self.settings._splines(time)[..., None, :]

    def _curve_draws(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        coefficients = self._curve_coefficients(rows, samples)
        return self._curves_at(coefficients, self._problem.panel.time[rows])

    def _cautions(self) -> list[str]:
        points, draws = self.curves.observed.sum((1, 2)), self._membership_draws
        return identifiability.cautions(draws, points, self.settings._splines.n_basis)

    def _findings(self) -> list[str]:
        return [*super()._findings(), f"Noise standard deviation: {self._noise_sd:.3g}."]

    def _sections(self) -> list[Section]:
        return [
            *super()._sections(),
            Section(
                "Choosing the number of features",
                "Fit other values of n_features and compare: lower AIC, BIC and DIC are better.",
                table=self.information_criteria().to_frame().T,
            ),
        ]

    def _headline(self) -> dict[str, float]:
        return self.information_criteria().drop("parameters").to_dict()

    def _recovery(self, truth: dict[str, Any]) -> dict[str, float]:
        ratio = self._noise_sd**2 / np.mean(truth["noise_var"])
        return {"noise_var_ratio": float(ratio)} | super()._recovery(truth)

    def _predict(
        self, curves: Curves, panel: Panel, time: np.ndarray, rng: np.random.Generator
    ) -> PredictiveDraws:
        covariates = (terms.at(curves) for terms in self._terms)
        data = MembershipData.of(panel, self.settings._splines, *covariates)
        noise_var = self._noise_var(self._spread(PREDICTION_DRAWS))
        assignment, coefficients = self._place(data, noise_var, rng, None)
        noise_sd = np.sqrt(noise_var)[:, None, None, None]
        return PredictiveDraws(assignment, self._curves_at(coefficients, time), noise_sd)

    def _log_densities(
        self, curves: Curves, panel: Panel, own: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        covariates = (terms.at(curves) for terms in self._terms)
        data = MembershipData.of(panel, self.settings._splines, *covariates)
        noise_var = self._noise_var(self._spread(PREDICTION_DRAWS))
        leftover, var = (data.values**2).sum(1) - (data.rotated**2).sum(1), noise_var[:, None]
        rest = data.observed.sum(1) * np.log(2 * np.pi * var) + leftover / var
        return log_evidence(self._new_curves(data, noise_var, None), rng) - rest / 2

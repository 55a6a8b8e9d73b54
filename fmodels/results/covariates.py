"""How covariates bear on the cluster of a curve."""

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fmodels.data import Curves, Design
from fmodels.errors import InputError, suggest
from fmodels.results.bands import band, band_table
from fmodels.results.covariate_figures import covariate_figure
from fmodels.results.labelling import Labelling
from fmodels.results.parts import Part
from fmodels.results.report import Section
from fmodels.style import styled
from samplers.compiling import evaluate
from samplers.mixtures import LogitStickBreaking

_PROBABILITY_DRAWS = 400


class Covariates(Part):
    def cluster_probabilities(self, covariates: pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
        """Each cluster's probability for each row of `covariates`, before a curve is seen.

        Clusters are those of `fit.labels`, and -1 is one that no fitted curve belongs to.
        """
        if "label" in self.fit._changed:
            raise InputError(
                "This needs the stock prior of 'label', which the model function lacks."
            )
        samples = self.fit._spread(_PROBABILITY_DRAWS)
        weights = np.exp(self.fit._log_weights(covariates, samples))
        draws = Labelling(self.fit).draws_of_new(weights, samples)
        table = band_table(
            band(draws.to_numpy(), level),
            row=np.arange(len(covariates))[:, None],
            cluster=draws["cluster"].to_numpy(),
        )
        rows = covariates.iloc[table.pop("row")].reset_index(drop=True)
        return pd.concat([rows.drop(columns=table.columns, errors="ignore"), table], axis=1)

    @styled
    def plot_covariates(self, covariate: str | None = None) -> Figure:
        """Cluster probabilities against each covariate, the others at their median or mode."""
        if not self.formula or self.fit.curves.covariates is None:
            raise InputError("This fit has no formula, so no covariate bears on its clusters.")
        used = list(Design(self.formula, self.fit.curves).variables)
        if covariate is not None and covariate not in used:
            raise InputError(f"The formula does not use {covariate!r}. {suggest(covariate, used)}")
        return covariate_figure(
            self.cluster_probabilities, self.fit.curves.covariates[used], covariate
        )

    @property
    def formula(self) -> str | None:
        return getattr(self.fit.settings, "formula", None)

    def log_weights(self, new: Curves | pd.DataFrame, samples: np.ndarray) -> np.ndarray:
        """(sample, curve, slot): a new curve's prior log probability of each component."""
        if not self.formula:
            weights = self.fit._draws("weights", samples)
            return np.repeat(np.log(np.maximum(weights, 1e-300))[:, None], len(new), axis=1)
        design = Design(self.formula, self.fit.curves, self.fit.settings.standardize)
        coef = self.fit._draws("weight_coef", samples)
        return evaluate(_log_sticks, None, design.transform(new), coef, quick=True)

    def sections(self) -> list[Section]:
        is_used = self.formula and Design(self.formula, self.fit.curves).variables
        if not is_used or "label" in self.fit._changed:
            return []
        text = (
            "The probability of each cluster before a curve is seen, with 95% bands. "
            "Other covariates are held at their median or mode."
        )
        return [Section("Covariates", text, self.plot_covariates())]


def _log_sticks(_: None, design: jax.Array, coef: jax.Array) -> jax.Array:
    return jax.vmap(lambda draw: LogitStickBreaking(design, draw).logits)(coef)

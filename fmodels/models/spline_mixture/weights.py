"""How covariates bear on the cluster of a curve, under each of the two priors."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import log_expit, log_softmax

from fmodels.data import Curves, Design
from fmodels.errors import InputError, suggest
from fmodels.models.spline_mixture.fit import SharedT, SplineMixtureFit
from fmodels.models.spline_mixture.inputs import PartitionSettings
from fmodels.models.spline_mixture.settings import PartitionPriorSettings, RepulsiveSettings
from fmodels.results.bands import band, band_table
from fmodels.results.figures import colour, panels, plain
from fmodels.results.report import Section
from samplers.compiling import compiled
from samplers.mixtures import ProductPartitionPrior

_GRID = 41
_MOST_PANELS = 6


class CovariateFit(SplineMixtureFit[SharedT]):
    def cluster_probabilities(self, covariates: pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
        """Each cluster's probability for each row of `covariates`, before a curve is seen.

        Clusters are those of `fit.labels`, and -1 is one that no fitted curve belongs to.
        """
        samples = self._spread(400)
        draws = self._by_cluster(np.exp(self._log_weights(covariates, samples)), samples)
        table = band_table(
            band(draws.to_numpy(), level),
            row=np.arange(len(covariates))[:, None],
            cluster=draws["cluster"].to_numpy(),
        )
        rows = covariates.iloc[table.pop("row")].reset_index(drop=True)
        return pd.concat([rows.drop(columns=table.columns, errors="ignore"), table], axis=1)

    def plot_covariates(self, covariate: str | None = None) -> Figure:
        """Cluster probabilities against each covariate, the others at their median or mode."""
        if not self.settings.formula or self.curves.covariates is None:
            raise InputError("This fit has no formula, so no covariate bears on its clusters.")
        used = list(Design(self.settings.formula, self.curves).variables)
        if covariate is not None and covariate not in used:
            raise InputError(f"The formula does not use {covariate!r}. {suggest(covariate, used)}")
        names, known = (
            [covariate] if covariate else used[:_MOST_PANELS],
            self.curves.covariates[used],
        )
        # An observed value, since a median between two codes would be an unseen category.
        typical = {
            name: np.sort(column)[len(column) // 2]
            if _is_numeric(column)
            else column.mode().iloc[0]
            for name, column in known.items()
        }
        columns = min(len(names), 3)
        figure, axes = panels(-(-len(names) // columns), columns, size=(5.0, 3.4), sharey=True)
        for axis, name in zip(axes.flat, names, strict=False):
            self._draw_covariate(axis, known[name], typical)
        for axis in axes.flat[len(names) :]:
            axis.remove()
        handles = axes[0, 0].get_legend_handles_labels()[0][:14]
        figure.legend(handles=handles, loc="outside right upper", title="cluster", frameon=False)
        return figure

    def _draw_covariate(self, axis: Any, column: pd.Series, typical: dict[Any, Any]) -> None:
        levels = np.sort(
            column.unique() if _is_numeric(column) else column.drop_duplicates().to_numpy()
        )
        smooth = _is_numeric(column) and len(levels) > 6
        levels = (
            levels[np.unique(np.linspace(0, len(levels) - 1, _GRID).astype(int))]
            if smooth
            else levels
        )
        found = self.cluster_probabilities(pd.DataFrame(typical | {column.name: levels}))
        for cluster, rows in found.groupby("cluster", sort=False):
            style = {"color": "0.6" if cluster == -1 else colour(int(str(cluster)))}
            name = "new" if cluster == -1 else str(cluster)
            if smooth:
                axis.fill_between(
                    levels, rows["lower"], rows["upper"], alpha=0.15, linewidth=0, **style
                )
                axis.plot(levels, rows["mean"], label=name, **style)
            else:
                place = np.arange(len(levels)) + 0.5 * (
                    int(str(cluster)) / (found["cluster"].max() + 2) - 0.3
                )
                axis.vlines(place, rows["lower"], rows["upper"], alpha=0.5, **style)
                axis.plot(place, rows["mean"], "o", label=name, **style)
                axis.set_xticks(range(len(levels)), [plain(level) for level in levels])
        axis.set(xlabel=plain(column.name), ylabel="probability of the cluster", ylim=(0, 1))

    def _sections(self) -> list[Section]:
        sections = super()._sections()
        if self.settings.formula and Design(self.settings.formula, self.curves).variables:
            text = (
                "The probability of each cluster before a curve is seen, with 95% bands. "
                "Other covariates are held at their median or mode."
            )
            sections.insert(1, Section("Covariates", text, self.plot_covariates()))
        return sections


class RepulsiveFit(CovariateFit[RepulsiveSettings]):
    """The fit of a `RepulsiveMixture`."""

    def _log_weights(self, new: Curves | pd.DataFrame, samples: np.ndarray) -> np.ndarray:
        if not self.settings.formula:
            weights = self._draws("weights", samples)
            return np.repeat(np.log(np.maximum(weights, 1e-300))[:, None], len(new), axis=1)
        design = Design(self.settings.formula, self.curves, self.settings.standardize).transform(
            new
        )
        odds = design @ self._draws("weight_coef", samples).mT
        ends = ((0, 0), (0, 0))
        reached = np.pad(np.cumsum(log_expit(-odds), axis=2), (*ends, (1, 0)))
        return reached + np.pad(log_expit(odds), (*ends, (0, 1)))


class ProductPartitionFit(CovariateFit[PartitionPriorSettings]):
    """The fit of a `ProductPartition`."""

    def _log_weights(self, new: Curves | pd.DataFrame, samples: np.ndarray) -> np.ndarray:
        fitted, added = (PartitionSettings.of(self._problem, rows) for rows in (self.curves, new))
        args = jax.tree.map(np.asarray, (fitted, added, self._draws("label", samples)))
        with jax.enable_x64():
            joining = compiled(_log_joins, self.settings.max_clusters, *args, quick=True)(*args)
        return log_softmax(np.asarray(joining), axis=2)


def _log_joins(
    n_slots: int, fitted: PartitionSettings, added: PartitionSettings, labels: jax.Array
) -> jax.Array:
    prior, new = (
        ProductPartitionPrior(n_slots=n_slots, **part.arguments) for part in (fitted, added)
    )
    join = jax.vmap(prior.log_join, (None, 0))
    return jax.lax.map(lambda draw: join(prior.totals(draw), new.features), labels)


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)

"""What fits with Student-t clusters on scores have in common."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import log_softmax

from fmodels.components import EvaluatedBasis
from fmodels.components.projection import curves_of
from fmodels.data import Curves
from fmodels.figures import evenly
from fmodels.models.latent_mixture.results.predict import ClusterDraws
from fmodels.results.clustering import ClusteringFit
from fmodels.results.partition_part import Partitions
from fmodels.results.parts import Part
from fmodels.results.study import study_findings
from fmodels.settings import SettingsT

DIAGNOSED_CURVES = 500
_MOST_NAMED = 5


class AllowedPartitions(Partitions):
    @cached_property
    def labels(self) -> xr.DataArray:
        """The partition of least expected variation of information, within the likeliest count.

        If that breaks `n_clusters` or `min_cluster_size`, it is the most central draw instead.
        """
        count = int(self.cluster_count.idxmax())
        found = self.partition(max_clusters=count)
        sizes = np.bincount(found)
        is_allowed = len(sizes) >= (self.fit._given.n_clusters or 1)
        is_allowed &= sizes.min() >= self.fit._given.min_cluster_size
        return found if is_allowed else self.partition("dahl", count)


class ScoreFit(ClusteringFit[SettingsT]):
    _parts: ClassVar[tuple[type[Part], ...]] = (AllowedPartitions,)

    @cached_property
    def scores(self) -> xr.DataArray:
        """The posterior mean of the scores that the clusters live on, by curve and component."""
        mean = self._chains("score").mean((0, 1))
        coords = {"curve": self.curves.ids, "component": np.arange(mean.shape[1])}
        return xr.DataArray(mean, coords, tuple(coords), name="score")

    @property
    def _given(self) -> Any:
        """The settings, which include those of the clusters."""
        return self.settings

    @property
    def _axes(self) -> np.ndarray:
        """(view, component, score): the directions of the sampled scores."""
        return np.eye(self._sampled.loadings.shape[-1], self._chains("score").shape[-1])[None]

    @property
    def _shown_view(self) -> int:
        return 0

    @property
    def _sampled(self) -> EvaluatedBasis:
        """The components at the curves' points."""
        raise NotImplementedError

    def _all_scores(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """(row, sample, component): the sampled scores, and draws of those integrated out."""
        leading = self._draws("score", samples, rows).swapaxes(0, 1)
        values, rng = self._problem.panel.values[rows], np.random.default_rng(rows[0])
        return self._sampled.rows(rows).complete(
            values, leading, self._noise_scale(rows, samples), rng
        )

    def _noise_scale(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        if self._has("noise_var") and self._chains("noise_var").ndim == 3:
            return self._draws("noise_var", samples, rows).T
        return np.ones((len(rows), 1))

    def _curve_draws(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        sampled = self._sampled.rows(rows)
        return curves_of(sampled.mean, sampled.loadings, self._all_scores(rows, samples))

    def _member_average(
        self, own: np.ndarray, slots: np.ndarray, samples: np.ndarray
    ) -> np.ndarray:
        """(cluster, sample, column): the average of `own` (curve, column) in each of `slots`."""
        labels = self._draws("label", samples)
        # The Bayesian bootstrap gives the members' average its uncertainty.
        weights = np.random.default_rng(0).exponential(size=labels.shape)
        members = (weights * (labels == slot[:, None]) for slot in slots.T)
        return np.stack([each @ own / each.sum(1, keepdims=True) for each in members])

    def _clusters(self, curves: Curves, samples: np.ndarray) -> ClusterDraws:
        means, roots = (self._draws(site, samples) for site in ("cluster_mean", "cluster_root"))
        return ClusterDraws(
            means, roots, self._log_weights(curves, samples), self._members(samples)
        )

    def _log_weights(self, new: Curves | pd.DataFrame, samples: np.ndarray) -> np.ndarray:
        """One new curve cannot found a cluster, so the empty slots get no weight."""
        logits = super()._log_weights(new, samples)
        occupied = np.zeros((len(samples), logits.shape[2]), bool)
        np.put_along_axis(occupied, self._slots(samples), True, axis=1)
        return log_softmax(np.where(occupied[:, None], logits, -np.inf), axis=2)

    def _invariants(self) -> dict[str, np.ndarray]:
        """Each curve's own sites and those of its cluster, for up to 500 evenly spaced curves."""
        found, rows = super()._invariants(), evenly(len(self.curves), DIAGNOSED_CURVES)
        own = self._own_slots(rows)
        sds = np.sqrt((self._chains("cluster_root") ** 2).sum(-1))
        found["cluster_mean"] = np.take_along_axis(self._chains("cluster_mean"), own, axis=2)
        found["cluster_sd"] = np.take_along_axis(sds, own, axis=2)
        return found | self._unswitched_sites(rows)

    def _own_slots(self, rows: np.ndarray) -> np.ndarray:
        subjects = self._problem.subjects.of_curve[rows]
        return self._sampled_chains("label")[:, :, subjects, None].astype(np.int32)

    def _unswitched_sites(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        found, subject = {}, self._problem.subjects.of_curve
        for site, draws in self._sites.items():
            by_slot = draws.shape[2:3] == (self._given.max_clusters,) and draws.dims[2] not in (
                "channel",
                "subject",
            )
            if draws.dims[2:3] == ("curve",):
                found[str(site)] = draws.to_numpy()[:, :, rows]
            elif draws.dims[2:3] == ("subject",):
                found[str(site)] = draws.to_numpy()[:, :, np.unique(subject[rows])]
            elif site != "weight_coef" and not by_slot:
                found[str(site)] = draws.to_numpy()
        return {name: draws for name, draws in found.items() if name != "label"}

    def _smooth_curves(self, samples: np.ndarray) -> np.ndarray:
        """(sample, curve, feature): less what `adjust` explains, and all at the same times."""
        raise NotImplementedError

    @property
    def _has_closed_forms(self) -> bool:
        return not (self._changed or self._has("subject_score"))

    def _findings(self) -> list[str]:
        found, doubtful = super()._findings(), self.doubtful()["curve"]
        if self.labels.max() == 0 and self._given.n_clusters != 1:
            found.insert(
                0, "The curves show no clear groups. Give n_clusters to divide them anyway."
            )
        elif len(doubtful):
            found.append(f"Doubtful curves: {named(doubtful)}.")
        return found + self._model_findings() + study_findings(self)

    def _cautions(self) -> list[str]:
        slots, size = self._given.max_clusters or 1, self._given.min_cluster_size or 1
        has_room = not self._given.n_clusters and (slots + 1) * size <= len(
            self._problem.subjects.ids
        )
        return self._partitions.cap_cautions(slots) if has_room else []


def named(ids: pd.Series) -> str:
    names = [str(name) for name in ids.unique()]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more

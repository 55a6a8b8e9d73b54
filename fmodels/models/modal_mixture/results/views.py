"""What fits that pool several views have in common."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from fmodels.models.modal_mixture.adjustment import AdjustingRegression
from fmodels.models.modal_mixture.inputs import Views
from fmodels.models.modal_mixture.results.means import mean_scores
from fmodels.results.agreement import adjusted_rand_index
from fmodels.results.effects import Coefficients, shared_coefficients
from fmodels.results.gaps import PointSets, Sets
from fmodels.results.labelling import SURE, Labelling
from fmodels.results.modal import JoinedParts
from fmodels.results.parts import Part
from fmodels.results.report import Section

_ADJUSTING_DRAWS, _FEW_SUBJECTS = 12, 50
_BY_VIEW = ("score", "subject_score", "cluster_mean", "cluster_sd", "warp")


class PooledViews(Part):
    """Each draw is of one view, which `sample_stats` names as its `member`."""

    @cached_property
    def views(self) -> pd.DataFrame:
        """The sets of scores that are pooled, with each one's `weight` and what it finds alone.

        `one_cluster` is the share of its draws that have one cluster, and `clusters` their mean.
        """
        views, counts = self.pool, pd.Series(self.fit._partitions.counts.ravel())
        member = self.fit._members(np.arange(len(counts)))
        columns = {"scores": views.names, "n_scores": views.in_view.sum(1), "weight": views.weights}
        table = pd.DataFrame(columns).rename_axis("view")
        table["one_cluster"] = (counts == 1).groupby(member).mean()
        table["clusters"] = counts.groupby(member).mean()
        return table

    @cached_property
    def scores(self) -> xr.DataArray:
        """The posterior mean of each curve's scores, in the view that agrees best with `labels`."""
        view = self.shown_view
        own = np.flatnonzero(
            self.fit._record.groups["sample_stats"]["member"].to_numpy().ravel() == view
        )
        mean = self.fit._draws("score", own)[..., self.pool.in_view[view]].mean(0)
        coords = {"curve": self.fit.curves.ids, "component": np.arange(mean.shape[1])}
        return xr.DataArray(mean, coords, tuple(coords), name="score")

    @cached_property
    def pool(self) -> Views:
        return Views.from_arrays(self.fit._problem.estimates)

    @cached_property
    def axes(self) -> np.ndarray:
        return self.pool.axes[:, : self.fit._sampled.loadings.shape[-1]]

    @cached_property
    def shown_view(self) -> int:
        samples, labels = self.fit._spread(400), self.fit.labels.to_numpy()
        draws, members = self.fit._draws("label", samples), self.fit._members(samples)
        agreement = pd.Series([adjusted_rand_index(draw, labels) for draw in draws])
        # A view of one score makes a poor picture.
        agreement -= self.pool.in_view[members].sum(1) < 2
        return int((agreement + 1e-3).groupby(members).sum().idxmax())

    def all_scores(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        values, rng = self.fit._problem.panel.values[rows], np.random.default_rng(rows[0])
        scores, scale = (
            self.fit._draws("score", samples, rows),
            self.fit._noise_scale(rows, samples),
        )
        return self.fit._sampled.rows(rows).conditioned(
            values, self.axes, self.fit._members(samples), scores.swapaxes(0, 1), scale, rng
        )

    def cluster_scores(self, estimate: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """(cluster, sample, component): the mean scores of each cluster's population."""
        members = Labelling(self.fit).members(samples, estimate)
        problem = self.fit._problem
        return mean_scores(
            self.fit._sampled, problem.panel.values, members, estimate.max() + 1, problem.subjects
        )

    def coefficients(self) -> list[Coefficients]:
        """The pilot's regression for `adjust`, made again within some draws of the clusters."""
        problem = self.fit._problem
        if not problem.settings.adjust:
            return []
        regression = AdjustingRegression(problem, problem.scaling.panel(problem.curves).values)
        groups = Labelling(self.fit).members(self.fit._spread(_ADJUSTING_DRAWS))
        draws = regression.draws(groups, 4000 // len(groups))
        return [shared_coefficients(self.fit, problem.adjustment, draws)[0]]

    def centred(self, found: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Scores mean other things in each view, so they are taken about their mean in it.

        Else the differences between views would hide those between chains.
        """
        member = self.fit._record.groups["sample_stats"]["member"].values
        for name in found.keys() & _BY_VIEW:
            draws = found[name] = found[name].astype(np.float32)
            for view in np.unique(member):
                own, used = draws[member == view], name == "warp" or self.pool.in_view[view]
                draws[member == view] = (own - own.mean(0)) * used
        return found

    def score_findings(self) -> list[str]:
        count = int((~self.pool.is_whole).sum())
        found = [f"The answer is averaged over {count} sets of scores: see fit.views."] * (
            count > 1
        )
        skewed = "The values are skewed, and on a logarithmic scale they look like one population."
        return found + [skewed] * bool(self.pool.skew_chance >= 0.5 and self.fit._given.gap > 0)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"views": self.views.reset_index()}

    def checks(self) -> list[Section]:
        text = (
            "The sets of scores that the answer is averaged over, and what each finds alone. "
            "Where they disagree, the probabilities are lower."
        )
        return [
            Section("Check: views of the curves", text, table=self.views.reset_index().dropna())
        ]


class PartsInViews(JoinedParts):
    @property
    def is_divided(self) -> bool:
        """A small study needs more than even odds, which chance alone gives to one in nine."""
        pool, is_small = (
            PooledViews(self.fit).pool,
            len(self.fit._problem.subjects.ids) < _FEW_SUBJECTS,
        )
        return super().is_divided and not (is_small and pool.weights @ pool.is_whole > 1 - SURE)

    @property
    def skew_chance(self) -> float:
        return float(PooledViews(self.fit).pool.skew_chance)

    def sets(self, samples: np.ndarray) -> Sets:
        in_view = PooledViews(self.fit).pool.in_view[self.fit._members(samples), None]
        site, first = (
            "subject_score" if self.fit._has("subject_score") else "score",
            self.fit._problem.subjects.first,
        )
        score, mean, root = (
            self.fit._sampled_draws(each, samples)
            for each in (site, "cluster_mean", "cluster_root")
        )
        root = np.where(in_view[..., None], root, np.eye(in_view.shape[2]))
        cov, count = root @ root.mT, in_view.sum((1, 2))
        spread = (
            self.fit._sampled_draws("spread", samples)
            if self.fit._has("spread")
            else np.ones(len(samples))
        )
        slots, spread = self.fit._slots(samples)[:, first], spread.reshape(len(samples), -1)
        return PointSets(score * in_view, slots, mean * in_view, cov, count, spread=spread)

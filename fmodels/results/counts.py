"""The case for a number of clusters: the same model with each, side by side."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fmodels.errors import InputError
from fmodels.results.count_figure import division_figure
from fmodels.results.criteria import standard_error
from fmodels.results.held_out import check_folds
from fmodels.results.parts import Part
from fmodels.style import styled
from samplers.progress import progress_bar

_FEWEST_SHOWN, _MOST_SHOWN = 4, 8


class AtCount(NamedTuple):
    """What is kept of the fit with one count. `held_out` is by subject."""

    labels: np.ndarray
    entropy: float
    converged: bool
    held_out: dict[tuple[int, int], np.ndarray]


class Counts(Part):
    def by_count(
        self, counts: Any = None, folds: int = 5, seed: int = 0, progress: bool = True
    ) -> pd.DataFrame:
        """A row for each number of clusters, from a fit with that many.

        `probability` is the posterior probability of the count, from a fit that is not told it.
        `held_out` is the log density of subjects that were left out, in `folds`, and `held_out_se`
        its standard error. `difference` is from the best count, with its own, smaller error.
        `entropy` is as in `quality`, and `smallest_cluster` counts subjects. A model that takes no
        `n_clusters` is given `max_clusters`, and `clusters_found` says how many it used.

        Args:
            counts: A list, or the most. By default up to one more than were found, from 4 to 8.
        """
        counts, subjects = self._checked(counts), self.fit._problem.subjects
        check_folds(folds, len(subjects.ids))
        found, chances = self._fits(counts, (folds, seed), progress), self._chances(progress)
        densities = [each.held_out[folds, seed] for each in found]
        best = max(densities, key=np.sum)
        sizes = [np.bincount(each.labels[subjects.first]) for each in found]
        columns = {
            "n_clusters": counts,
            "probability": chances.reindex(counts, fill_value=0.0).to_numpy(),
            "held_out": np.sum(densities, axis=1),
            "held_out_se": [standard_error(pd.Series(each)) for each in densities],
            "difference": np.sum(densities, axis=1) - best.sum(),
            "difference_se": [standard_error(pd.Series(each - best)) for each in densities],
            "entropy": [each.entropy for each in found],
            "smallest_cluster": [each.min() for each in sizes],
            "clusters_found": [len(each) for each in sizes],
            "converged": [each.converged for each in found],
        }
        self.latest["by_count"] = pd.DataFrame(columns)
        return self.latest["by_count"].copy()

    @styled
    def plot_counts(self, counts: Any = None, progress: bool = True) -> Figure:
        """How the subjects divide from one number of clusters to the next.

        It draws the fits of `by_count`, and makes those that are missing. Colours are the clusters
        of `labels`.
        """
        if counts is None and self.latest:
            counts = self.latest["by_count"]["n_clusters"]
        counts, first = self._checked(counts), self.fit._problem.subjects.first
        labels = np.stack([each.labels[first] for each in self._fits(counts, None, progress)])
        units = "subjects" if self.fit._problem.subject_name else "curves"
        return division_figure(counts, labels, self.fit.labels.to_numpy()[first], units)

    def tables(self) -> dict[str, pd.DataFrame]:
        return dict(self.latest)

    @cached_property
    def latest(self) -> dict[str, pd.DataFrame]:
        return {}

    @cached_property
    def _found(self) -> dict[Any, Any]:
        """By count; and under None, the posterior of the count."""
        return {}

    @property
    def _setting(self) -> str:
        for name in ("n_clusters", "max_clusters"):
            if name in type(self.fit.settings).model_fields:
                return name
        raise InputError(
            "Your own function sets its number of clusters. Fit it with each number, and compare "
            "those fits by fm.compare(fits, 'held_out')."
        )

    def _checked(self, counts: Any) -> list[int]:
        problem = self.fit._problem
        fewest = len(problem.known.names) if problem.known else 1
        if counts is None:
            # The smallest fold must still fill its clusters.
            room = len(problem.subjects.ids) // (
                2 * getattr(problem.settings, "min_cluster_size", 1)
            )
            most = np.clip(int(self.fit.labels.max()) + 2, _FEWEST_SHOWN, _MOST_SHOWN)
            counts = max(min(most, room), fewest)
        listed = np.arange(fewest, counts + 1) if isinstance(counts, int | np.integer) else counts
        listed = np.unique(listed)
        if listed.dtype.kind not in "iu" or not len(listed) or listed[0] < fewest:
            raise InputError(f"counts must be whole numbers from {fewest} up; got {counts!r}.")
        return listed.tolist()

    def _chances(self, progress: bool) -> pd.Series:
        if None not in self._found:
            is_given = getattr(self.fit.settings, "n_clusters", None)
            free = self._fit_with(None, progress) if is_given else self.fit
            self._found[None] = free.cluster_count.to_series()
        return self._found[None]

    def _fits(self, counts: list[int], folding: Any, progress: bool) -> list[AtCount]:
        """With held-out densities, if `folding` gives the folds and their seed."""
        waiting = [
            count
            for count in counts
            if count not in self._found or (folding and folding not in self._found[count].held_out)
        ]
        with progress_bar("Counts", "count", 0, len(waiting), progress and bool(waiting)) as bar:
            for count in waiting:
                other = self._fit_with(count, False)
                entropy = float(other.quality()["entropy"][0])
                found = AtCount(other.labels.to_numpy(), entropy, other.converged, {})
                if folding:
                    each = other.held_out(*folding, progress=False)["log_predictive"].to_numpy()
                    found.held_out[folding] = other._problem.subjects.sums(each)
                self._found[count] = found
                bar.update()
        return [self._found[count] for count in counts]

    def _fit_with(self, count: int | None, progress: bool) -> Any:
        fit, given = self.fit, dict(self.fit.model.settings)
        if count == given[self._setting]:
            return fit
        changes: dict[str, Any] = {self._setting: count}
        if self._setting == "n_clusters":
            changes["max_clusters"] = type(fit.settings).model_fields["max_clusters"].default
        if count == 1 and given.get("formula"):
            changes["formula"] = None
        try:
            return fit.model._with(**changes)._repeated(fit, progress)
        except InputError as error:
            raise InputError(f"With {self._setting}={count}, the fit fails. {error}") from None

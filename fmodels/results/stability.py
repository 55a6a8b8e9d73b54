"""Whether the clusters are found again among other subjects."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fmodels.errors import InputError
from fmodels.results.parts import Part
from samplers.progress import progress_bar

_KEPT = 0.8
_FOUND_AGAIN = 0.75
_TRIES = 200


class Stability(Part):
    def stability(self, resamples: int = 20, seed: int = 0, progress: bool = True) -> pd.DataFrame:
        """How often each cluster is `found_again`, when the model is fitted to fewer subjects.

        Each resample is a random four fifths of them. A cluster's `jaccard` index is the most that
        any new cluster overlaps it there, as a share of their union, and the table has its mean.
        It is found again if that is at least 0.75. The settings are the fit's, and the runs short.
        """
        if not isinstance(resamples, int | np.integer) or resamples < 1:
            raise InputError(f"resamples must be a whole number, at least 1; got {resamples!r}.")
        if len(self.fit._problem.subjects.ids) < 4:
            raise InputError("Resampling takes at least 4 subjects.")
        if (resamples, seed) not in self.found:
            with progress_bar("Resampling", "fit", 0, resamples, progress) as bar:
                each = []
                for kept in _resampled(self.fit._problem, resamples, np.random.default_rng(seed)):
                    each.append(self._jaccard(kept))
                    bar.update()
            jaccard = pd.DataFrame(each)
            again = (jaccard >= _FOUND_AGAIN).where(jaccard.notna()).astype(float)
            columns = {"found_again": again.mean(), "jaccard": jaccard.mean()}
            self.found[resamples, seed] = pd.DataFrame(columns).reset_index(names="cluster")
        return self.found[resamples, seed].copy()

    @cached_property
    def found(self) -> dict[tuple[int, int], pd.DataFrame]:
        return {}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"stability": list(self.found.values())[-1]} if self.found else {}

    def _jaccard(self, kept: np.ndarray) -> np.ndarray:
        """(cluster,), with NaN for one that has no subject among the `kept` curves."""
        fit, labels = self.fit, self.fit.labels.to_numpy()
        try:
            # Settings that were chosen from the curves are held, since they shape compiled code.
            other = fit.model._with(**dict(fit.settings))._refit(fit, fit.curves.select(kept))
        except InputError as error:
            raise InputError(f"On four fifths of the subjects, the fit fails. {error}") from None
        first = other._problem.subjects.first
        both = np.zeros((labels.max() + 1, int(other.labels.max()) + 1))
        np.add.at(both, (labels[kept][first], other.labels.to_numpy()[first]), 1)
        best = (both / (both.sum(1, keepdims=True) + both.sum(0) - both)).max(1)
        return np.where(both.any(1), best, np.nan)


def _resampled(problem: Any, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Masks of curves. Where it can be, all are of one shape, so that they share compiled code."""
    subject, ids, _ = problem.subjects
    lengths, wanted = np.isfinite(problem.curves.time).sum(1), None
    for _ in range(count):
        for _ in range(_TRIES):
            kept = (rng.permutation(len(ids)) < round(_KEPT * len(ids)))[subject]
            shape = kept.sum(), lengths[kept].max()
            if shape == (wanted := wanted or shape):
                break
        yield kept

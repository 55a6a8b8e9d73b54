"""A covariate's mean in each cluster, when the labels are in doubt.

The labels were drawn without it. So the members of a draw are mixed at random as far as it is
concerned, and their means are pulled together. Instead, with P (subject, cluster) the
probabilities, Z the true labels as indicators and y = Z m + e, the means are

    m = (P'Z)^-1 (P'y - P'e).

The estimate has P for Z and no e, which is the correction of Bolck, Croon and Hagenaars (2004) with
proportional assignment. The interval takes Z from the draws, and P'e from a Student t law.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fmodels.data import Design
from fmodels.errors import InputError, suggest
from fmodels.results.bands import Band, band, band_table
from fmodels.results.covariates import Covariates
from fmodels.results.labelling import Labelling
from fmodels.results.parts import Part

_DRAWS, _FEWEST_NOISES = 1000, 4000
_MOST_LEVELS = 30
_LEAST_SUBJECTS = 0.5
_LEAST_VARIANCE = 0.1
"""As a share of the mean square about the expected values."""


class Outcomes(Part):
    def relate(self, name: Any, level: float = 0.95) -> pd.DataFrame:
        """Each cluster's mean of a covariate, or its share of each `level` of a category.

        It leaves the clusters as they are, and corrects for the doubt about the labels. That takes
        the covariate to go with the curves only through their cluster, unless the `formula` has it.
        Subjects with no value are left out, and `attrs["missing"]` counts them. A cluster that
        has none left gets NaN.

        Args:
            name: A covariate of the curves; or a Series, whose index holds their ids.
        """
        column, subjects = column_of(self.fit.curves, name), self.fit._problem.subjects
        is_number = column.dtype.kind in "iuf"
        seen = column.notna().to_numpy()
        codes, levels = pd.factorize(column, sort=True)
        if is_number:
            values = np.nan_to_num(column.to_numpy(float, na_value=np.nan))[:, None]
        else:
            values = 1.0 * (codes[:, None] == np.arange(len(levels)))
        counts = subjects.sums(1.0 * seen)
        rows, values = subjects.first[counts > 0], subjects.sums(values)[counts > 0]

        labelling = Labelling(self.fit)
        found = cluster_means(
            values / counts[counts > 0, None],
            labelling.alignment.probabilities[rows],
            labelling.members(self.fit._spread(_DRAWS))[:, rows],
            level,
            isinstance(name, str) and name in self._fitted,
        )
        labels = {"cluster": np.arange(len(found.mean))[:, None]}
        if not is_number:
            found = found._replace(mean=found.mean / found.mean.sum(1, keepdims=True))
            labels["level"] = np.array(levels, object)
        table = band_table(found, None, **labels)
        table.attrs["missing"] = int((counts == 0).sum())
        if level == 0.95:
            self.asked[str(column.name or "outcome")] = table.copy()
        return table

    @cached_property
    def asked(self) -> dict[str, pd.DataFrame]:
        """The report has those that the user has asked for."""
        return {}

    def tables(self) -> dict[str, pd.DataFrame]:
        each = [table.assign(outcome=name) for name, table in self.asked.items()]
        columns = ["outcome", "cluster", "level", *Band._fields]
        return {"outcomes": pd.concat(each).reindex(columns=columns)} if each else {}

    @property
    def _fitted(self) -> list[str]:
        """The covariates that the labels were drawn given."""
        formula = Covariates(self.fit).formula
        used = Design(formula, self.fit.curves).variables if formula else ()
        return [*used, *filter(None, [getattr(self.fit.settings, "known", None)])]


def column_of(curves: Any, name: Any) -> pd.Series:
    """The outcome by curve, or the reason that it cannot be related to clusters."""
    if isinstance(name, pd.Series):
        if name.index.has_duplicates or not name.index.isin(curves.ids).any():
            raise InputError("The Series must have the curves' ids for its index, each once.")
        column, name = name.reindex(curves.ids), name.name or "outcome"
    else:
        names = [] if curves.covariates is None else list(curves.covariates)
        if not isinstance(name, str) or name not in names:
            hint = suggest(str(name), names) if names else "The curves have no covariates."
            raise InputError(f"There is no covariate {name!r}. {hint}")
        column = curves.covariates[name]
    column = column.infer_objects()
    count, kind = column.nunique(), column.dtype.kind
    if count < 2:
        fault = "is constant" if count else "has no values"
        raise InputError(f"{name!r} {fault}, so it cannot differ between clusters.")
    if kind in "mM":
        raise InputError(f"{name!r} holds dates or durations. Give them as numbers, such as days.")
    if kind == "f" and np.isinf(column).any():
        raise InputError(f"{name!r} has an infinite value. Correct it, or mark it as missing.")
    if kind not in "iuf" and count > _MOST_LEVELS:
        raise InputError(
            f"{name!r} is a category of {count} levels, and the most is {_MOST_LEVELS}. Merge "
            "some; or if it should be a number, correct the values that are text."
        )
    return column


def cluster_means(
    values: np.ndarray, chances: np.ndarray, members: np.ndarray, level: float, is_fitted: bool
) -> Band:
    """(cluster, column), for `values` (unit, column), `chances` (unit, cluster) and `members`.

    Those are (draw, unit). If the labels were drawn given the values, they need no correction.
    """
    is_seen = chances.sum(0) >= min(_LEAST_SUBJECTS, chances.sum(0).max())
    chances, clusters, rng = chances[:, is_seen], np.flatnonzero(is_seen), np.random.default_rng(0)
    sizes, ridge, centre = chances.sum(0), 1e-9 * np.eye(len(clusters)), values.mean(0)
    values = values - centre
    if is_fitted:
        mean = chances.T @ values / sizes[:, None]
        held = np.stack([(members == each).sum(1) for each in clusters], axis=1)
        crossed = held[..., None] * np.eye(len(clusters))
        sums = np.stack([(members == each) @ values for each in clusters], axis=1)
        scatters = sizes[:, None, None] * np.eye(len(sizes)) * np.eye(len(sizes))[:, None]
        squares = (chances[..., None] * (values[:, None] - mean) ** 2).sum(0)
    else:
        sums = chances.T @ values
        mean = np.linalg.solve(chances.T @ chances + ridge, sums)
        crossed = np.stack([(members == each) @ chances for each in clusters], axis=2)
        scatters = np.stack([chances.T * each @ chances for each in chances.T])
        expected = chances @ mean
        whole = chances.T @ (values - expected) ** 2
        squares = whole - chances.T @ (chances @ mean**2 - expected**2)
        squares = np.maximum(squares, _LEAST_VARIANCE * whole)

    low, high = values.min(0), values.max(0)
    # One more subject, of the usual scatter, keeps a small cluster from seeming sure.
    variance = (squares + squares.sum(0) / max(len(values) - len(sizes), 1)) / sizes[:, None]
    # So do two of each kind, where there are only two values.
    share = ((mean - low) / (high - low).clip(1e-300)).clip(0, 1)
    share = (sizes[:, None] * share + 2) / (sizes[:, None] + 4)
    is_binary = ((values == low) | (values == high)).all(0)
    variance = np.where(is_binary, (high - low) ** 2 * share * (1 - share), variance)

    shape = (-(-_FEWEST_NOISES // len(members)), len(members), len(sizes))
    tails = np.where(is_binary, 1, np.sqrt(sizes / rng.chisquare(sizes, shape))[..., None])
    noise = np.einsum(
        "kij,rskj,rskc->rsic",
        np.linalg.cholesky(scatters + ridge),
        rng.standard_normal((*shape, len(sizes))),
        np.sqrt(variance) * tails,
        optimize=True,
    )
    draws = np.linalg.solve(crossed + ridge, sums - noise).reshape(-1, *mean.shape)
    _, lower, upper = band(draws, level)
    found = np.full((3, len(is_seen), len(centre)), np.nan)
    found[:, is_seen] = mean, np.minimum(lower, mean), np.maximum(upper, mean)
    found[0] = found[0].clip(low, high)
    return Band(*(np.where(is_binary, found.clip(low, high), found) + centre))

"""Least squares for the setting `adjust`, beside a smooth mean for each group of curves."""

from typing import Any

import numpy as np

from fmodels.data.terms import smooth_basis, visited_times
from fmodels.settings import Problem


class AdjustingRegression:
    """Of `values` (curve, point, channel), on the model's scale."""

    def __init__(self, problem: Problem[Any], values: np.ndarray) -> None:
        curves, time = problem.curves, visited_times(problem.curves, problem.scaling)
        self.values, self.observed, self.subjects = values, curves.observed, problem.subjects
        self.terms = problem.adjustment(curves, time)
        distinct, places = np.unique(time, return_inverse=True)
        self.basis = smooth_basis(curves, problem.scaling)(distinct)
        self.places = places.reshape(time.shape)

    def within(self, group: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By channel: the coefficients, each subject's influence on them, and the sd left over.

        The influences (subject, column) have the coefficients' covariance for their sum of squares,
        however the points of one subject are correlated.
        """
        found = []
        for channel, seen in enumerate(self.observed.transpose(2, 0, 1)):
            left, row = np.c_[self.terms[seen], self.values[seen, channel]], np.nonzero(seen)[0]
            for each in np.unique(group[row]):
                is_in = group[row] == each
                basis = self.basis[self.places[seen][is_in]]
                inverse = np.linalg.pinv(basis.T @ basis, 1e-12, hermitian=True)
                left[is_in] -= basis @ (inverse @ (basis.T @ left[is_in]))
            # The ridge settles a term that is constant within every group.
            inverse = np.linalg.inv(left[:, :-1].T @ left[:, :-1] + np.eye(left.shape[1] - 1))
            coef = inverse @ (left[:, :-1].T @ left[:, -1])
            errors, pulls = left[:, -1] - left[:, :-1] @ coef, np.zeros(self.terms.shape)
            pulls[seen] = left[:, :-1] * errors[:, None]
            found.append((coef, self.subjects.sums(pulls.sum(1)) @ inverse, errors.std()))
        coef, influences, sd = map(np.array, zip(*found, strict=True))
        return coef, influences, sd

    def draws(self, groups: np.ndarray, count: int) -> np.ndarray:
        """(draw, channel, column): `count` for each row of `groups`, from a Student t law."""
        rng, found, n_subjects = np.random.default_rng(0), [], len(self.subjects.ids)
        for group in groups:
            coef, influences, _ = self.within(group)
            spare = max(n_subjects - group.max() - 1 - coef.shape[1], 1)
            root: Any = np.linalg.qr(influences, "r")
            noise = rng.standard_normal((count, len(coef), 1, root.shape[1])) @ root
            tails = np.sqrt(n_subjects / rng.chisquare(spare, (count, 1, 1)))
            found.append(coef + tails * noise[:, :, 0])
        return np.concatenate(found)

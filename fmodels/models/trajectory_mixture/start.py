"""Starting points, and rough places of the subjects, from normal fits to the working values."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from fmodels.models.latent_mixture.start import filled
from fmodels.models.trajectory_mixture.inputs import (
    MANY_SUBJECTS,
    Constants,
    TrajectoryData,
    gram_for,
    terms_of,
)
from fmodels.models.trajectory_mixture.kernels import Guide
from fmodels.settings import Problem
from samplers.mixtures.components import Geometry
from samplers.multilevel import Reduced
from samplers.search import Search

_STEPS = 20
_FEATURES = 4
_SPURIOUS_GAIN = 0.1
"""What a part that is not there can gain for each subject, if the working values are not normal."""
_NO_EXPOSURE = 20.0
_BEND, _EFFECT = 0.5, 0.3
"""Rough sds, as shares of the sd of the working values."""


class Mixture(NamedTuple):
    """Parts with their `coef` (part, channel, term) and log shares, and the variances."""

    coef: np.ndarray
    log_shares: np.ndarray
    root: np.ndarray
    precision: np.ndarray
    score: float = -np.inf

    @property
    def weights(self) -> np.ndarray:
        return np.pad(-self.coef, ((0, 0), (0, 0), (1, 0)), constant_values=1.0)


class TrajectorySearch(Search[Mixture]):
    """EM with one level of effects. A round adds a part or replaces one, if the evidence rises."""

    most_units, most_rounds, patience = 1000, 24, 5

    def __init__(self, problem: Problem[Any], data: TrajectoryData, settings: Constants) -> None:
        self.data, self.settings, self.n_units = data, settings, len(data.known)
        # Among many subjects, chains would take too long to be rid of such a part.
        self.part_cost = _SPURIOUS_GAIN * (self.n_units > MANY_SUBJECTS and not settings.is_normal)
        self.subjects = subjects = problem.subjects
        self.working, weight = terms_of(problem).working(data.values, data.observed)
        self.sd = np.ma.array(self.working, mask=weight == 0).std((0, 1)).data.clip(1e-6)
        self.noise_sd = (weight.sum((0, 1)) / data.observed.sum((0, 1))) ** -0.5
        # A count with next to no exposure says nothing of the rate.
        weight *= data.offset > np.median(data.offset, (0, 1)) - _NO_EXPOSURE
        gram = subjects.sums(gram_for(data, 1, self.working, weight))
        self.counts = subjects.sums(data.observed.sum(1))
        n_adjusters = 0 if data.adjusters is None else data.adjusters.shape[2]
        self.prior = (self.sd[:, None] * np.where(settings.is_bend, _BEND, 2.0)) ** -2.0
        has_effects = settings.has_effects or settings.has_subjects
        root = self.sd[:, None, None] * np.eye(data.own_basis.shape[2]) * _EFFECT
        root *= 1.0 if has_effects else 1e-6

        total = Reduced.of(gram, root).gram.sum(0)
        ridge = np.pad(self.prior, ((0, 0), (n_adjusters, 0)), "edge")
        coef = _ridge(total, ridge)[0]
        self.adjust_coef, coef = np.split(coef, [n_adjusters], axis=1)
        turn = np.tile(
            np.delete(np.eye(gram.shape[2]), 1 + np.arange(n_adjusters), 0), (len(coef), 1, 1)
        )
        turn[:, 0, 1 : 1 + n_adjusters] = -self.adjust_coef
        self.gram = turn @ gram @ turn.mT
        self.whole = Mixture(coef[None], np.zeros(1), root, np.ones(len(root)))

    def guide(self) -> Guide:
        """The places are the leading components of the subjects' pulls on the one trajectory."""
        data, gram = self.data, Reduced.of(self.gram, self.whole.root).gram
        pull = (gram @ self.whole.weights[0, ..., None])[..., 1:, :]
        information = gram[..., 1:, 1:].mean(0) + 0.1 * self.prior[..., None] * np.eye(
            pull.shape[2]
        )
        whitening = np.linalg.inv(np.linalg.cholesky(information))
        flat = (whitening @ pull).reshape(len(gram), -1)
        axes = np.linalg.eigh(flat.T @ flat)[1][:, -_FEATURES:]
        directions = whitening.mT @ axes.reshape(*whitening.shape[:2], -1)
        precision = (directions * (gram[..., 1:, 1:] @ directions)).sum((1, 2)) + 1e-6
        count: Any = float(axes.shape[1])
        geometry = Geometry(flat @ axes / precision, precision, count)

        visited, exact = data.observed.any(2), None
        middle = self.subjects.means((data.time * visited).sum(1) / visited.sum(1))
        if self.settings.is_normal:
            n_levels = self.settings.has_effects + self.settings.has_subjects
            exact = gram_for(data, n_levels, self.working, 1.0 * data.observed)
        return Guide(exact, middle, geometry)

    def seed(self, rows: np.ndarray, rng: np.random.Generator) -> Mixture:
        self.rows, found = rows, self._improved(self.whole, rows)
        while len(found.coef) < max(self.settings.min_clusters, self.data.known.max() + 1):
            found = self._improved(self._with_part(found, rng), rows)
        return found

    def revise(self, candidate: Mixture, rng: np.random.Generator) -> tuple[Mixture, bool]:
        other, count = candidate, len(candidate.coef)
        is_full = count >= (
            self.settings.min_clusters
            if self.settings.is_count_given
            else self.settings.max_clusters
        )
        if is_full and count == 1:
            return candidate, False
        if is_full or (count > 1 and rng.random() < 0.3):
            kept = np.delete(np.arange(count), rng.integers(count))
            other = candidate._replace(coef=other.coef[kept], log_shares=other.log_shares[kept])
        other = self._improved(self._with_part(other, rng), self.rows)
        return (
            (other, other.score > candidate.score + 1)
            if other.score > candidate.score
            else (candidate, False)
        )

    def rough(self, rng: np.random.Generator) -> dict[str, Any]:
        found = self.whole
        while len(found.coef) < self.settings.max_clusters:
            found = self._with_part(found, rng)
        return self.finish(found, np.arange(self.n_units), rng)

    def finish(self, found: Mixture, rows: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        settings, known = self.settings, self.data.known
        reduced, liking = self._liking(found, np.arange(self.n_units))
        liking = (liking + rng.gumbel(size=liking.shape))[
            :, : settings.min_clusters if settings.is_count_given else None
        ]
        label = np.where(
            known < 0, filled(liking, settings.min_cluster_size * settings.is_count_given), known
        )
        sizes = np.bincount(label, minlength=settings.max_clusters) + 0.1
        mode = np.linalg.solve(reduced.factor.mT, reduced.half @ found.weights[label, ..., None])
        effect, sd = (found.root @ mode)[..., 0], np.linalg.norm(found.root, axis=2)
        start = {
            "label": label,
            "weights": sizes / sizes.sum(),
            "weight_coef": 0.0,
            "cluster_mean": np.resize(found.coef, (settings.max_clusters, *found.coef.shape[1:])),
            "adjust_coef": self.adjust_coef,
            "noise_sd": self.noise_sd / found.precision**0.5,
            "dispersion": 0.3,
            "zero_share": 0.1,
            "cut_gap": 1.0,
            "bend_sd": self.sd * _BEND,
            "spread": 1.0,
        }
        for name in ("effect", "subject"):
            start |= {
                f"{name}_sd": sd.clip(0.05 * self.sd[:, None]),
                f"{name}_corr": np.eye(sd.shape[1]),
            }
        return start | {
            "subject_effect": effect,
            "effect": 0.0 if settings.has_subjects else effect,
        }

    def _with_part(self, found: Mixture, rng: np.random.Generator) -> Mixture:
        """A further part lies towards a random subject."""
        row = rng.integers(self.n_units, size=1)
        liking = self._liking(found, row)[1][0]
        centre, gram = (
            found.weights[liking.argmax()],
            Reduced.of(self.gram[row[0]], self.whole.root).gram,
        )
        gram[:, 1:, 0] = (gram @ centre[..., None])[:, 1:, 0]
        coef = np.concatenate([found.coef, [_ridge(gram, 10 * self.prior)[0] - centre[:, 1:]]])
        return found._replace(coef=coef, log_shares=np.zeros(len(coef)))

    def _liking(self, found: Mixture, rows: np.ndarray) -> tuple[Reduced, np.ndarray]:
        reduced = Reduced.of(self.gram[rows] * found.precision[:, None, None], found.root)
        products = (found.weights[..., None] * found.weights[..., None, :]).reshape(
            len(found.coef), -1
        )
        liking = found.log_shares - reduced.gram.reshape(len(rows), -1) @ products.T / 2
        known = self.data.known[rows, None]
        is_barred = (known >= 0) & (known < len(found.coef)) & (known != np.arange(len(found.coef)))
        return reduced, liking - 1e6 * is_barred

    def _improved(self, found: Mixture, rows: np.ndarray) -> Mixture:
        """Its score is the log evidence, with the trajectories integrated out."""
        counts = self.counts[rows].sum(0)
        for _ in range(_STEPS):
            reduced, liking = self._liking(found, rows)
            shares = softmax(liking, axis=1)
            sizes = shares.sum(0) + 0.5
            sums = np.tensordot(shares.T, reduced.gram, 1)
            coef, log_cost = _ridge(sums, self.prior)
            score = np.logaddexp.reduce(liking, axis=1).sum() - reduced.log_det(np).sum() - log_cost
            score += counts @ np.log(found.precision) / 2 - np.log(sizes).sum() / 2
            score -= len(sizes) * self.part_cost * len(rows)
            found = found._replace(coef=coef, log_shares=np.log(sizes / sizes.sum()), score=score)

            inverse = np.linalg.inv(reduced.factor)
            modes = inverse.mT @ (reduced.half @ found.weights.transpose(1, 2, 0))
            scatter = (modes * shares[:, None, None] @ modes.mT).sum(0)
            doubt = (inverse.mT @ inverse).sum(0)
            squares = np.einsum("kci,kcij,kcj->c", found.weights, sums, found.weights)
            squares += len(rows) * doubt.shape[1] - np.trace(scatter + doubt, axis1=1, axis2=2)
            root = found.root @ np.linalg.cholesky((scatter + doubt) / len(rows))
            found = found._replace(
                root=root, precision=found.precision * (counts + 1) / (squares.clip(0) + 1)
            )
        return found


def _ridge(gram: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, float]:
    """The coefficients under independent priors of this precision, and their Occam factor."""
    precision = gram[..., 1:, 1:] + prior[..., None] * np.eye(prior.shape[1])
    coef = np.linalg.solve(precision, gram[..., 1:, :1])[..., 0]
    log_det = np.linalg.slogdet(precision)[1] - np.log(prior).sum(1)
    return coef, float(log_det.sum() + (prior * coef**2).sum()) / 2

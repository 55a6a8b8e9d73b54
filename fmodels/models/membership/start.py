"""Finds the main mode for one chain to start in, with many cheap approximate chains in NumPy.

The posterior has two kinds of poor mode. In one, the memberships follow the wrong direction of
variation; in the other, a pseudo-eigenfunction has opposite signs in two features. Bounded
memberships have light tails, so the first is met by starting along directions of low kurtosis, and
the second by reflecting the scores on one side and trying again.

Here a curve's `latent` vector holds its position among the features and then its scores. The
position is any affine image of the memberships, and is put into a simplex only at the end.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fmodels.models.membership.inputs import MembershipData, with_ones
from fmodels.models.membership.simplex import enclosing_maps

_MOST_CURVES = 300
_TRIES = 16
_MOST_ROUNDS = 10
# The ranks of the tries that breed in each later round. The first three go on unchanged.
_PARENTS = [0, 1, 2, 0, 0, 0, 0, 0, 0, 0, 1, 2]
_COOLING = 0.93
_JUDGED_SWEEPS = 8


def find_start(
    data: MembershipData,
    features: int,
    eigen: int,
    rng: np.random.Generator,
    known: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Memberships, scores, coefficients and noise. `known` memberships are held as they are."""
    coefficients, spread, floor = _complete(data)
    gram = data.root.mT @ data.root
    gram = gram.mean(0) if gram.ndim == 3 else gram
    metric = np.linalg.cholesky(gram + 1e-6 * np.eye(len(gram)))
    columns = with_ones(data.covariates), with_ones(data.covariance_covariates)
    doubt = np.maximum((spread * gram).mean(-1).sum(-1, keepdims=True) - floor, 0)
    whole = _Problem(coefficients @ metric, doubt, *columns, known, features, floor)
    rows = np.sort(rng.permutation(len(coefficients))[:_MOST_CURVES])
    latent = whole.subset(rows).search(eigen, rng)
    if len(rows) < len(coefficients):
        latent = whole.extend(rows, latent, rng)
    membership = _in_simplex(latent[:, : features - 1], rng) if known is None else known
    score = latent[:, features - 1 :]
    weights, residuals = whole.regress(membership, score, floor)
    weights = weights.reshape(features, -1, len(gram)) @ np.linalg.inv(metric)
    means, loadings = np.split(weights, [whole.covariates.shape[1]], axis=1)
    loadings = loadings.reshape(features, -1, eigen, len(gram))
    return {
        "membership": membership,
        "score": score,
        "mean_coef": means[:, 0],
        "effect_coef": means[:, 1:],
        "eigen_coef": loadings[:, 0],
        "eigen_effect_coef": loadings[:, 1:],
        "noise_var": whole.noise_var(residuals, floor).squeeze(),
    }


def _complete(data: MembershipData) -> tuple[np.ndarray, np.ndarray, float]:
    """Each curve's coefficients and their covariance, and the noise, by EM under one Gaussian."""
    size, rotated = data.root.shape[-1], data.rotated[..., None]
    scale = max(np.var(data.values[data.observed]), 1e-6)
    distance = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    prior = scale * 0.8**distance
    mean, covariance = np.full((size, 1), np.mean(data.values[data.observed])), prior
    noise_var, gram = 0.1 * scale, data.root.mT @ data.root
    for _ in range(int(np.clip(5000 // len(rotated), 3, 25))):
        spread = np.linalg.inv(gram / noise_var + np.linalg.inv(covariance))
        found = mean + spread @ data.root.mT @ (rotated - data.root @ mean) / noise_var
        mean, centred = found.mean(0), found[..., 0] - found[..., 0].mean(0)
        spread = np.broadcast_to(spread, (len(found), size, size))
        covariance = (centred.T @ centred + spread.sum(0) + 0.1 * prior) / (len(found) + 0.1)
        squares = data.leftover + np.sum((rotated - data.root @ found) ** 2) + np.sum(spread * gram)
        noise_var = max(squares / data.points, 1e-7 * scale)
    return found[..., 0], spread, noise_var


@dataclass(frozen=True)
class _Problem:
    """Curves as points with equal noise in every direction. Both designs start with ones.

    `doubt` is the further variance of a point whose curve has gaps, which were filled by guessing.
    """

    points: np.ndarray
    doubt: np.ndarray
    covariates: np.ndarray
    covariance_covariates: np.ndarray
    known: np.ndarray | None
    features: int
    noise_floor: float

    def subset(self, rows: np.ndarray) -> "_Problem":
        arrays = {name: v[rows] for name, v in vars(self).items() if np.ndim(v)}
        return replace(self, **arrays)

    def search(self, eigen: int, rng: np.random.Generator) -> np.ndarray:
        """The best latent vectors (curve, position and score), once rounds stop improving them."""
        scores = rng.normal(size=(_TRIES, len(self.points), eigen))
        latent, merit = self._refine(np.concatenate([self._pursue(rng), scores], -1), 90, rng)
        idle = 0
        for _ in range(_MOST_ROUNDS):
            best, latent = merit.max(), latent[np.argsort(-merit)[_PARENTS]]
            self._mutate(latent[3:], rng)
            latent, merit = self._refine(latent, 70, rng)
            idle = 0 if merit.max() > best + 0.2 * len(self.points) else idle + 1
            if idle >= min(self.features, 3) + (self.covariance_covariates.shape[1] > 1):
                break
        return latent[merit.argmax()]

    def _mutate(self, latent: np.ndarray, rng: np.random.Generator) -> None:
        """Reflects each try's scores on one side of a random plane; renews every third's."""
        position, score = np.split(latent, [self.features - 1], axis=-1)
        tries, _, eigen = score.shape
        covariates = _whiten(self.covariance_covariates[:, 1:])
        side = position @ rng.normal(size=(tries, position.shape[-1], 1))
        if covariates.size:
            side[2::3] = covariates @ rng.normal(size=(len(side[2::3]), covariates.shape[1], 1))
        mirror = np.linalg.qr(rng.normal(size=(tries, eigen, 1)))[0]
        score -= 2 * (side > 0) * (score @ mirror) @ mirror.mT
        score[::3] = rng.normal(size=score[::3].shape)

    def extend(self, rows: np.ndarray, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Latent vectors for all curves from those of `rows`: each starts as its best-fitting."""
        split = self.features - 1
        position = with_ones(latent[:, :split])
        weights, _ = self.subset(rows).regress(position, latent[:, split:], self.noise_floor)
        misfits = []
        for one in latent:
            same = np.broadcast_to(with_ones(one), (len(self.points), len(one) + 1))
            design = _products(same[:, : split + 1], self._regressors(same[:, split + 1 :]))
            misfits.append(np.square(self.points - design @ weights).sum(1))
        return self._refine(latent[np.argmin(misfits, axis=0)][None], 50, rng)[0][0]

    def regress(
        self, position: np.ndarray, score: np.ndarray, noise_var: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """The stacked coefficients by weighted least squares, and the residuals."""
        design = _products(position, self._regressors(score))
        weighted = (design * noise_var / (noise_var + self.doubt)).mT
        gram = weighted @ design + 0.01 * np.eye(design.shape[-1])
        weights = np.linalg.solve(gram, weighted @ self.points)
        return weights, self.points - design @ weights

    def noise_var(self, residuals: np.ndarray, guess: Any) -> np.ndarray:
        """A better estimate than `guess`, which leans on the curves with the fewest gaps."""
        trust = (guess + self.doubt) ** -2
        squares = trust * np.mean(residuals**2, axis=-1, keepdims=True)
        average = squares.sum(-2, keepdims=True) / trust.sum(-2, keepdims=True)
        return np.maximum(average, self.noise_floor)

    def _regressors(self, score: np.ndarray) -> np.ndarray:
        covariates = np.broadcast_to(self.covariates, (*score.shape[:-1], self.covariates.shape[1]))
        return np.concatenate([covariates, _products(self.covariance_covariates, score)], axis=-1)

    def _pursue(self, rng: np.random.Generator) -> np.ndarray:
        """Positions of low kurtosis, each within a random number of principal components."""
        curves, width = len(self.points), self.features - 1
        explained = self.covariates @ np.linalg.lstsq(self.covariates, self.points)[0]
        components, sizes, _ = np.linalg.svd(self.points - explained, full_matrices=False)
        if not 0 < width <= len(sizes):
            return rng.normal(size=(_TRIES, curves, width))
        components *= np.sqrt(curves)
        kept = np.arange(len(sizes))[:, None] < rng.integers(width, len(sizes) + 1, (_TRIES, 1, 1))
        directions = kept * sizes[:, None] * rng.normal(size=(_TRIES, len(sizes), width))
        for _ in range(40):
            directions = np.linalg.qr(directions)[0]
            position = components @ directions
            cubes = position * np.square(position).sum(-1, keepdims=True)
            directions -= 0.08 * kept * (components.T @ cubes) / curves
        return components @ directions

    def _refine(
        self, latent: np.ndarray, sweeps: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Stochastic EM with a cooling noise, and each try's Laplace estimate of log evidence."""
        tries, _, size = latent.shape
        split, merit = self.features - 1, np.zeros(tries)
        noise_var = np.full((tries, 1, 1), self.noise_floor)
        for left in range(sweeps, 0, -1):
            if self.known is not None:
                latent[..., :split] = self.known[:, 1:]
            parts = np.split(latent, [split], axis=-1)
            latent = np.concatenate([_whiten(part) for part in parts], axis=-1)
            position, score = with_ones(latent[..., :split]), latent[..., split:]
            weights, residuals = self.regress(position, score, noise_var)
            found = self.noise_var(residuals, noise_var)
            noise_var = np.maximum(found, _COOLING * noise_var * (left > 20))
            noise_sd = np.sqrt(noise_var + self.doubt)
            residuals /= noise_sd
            slopes = self._slopes(position, score, weights) / noise_sd[..., None]
            curvature = slopes @ slopes.mT + np.eye(size)
            if left <= _JUDGED_SWEEPS:
                merit -= (2 * np.log(noise_sd) + residuals**2).sum((1, 2))
                merit -= np.linalg.slogdet(curvature)[1].sum(1)
            noisy = (residuals + rng.normal(size=residuals.shape))[..., None]
            pull = slopes @ noisy + (rng.normal(size=latent.shape) - latent)[..., None]
            latent = latent + np.linalg.solve(curvature, pull)[..., 0]
        return latent, merit / (2 * _JUDGED_SWEEPS)

    def _slopes(self, position: np.ndarray, score: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """How each fitted point changes with its latent vector: (try, curve, latent, basis)."""
        tries, curves, eigen = score.shape
        weights = weights.reshape(tries, self.features, -1, weights.shape[-1])
        by_position = (self._regressors(score)[:, None] @ weights[:, 1:]).swapaxes(1, 2)
        loadings = weights[:, :, self.covariates.shape[1] :]
        loadings = loadings.reshape(tries, -1, eigen * weights.shape[-1])
        by_score = _products(position, self.covariance_covariates) @ loadings
        by_score = by_score.reshape(tries, curves, eigen, -1)
        return np.concatenate([by_position * (self.known is None), by_score], axis=2)


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    outer = left[..., :, None] * right[..., None, :]
    return outer.reshape(*outer.shape[:-2], -1)


def _whiten(rows: np.ndarray) -> np.ndarray:
    rows = rows - rows.mean(-2, keepdims=True)
    covariance = rows.mT @ rows / rows.shape[-2] + 1e-6 * np.eye(rows.shape[-1])
    return rows @ np.linalg.inv(np.linalg.cholesky(covariance)).mT


def _in_simplex(position: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Memberships in the smallest of the simplices reached from several orientations."""
    features = position.shape[1] + 1
    turns = np.linalg.qr(rng.normal(size=(8, features, features)))[0]
    flat = turns[:, :-1] - turns[:, :-1].mean(-1, keepdims=True)
    loose = position @ flat
    loose = (1 + loose / (1.1 * np.abs(loose).max() + 1e-9)) / features
    tight = loose @ enclosing_maps(loose)
    volumes = np.linalg.slogdet(tight.mT @ tight)[1]
    return 0.99 * np.maximum(tight[volumes.argmax()], 0) + 0.01 / features

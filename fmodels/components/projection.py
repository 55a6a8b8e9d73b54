"""What each curve says of its scores. The functions work on NumPy and on JAX arrays."""

import hashlib
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

_BATCH_NUMBERS = 4e6


class EvaluatedBasis(NamedTuple):
    """Components at the points of some curves. The first axis has length 1 if they all agree.

    Attributes:
        mean: (curve, point, channel).
        loadings: (curve, point, channel, component).
        precision: (curve, point, channel): of the white noise, and zero where there is no value.
    """

    mean: Any
    loadings: Any
    precision: Any

    def rows(self, rows: Any) -> "EvaluatedBasis":
        return EvaluatedBasis(*(array if len(array) == 1 else array[rows] for array in self))

    def batches(self, n_curves: int) -> list[np.ndarray]:
        """Runs of curves that are few enough to hold a weighted copy of the loadings for each."""
        is_shared = len(self.loadings) == len(self.precision) == 1
        numbers = n_curves * (self.precision if is_shared else self.loadings)[0].size
        count = min(int(numbers // _BATCH_NUMBERS) + 1, n_curves)
        return np.array_split(np.arange(n_curves), count)

    def combine(self, scores: Any) -> Any:
        """(curve, point, channel): the loadings times `scores` (curve, component)."""
        loadings = self.loadings.reshape(len(self.loadings), -1, self.loadings.shape[-1])
        return times(loadings, scores).reshape(len(scores), *self.loadings.shape[1:3])

    def draw_rest(self, key: Any, n_curves: int, n_scores: int) -> Any:
        """(curve, point, channel): white noise, and the components after the first `n_scores`."""
        detail_key, noise_key = jax.random.split(key)
        detail = jax.random.normal(detail_key, (n_curves, self.loadings.shape[-1]))
        detail = self.combine(detail.at[:, :n_scores].set(0.0))
        return detail + self._white(noise_key, detail.shape)

    def draw_given(
        self, key: Any, seen: "EvaluatedBasis", values: Any, leading: Any, scale: Any
    ) -> Any:
        """Curves with these `leading` scores, and the same with white noise.

        The other scores are drawn given the `values` at the points that are `seen`. Their variance
        and the noise's are multiplied by `scale`.
        """
        (score_key, noise_key), sd = jax.random.split(key), jnp.sqrt(scale).reshape(-1, 1)
        rest = seen._replace(loadings=seen.loadings[..., leading.shape[1] :])
        cov = jnp.linalg.inv(rest.gram() + np.eye(rest.loadings.shape[-1]))
        centre = rest.solve(values - seen.leading(leading), cov)[0]
        noise = times(jnp.linalg.cholesky(cov), jax.random.normal(score_key, centre.shape))
        curves = self.leading(jnp.hstack([leading, centre + sd * noise]))
        return curves, curves + sd[..., None] * self._white(noise_key, curves.shape)

    def _white(self, key: Any, shape: tuple[int, ...]) -> Any:
        sd = jnp.where(self.precision > 0, self.precision, jnp.inf) ** -0.5
        return sd * jax.random.normal(key, shape)

    def leading(self, scores: Any) -> Any:
        """(curve, point, channel): the mean, plus as many components as there are `scores`."""
        some = self._replace(loadings=self.loadings[..., : scores.shape[1]])
        return self.mean + some.combine(scores)

    def gram(self) -> Any:
        """(curve, component, component): the precision that the values give the scores."""
        if len(self.loadings) == 1 < len(self.precision) and isinstance(self.precision, np.ndarray):
            # One pattern of gaps at a time, since a weighted copy of the loadings can be large.
            keys, grams = [hashlib.sha1(row.tobytes()).digest() for row in self.precision], {}
            for key, row in dict(zip(keys, range(len(keys)), strict=True)).items():
                grams[key] = self.rows(slice(row, row + 1)).gram()[0]
            return np.array([grams[key] for key in keys])
        weighted = self.loadings * self.precision[..., None] ** 0.5
        weighted = weighted.reshape(len(weighted), -1, weighted.shape[-1])
        return weighted.mT @ weighted

    def solve(self, errors: Any, posterior_cov: Any) -> tuple[Any, Any]:
        """The posterior mean of standard normal scores, and the weighted squares left over.

        `errors` are values less their mean, and `posterior_cov` inverts the gram plus identity.
        """
        loadings = self.loadings.reshape(len(self.loadings), -1, self.loadings.shape[-1])
        scores, left = 0.0, errors
        # The second round removes the rounding error of the inverse, which tiny noise makes large.
        for _ in range(2):
            slope = times(loadings.mT, (self.precision * left).reshape(len(errors), -1)) - scores
            scores = scores + times(posterior_cov, slope)
            left = errors - self.combine(scores)
        return scores, (self.precision * left**2).sum((1, 2))

    def posterior(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean (curve, component) and the precision of standard normal scores."""
        precision = self.gram() + np.eye(self.loadings.shape[-1])
        return self.solve(values - self.mean, np.linalg.inv(precision))[0], precision

    def complete(
        self, values: np.ndarray, leading: np.ndarray, scale: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(curve, draw, component): draws of the `leading` scores, followed by the others.

        Those are drawn given the values, with their variance multiplied by `scale` (curve, draw).
        """
        (centre, precision), count = self.posterior(values), leading.shape[2]
        root = np.linalg.inv(np.linalg.cholesky(precision[:, count:, count:]))
        pull = (centre[:, None, :count] - leading) @ (precision[:, :count, count:] @ root.mT)
        noise = np.sqrt(scale)[..., None] * rng.standard_normal(pull.shape)
        return np.concatenate([leading, centre[:, None, count:] + (pull + noise) @ root], axis=2)

    def conditioned(
        self,
        values: np.ndarray,
        axes: np.ndarray,
        view: np.ndarray,
        scores: np.ndarray,
        scale: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The same, given `scores` (curve, draw, score) along each draw's `axes[view]`.

        `axes` (view, component, score) has orthonormal columns, and then any of zeros.
        """
        centre, precision = self.posterior(values)
        root = np.linalg.inv(np.linalg.cholesky(precision))
        noise = rng.standard_normal((len(values), len(view), centre.shape[1]))
        drawn = centre[:, None] + (np.sqrt(scale)[..., None] * noise) @ root
        for index in np.unique(view):
            along, own = root @ axes[index], view == index
            gain = np.linalg.solve(_covariance(along, axes[index]), along.mT @ root)
            drawn[:, own] += (scores[:, own] - drawn[:, own] @ axes[index]) @ gain
        return drawn


class Projection(NamedTuple):
    """Each curve's log likelihood of its leading scores u, with the other scores integrated out.

    With e = u - `centre`, and the variance of all that is left multiplied by s, it is

        -(`count` log s + `constant` + (`squares` - 2 e'`centre` + e' `information` e) / s) / 2.

    `centre` (curve, score) is the posterior mean under a standard normal prior, which is why it is
    also the slope there. `information` (curve, score, score) has one row if all curves agree.
    """

    centre: Any
    information: Any
    squares: Any
    count: Any
    constant: Any

    @classmethod
    def of(cls, sampled: EvaluatedBasis, values: Any, n_scores: int, xp: Any = np) -> "Projection":
        parts = [
            cls._of_batch(sampled.rows(rows), values[rows], n_scores, xp)
            for rows in sampled.batches(len(values))
        ]
        whole = cls(*map(xp.concatenate, zip(*parts, strict=True)))
        is_shared = len(sampled.loadings) == len(sampled.precision) == 1
        return whole._replace(information=parts[0].information) if is_shared else whole

    @classmethod
    def along(cls, sampled: EvaluatedBasis, values: np.ndarray, axes: np.ndarray) -> "Projection":
        """For each of several `axes`, as `conditioned` takes them. The view is the first axis."""
        parts = [cls._along(sampled.rows(r), values[r], axes) for r in sampled.batches(len(values))]
        whole = cls(*(np.concatenate(part, axis=1) for part in zip(*parts, strict=True)))
        is_shared = len(sampled.loadings) == len(sampled.precision) == 1
        return whole._replace(information=parts[0].information) if is_shared else whole

    @classmethod
    def _along(cls, sampled: EvaluatedBasis, values: np.ndarray, axes: np.ndarray) -> "Projection":
        precision = sampled.gram() + np.eye(sampled.loadings.shape[-1])
        root = np.linalg.inv(np.linalg.cholesky(precision))
        scores, squares = sampled.solve(values - sampled.mean, root.mT @ root)
        cov, centre = _covariance(root @ axes[:, None], axes[:, None]), scores @ axes
        information, (count, log_variances) = np.linalg.inv(cov), _white_part(sampled, values, np)
        log_det = np.linalg.slogdet(cov)[1] - 2 * np.log(np.diagonal(root, 0, 1, 2)).sum(1)
        return cls(
            centre,
            (information + information.mT) / 2 - np.eye(axes.shape[2]),
            squares + (scores**2).sum(1) - (centre**2).sum(2),
            np.tile(count, (len(axes), 1)),
            log_variances + log_det,
        )

    def pick(self, view: Any) -> "Projection":
        return Projection(*(part[view] for part in self))

    @classmethod
    def _of_batch(
        cls, sampled: EvaluatedBasis, values: Any, n_scores: int, xp: Any
    ) -> "Projection":
        precision = sampled.gram() + np.eye(sampled.loadings.shape[-1])
        scores, squares = sampled.solve(values - sampled.mean, xp.linalg.inv(precision))
        # Reversed, the factor's last block is that of the leading scores' own precision.
        factor = xp.linalg.cholesky(precision[:, ::-1, ::-1])[:, ::-1, ::-1]
        leading = factor[:, :n_scores, :n_scores]
        count, log_variances = _white_part(sampled, values, xp)
        pivots = xp.diagonal(factor, axis1=1, axis2=2)[:, n_scores:]
        return cls(
            scores[:, :n_scores],
            leading @ leading.mT - np.eye(n_scores),
            squares + (scores[:, n_scores:] ** 2).sum(1),
            count,
            log_variances + 2 * xp.log(pivots).sum(1),
        )

    def misfit(self, scores: Any) -> Any:
        """(curve,): the sum of squares that is divided by s above."""
        error = scores - self.centre
        return self.squares + (error * (times(self.information, error) - 2 * self.centre)).sum(-1)

    def log_likelihood(self, scores: Any, scale: Any, xp: Any = np) -> Any:
        return -0.5 * (self.count * xp.log(scale) + self.constant + self.misfit(scores) / scale)


def _white_part(sampled: EvaluatedBasis, values: Any, xp: Any) -> tuple[Any, Any]:
    """By curve: the number of values, and the sum of log(2 pi variance) of their white noise."""
    seen = xp.broadcast_to(sampled.precision > 0, values.shape)
    log_variances = xp.log(2 * np.pi / xp.where(seen, sampled.precision, 2 * np.pi))
    return seen.sum((1, 2), dtype=float), log_variances.sum((1, 2))


def _covariance(along: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Of the scores on `axes`, from a root of it. A column of zeros keeps its prior variance."""
    return along.mT @ along + np.eye(axes.shape[-1]) * ~axes.any(-2, keepdims=True)


def times(matrices: Any, vectors: Any) -> Any:
    """Each curve's matrix times its vector, as one product if they share the matrix."""
    if len(matrices) == 1:
        return vectors @ matrices[0].mT
    return (matrices @ vectors[..., None])[..., 0]


def curves_of(mean: np.ndarray, loadings: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """(draw, curve, point, channel), from scores (curve, draw, component)."""
    flat = scores @ loadings.reshape(len(loadings), -1, loadings.shape[-1]).mT
    return mean + flat.reshape(*scores.shape[:2], *loadings.shape[1:3]).swapaxes(0, 1)

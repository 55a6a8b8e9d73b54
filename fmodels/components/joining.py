"""One covariance for all channels, with its chance correlations removed.

A sample covariance of few curves ties distant times together by chance, and so completes curves
badly. Here its large components are kept whole. The small ones keep only their correlations over a
short reach within a channel (localisation, Houtekamer and Mitchell 2001). What counts as small, and
the reach, are averaged over options by how well each completes held-out curves. Those curves also
show how much too sure of itself the estimate is.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from fmodels.components.channel import ChannelFit, matern
from fmodels.data.basis import NodeSplines

_MOST_COMPONENTS = 100
"""For one channel. Several get twice as many."""
_SMALL_SHARES = (1e-5, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1)
_REACHES = (0.01, 0.03, 0.1, 0.3)
_WHITE_SHARE = 0.03
_NEAR_TIE = 0.03
"""An option whose squared error is larger by this share counts 1 / e as much."""
_FOLDS = 4
_PARTS = 3
_MOST_HELD_OUT = 200
_MOST_WIDENING = 3.0

_Option = tuple[float, np.ndarray]
"""The share of variance that counts as small, and the taper (node, node)."""


class _Spectrum(NamedTuple):
    """A sample covariance: by channel (channel, node, node), and its leading joint components."""

    blocks: np.ndarray
    loadings: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, departure: np.ndarray) -> "_Spectrum":
        """From departures (channel, node, curve) whose squares sum to the covariance."""
        loadings = _leading(departure.reshape(-1, departure.shape[2]), _MOST_COMPONENTS)
        shares = (loadings**2).sum(0) / max((departure**2).sum(), np.finfo(float).tiny)
        return cls(departure @ departure.mT, loadings.reshape(*departure.shape[:2], -1), shares)

    def localised(self, small: float, taper: np.ndarray) -> tuple[np.ndarray, ...]:
        """The loadings kept whole, the tapered rest by channel, and white noise by channel."""
        whole = self.loadings * np.sqrt(self.shares / (self.shares + small))
        rest = self.blocks - whole @ whole.mT
        white = _WHITE_SHARE * np.trace(rest, axis1=1, axis2=2).clip(0) / len(taper)
        return whole, rest * taper, white

    def averaged(self, options: list[_Option], weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """The same for the weighted mean of the options' covariances."""
        kept = weights @ [self.shares / (self.shares + small) for small, _ in options]
        rest, white = np.zeros(self.blocks.shape), np.zeros(len(self.blocks))
        for weight, option in zip(weights, options, strict=True):
            _, own_rest, own_white = self.localised(*option)
            rest, white = rest + weight * own_rest, white + weight * own_white
        return self.loadings * np.sqrt(kept), rest, white


def join_channels(
    fits: list[ChannelFit], splines: NodeSplines
) -> tuple[np.ndarray, np.ndarray, float]:
    """The `loadings`, `noise_var` and `widening` of `Components`."""
    departure, unseen, noise_var = (
        np.array(part)
        for part in zip(*((f.departure.T, f.unseen, f.noise_var) for f in fits), strict=True)
    )
    n_channels, n_nodes, _ = departure.shape
    measured = departure + np.array([fit.residual.T for fit in fits])
    tapers = [matern(splines.distances / reach, 1) for reach in _REACHES]
    options = list(product(_SMALL_SHARES, tapers))
    known = unseen + noise_var[:, None, None] * np.eye(n_nodes)
    errors = _held_out(departure, measured, known, options).sum(1) @ _thirds(n_nodes).T
    weights = softmax(-np.log(np.maximum(errors, np.finfo(float).tiny)).mean(1) / _NEAR_TIE)
    best = options[weights.argmax()]
    excess = np.median(_held_out(departure, measured, known, [best], with_variances=True))
    whole, rest, white = _Spectrum.of(departure).averaged(options, weights)

    sizes, axes = np.linalg.eigh(rest + unseen)
    sizes, count = sizes.clip(0), min(n_nodes * n_channels, _MOST_COMPONENTS * min(n_channels, 2))
    largest = np.argsort(-sizes, axis=None, kind="stable")[: 2 * count]
    channel, axis = np.divmod(largest, n_nodes)
    local = np.zeros((n_channels, n_nodes, len(largest)))
    local[channel, :, np.arange(len(largest))] = (axes * np.sqrt(sizes)[:, None])[channel, :, axis]
    loadings = _leading(
        np.concatenate([whole, local], axis=2).reshape(n_channels * n_nodes, -1), count
    )
    loadings = signed(loadings).reshape(n_channels, n_nodes, count)
    left_out = (whole**2).sum((1, 2)) + sizes.sum(1) - (loadings**2).sum((1, 2))
    noise_var = noise_var + white + left_out.clip(0) / n_nodes
    return loadings.transpose(1, 0, 2), noise_var, float(np.sqrt(excess).clip(1, _MOST_WIDENING))


def _held_out(
    departure: np.ndarray,
    measured: np.ndarray,
    known: np.ndarray,
    options: list[_Option],
    with_variances: bool = False,
) -> np.ndarray:
    """(option, channel, node): the mean squared error of filling in a third of held-out curves.

    `with_variances` divides each error by the variance that the option predicts for it.
    """
    n_channels, n_nodes, n_curves = departure.shape
    squares = np.zeros((len(options), n_channels, n_nodes))
    folds = np.random.default_rng(0).permutation(n_curves) % _FOLDS
    n_folds = min(_FOLDS, n_curves, -(-_FOLDS * _MOST_HELD_OUT // n_curves))
    for fold in range(n_folds):
        training, held = departure[..., folds != fold], measured[..., folds == fold]
        spectrum = _Spectrum.of(training * np.sqrt(n_curves / max(training.shape[2], 1)))
        for index, option in enumerate(options):
            whole, rest, white = spectrum.localised(*option)
            local = rest + known + white[:, None, None] * np.eye(n_nodes)
            for hidden in _thirds(n_nodes):
                found = (_misses(whole, local, held, hidden) ** 2).sum(2)
                variances = _variances(whole, local, hidden) if with_variances else 1
                squares[index][:, hidden] += found / variances
    return squares * n_curves / (folds < n_folds).sum()


def _thirds(n_nodes: int) -> np.ndarray:
    return np.arange(n_nodes) * _PARTS // n_nodes == np.arange(_PARTS)[:, None]


def _misses(
    whole: np.ndarray, local: np.ndarray, held: np.ndarray, hidden: np.ndarray
) -> np.ndarray:
    """The hidden values less their conditional mean, at a cost linear in the channels."""
    both, count = np.concatenate([whole, held], axis=2), whole.shape[2]
    seen = both[:, ~hidden]
    solved = np.linalg.solve(local[:, ~hidden][:, :, ~hidden], seen)
    products = (seen[..., :count].mT @ solved).sum(0)
    scores = np.linalg.solve(np.eye(count) + products[:, :count], products[:, count:])
    left = both[:, hidden] - local[:, hidden][:, :, ~hidden] @ solved
    return left[..., count:] - left[..., :count] @ scores


def _variances(whole: np.ndarray, local: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """(channel, node): the conditional variances of the hidden values."""
    across = local[:, hidden][:, :, ~hidden]
    inverse, seen = np.linalg.inv(local[:, ~hidden][:, :, ~hidden]), whole[:, ~hidden]
    gain, precision = across @ inverse, np.eye(whole.shape[2]) + (seen.mT @ inverse @ seen).sum(0)
    left = whole[:, hidden] - gain @ seen
    own = np.diagonal(local, axis1=1, axis2=2)[:, hidden] - (gain * across).sum(2)
    return own + (left @ np.linalg.inv(precision) * left).sum(2)


def _leading(columns: np.ndarray, count: int) -> np.ndarray:
    """The `count` orthogonal columns whose products come nearest to those of `columns`."""
    if columns.shape[1] <= len(columns):
        return columns @ np.linalg.eigh(columns.T @ columns)[1][:, ::-1][:, :count]
    sizes, axes = np.linalg.eigh(columns @ columns.T)
    return (axes * np.sqrt(sizes.clip(0)))[:, ::-1][:, :count]


def signed(columns: np.ndarray) -> np.ndarray:
    """Columns with a sign that rounding does not decide."""
    probe = 1 + np.sin(np.arange(len(columns)))
    return columns * np.where(probe @ columns < 0, -1, 1)

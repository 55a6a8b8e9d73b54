"""Components that run across all channels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from fmodels.components.channel import (
    ChannelFit,
    Readings,
    fit_channel,
    pooled_mean,
    robust_weights,
)
from fmodels.components.joining import join_channels, signed
from fmodels.components.projection import EvaluatedBasis
from fmodels.components.spikes import spike_heights
from fmodels.data import Curves
from fmodels.data.basis import NodeSplines
from fmodels.data.scaling import Panel
from fmodels.memory import require_memory

_MOST_NODES = 400
_MOST_OWN_NODES = 80
_FEWEST_OWN_NODES = 12
_MOST_CURVES = 2000
_WORK = 2e8
"""Curves on grids of their own are subsampled until one EM step has about this many operations."""
_LEVEL_SD = 10.0
_FEWEST_BENDS = 8
_FARTHEST, _ROUGHEST = 2.0, 4.0


@dataclass(frozen=True)
class Components:
    """A curve is `mean` + `loadings` @ standard normal scores + white noise.

    `mean` (node, channel) and `loadings` (node, channel, component) are values at the nodes of
    `splines`. `noise_var` (channel,) includes whatever the components leave out. Because all this
    is estimated, the error of completing a new curve is `widening` times what it implies.
    """

    splines: NodeSplines
    mean: np.ndarray
    loadings: np.ndarray
    noise_var: np.ndarray
    widening: float

    def to_arrays(self) -> dict[str, np.ndarray]:
        """The form that a saved fit holds."""
        return {
            "nodes": self.splines.nodes,
            "mean": self.mean,
            "loadings": self.loadings,
            "white_var": self.noise_var,
            "widening": np.asarray(self.widening),
        }

    @classmethod
    def from_arrays(cls, stored: Mapping[str, np.ndarray], period: float | None) -> "Components":
        mean, loadings, white_var = (stored[name] for name in ("mean", "loadings", "white_var"))
        splines = NodeSplines(stored["nodes"], period)
        return cls(splines, mean, loadings, white_var, float(stored["widening"]))

    def at(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the loadings at `time`, whose axes come first."""
        return self.splines.through(self.mean, time), self.splines.through(self.loadings, time)

    def sampled(self, panel: Panel, spike_threshold: float | None) -> EvaluatedBasis:
        """The components at the curves' points. A spike's noise is as large as the spike."""
        mean, loadings = self.at(_shared_row(panel.time))
        heights = self.spikes(panel, spike_threshold)
        precision = _shared_row(panel.observed / (self.noise_var + heights**2))
        return EvaluatedBasis(mean, loadings, precision)

    def spikes(self, panel: Panel, threshold: float | None) -> np.ndarray:
        """(curve, point, channel): the height of each spike, and zero elsewhere."""
        return _spikes(panel, self.splines.through(self.mean, _shared_row(panel.time)), threshold)

    def ordering(self, slope_weight: float, shape_only: bool) -> np.ndarray:
        """The rotation of the scores that sorts the components by size, the largest first.

        Size is the norm of a component's derivative of order `slope_weight`, which may be a
        fraction: 0 gives ordinary principal components, and 1 those of the slopes.
        """
        count = len(self.splines.nodes)
        if self.splines.period is None:
            spectrum, angle = fft.dct(self.loadings, axis=0, norm="ortho"), np.pi / 2
        else:
            spectrum, angle = fft.fft(self.loadings, axis=0, norm="ortho"), np.pi
        frequency = 2 * count / np.pi * np.sin(angle * np.arange(count) / count)
        gain = (1 + frequency**2) ** (slope_weight / 2) * ((frequency > 0) | (not shape_only))
        weighted = (gain[:, None, None] * spectrum).reshape(-1, spectrum.shape[2])
        return signed(np.linalg.eigh((weighted.conj().T @ weighted).real)[1][:, ::-1])

    def ordering_by_correlation(self, shape_only: bool) -> np.ndarray:
        """The same for values that are scaled to one variance at each time."""
        loadings = self.loadings - shape_only * self.loadings.mean(0)
        scaled = loadings / np.sqrt((loadings**2).sum(2) + self.noise_var)[..., None]
        scaled = scaled.reshape(-1, scaled.shape[2])
        return signed(np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1])

    def counts(self, panel: Panel) -> np.ndarray:
        """(node, channel): how many of the values lie nearest to each node."""
        nodes, period, time = self.splines.nodes, self.splines.period, panel.time.ravel()
        if period is not None:
            time, nodes = nodes[0] + (time - nodes[0]) % period, np.append(nodes, nodes[0] + period)
        nearest = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, time) % len(self.mean)
        seen = panel.observed.reshape(len(time), -1).T
        return np.stack([np.bincount(nearest, each, len(self.mean)) for each in seen], axis=1)

    def errors(
        self,
        counts: np.ndarray,
        scores: np.ndarray,
        time: np.ndarray,
        rng: np.random.Generator,
        are_resampled: bool = False,
    ) -> np.ndarray:
        """(draw, curve, point, channel): what white noise has left in the mean and the loadings.

        Those are a regression on the fitted curves' scores. So at a node with n values, the curve
        for the `scores` s (curve, draw, component) is off by a variance of noise_var (1 + s's)/n.
        `time` is (curve, point), or has one row for all. Scores that `are_resampled` from the
        curves already have the part of that error which lies along the components.
        """
        leverage = 1 + (scores.mean(1) ** 2).sum(1)[:, None, None]
        # Where no curve was seen, the mean could be off by as much as the curves vary.
        prior = self.noise_var / ((self.loadings**2).sum(2) + self.noise_var)
        sd = np.sqrt(self.noise_var * np.minimum(leverage, counts.clip(1)) / (counts + prior))
        drawn = rng.standard_normal((*sd.shape, scores.shape[1]))
        drawn = sd[..., None] * (drawn - drawn.mean(3, keepdims=True))
        if are_resampled:
            loadings = self.loadings.reshape(-1, self.loadings.shape[2])
            weighted = loadings.T * np.ravel(counts / self.noise_var)
            gain = np.linalg.solve(weighted @ loadings + np.eye(len(weighted)), weighted)
            along = loadings @ (gain @ drawn.reshape(len(drawn), len(loadings), -1))
            drawn -= along.reshape(drawn.shape)
        found = self.splines(_shared_row(time)) @ drawn.reshape(*sd.shape[:2], -1)
        return np.moveaxis(found.reshape(len(sd), -1, *drawn.shape[2:]), 3, 0)

    def rotated(self, rotation: np.ndarray) -> "Components":
        return replace(self, loadings=self.loadings @ rotation)


def require_component_memory(curves: Curves) -> None:
    """On their own grids, curves each hold all the components at their points."""
    copies = 10 if curves.shared_grid is not None else 120 * min(curves.n_channels, 2)
    require_memory(8.0 * copies * curves.values.size, "Use a smaller n_basis, or fewer curves.")


def choose_nodes(
    panel: Panel, listed: np.ndarray, n_basis: int | None, period: float | None
) -> NodeSplines:
    """Splines with a node at every time that the curves share, or else at enough to follow them.

    `listed` (curve, point) marks the times that are not padding.
    """
    time = panel.time[listed] if period is None else (panel.time[listed] + 1e-10) % period
    distinct = np.unique(time.round(9))
    typical = int(np.quantile(panel.observed.any(2).sum(1), 0.75, method="higher"))
    if len(distinct) <= 2 * typical:
        count = n_basis or min(len(distinct), _MOST_NODES)
    else:
        count = n_basis or min(max(typical, _FEWEST_OWN_NODES), _MOST_OWN_NODES, len(distinct))
    if count == len(distinct) <= 2 * typical and count > 1:
        return NodeSplines(distinct, period)
    if period is not None:
        return NodeSplines(np.linspace(0, period, max(count, 2), endpoint=False), period)
    # Half way between equal steps and equal shares of the times, so that no two nearly meet.
    steps = np.linspace(0, 1, count)
    return NodeSplines((steps + np.quantile(distinct, steps)) / 2)


def estimate_components(
    panel: Panel,
    splines: NodeSplines,
    shape_only: bool,
    spike_threshold: float | None,
    jagged: bool = False,
) -> Components:
    """Fit each channel alone, and then join them (Happ and Greven 2018).

    Spikes are smoothed over, and far or rough curves are weighted down. With `shape_only` each
    curve's level is ignored, and comes back as a wide component of its own for each channel.
    """
    some = _subsample(panel, len(splines.nodes))
    readings = _readings(some, splines, shape_only)
    smooth = _needs_smoothing(some, splines)
    means = [pooled_mean(each, smooth) for each in readings]
    heights = _spikes(some, splines.through(np.transpose(means), some.time), spike_threshold)
    if heights.any():
        readings = _readings(some._replace(values=some.values - heights), splines, shape_only)
    for _ in range(3):
        errors = np.stack([r.residuals(m) for r, m in zip(readings, means, strict=True)], axis=2)
        weights = _curve_weights(errors, some.observed)
        readings = [replace(each, weights=weights) for each in readings]
        means = [pooled_mean(each, smooth) for each in readings]
    fits = [fit_channel(r, splines, mean, jagged) for r, mean in zip(readings, means, strict=True)]
    mean = np.transpose([fit.mean for fit in fits])
    if not shape_only:
        return Components(splines, mean, *join_channels(fits, splines))
    loadings, noise_var, widening = join_channels([_without_level(fit) for fit in fits], splines)
    errors = np.ma.array(some.values - splines.through(mean, some.time), mask=~some.observed)
    spread = np.sqrt(errors.var((0, 1)).data + noise_var)
    levels = np.broadcast_to(np.diag(_LEVEL_SD * spread), (*mean.shape, len(fits)))
    loadings = np.concatenate([loadings, levels], axis=2)
    return Components(splines, mean + errors.mean((0, 1)).data, loadings, noise_var, widening)


def estimate_mean(panel: Panel, splines: NodeSplines) -> np.ndarray:
    """(node, channel): the mean of all curves alone."""
    some = _subsample(panel, len(splines.nodes))
    smooth = _needs_smoothing(some, splines)
    return np.transpose([pooled_mean(each, smooth) for each in _readings(some, splines, False)])


def _needs_smoothing(panel: Panel, splines: NodeSplines) -> bool:
    is_sparse = panel.observed.sum((0, 1)).min() < len(panel.time) * len(splines.nodes) / 2
    return is_sparse or len(np.unique(panel.time)) > 2 * panel.time.shape[1]


def _readings(panel: Panel, splines: NodeSplines, centred: bool) -> list[Readings]:
    channels = zip(np.moveaxis(panel.values, 2, 0), np.moveaxis(panel.observed, 2, 0), strict=True)
    return [Readings.of(splines, panel.time, values, seen, centred) for values, seen in channels]


def _curve_weights(errors: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """(curve,): the lesser of the weights for a curve's distance and for its roughness."""
    weights = robust_weights((errors**2).sum((1, 2)) / seen.sum((1, 2)), _FARTHEST)
    triples = seen[:, 2:] & seen[:, 1:-1] & seen[:, :-2]
    if (long := triples.sum((1, 2)) >= _FEWEST_BENDS).any():
        bends = (np.diff(errors, 2, axis=1) ** 2)[long].mean((1, 2), where=triples[long])
        weights[long] = np.minimum(weights[long], robust_weights(bends, _ROUGHEST))
    return weights


def _subsample(panel: Panel, n_nodes: int) -> Panel:
    rows = np.random.default_rng(0).permutation(len(panel.time))[:_MOST_CURVES]
    grids = np.where(panel.observed[rows], panel.time[rows, :, None], -1).reshape(len(rows), -1)
    first_seen = np.sort(np.unique(grids, axis=0, return_index=True)[1])
    most_grids = max(int(_WORK / n_nodes**2 / (n_nodes + panel.time.shape[1])), 100)
    if len(first_seen) > most_grids:
        rows = rows[: first_seen[most_grids]]
    # Every channel must keep some values.
    rows = np.union1d(rows, panel.observed.sum(1).argmax(0))
    return Panel(*(array[rows] for array in panel))


def _without_level(fit: ChannelFit) -> ChannelFit:
    centring = np.eye(len(fit.mean)) - 1 / len(fit.mean)
    return fit._replace(departure=fit.departure @ centring, unseen=centring @ fit.unseen @ centring)


def _spikes(panel: Panel, mean: np.ndarray, threshold: float | None) -> np.ndarray:
    if threshold is None:
        return np.zeros(panel.values.shape)
    return spike_heights(panel, mean, threshold)


def _shared_row(array: np.ndarray) -> np.ndarray:
    return array[:1] if (array == array[:1]).all() else array

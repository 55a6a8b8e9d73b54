"""Which parts of a mixture make one cluster: those with no gap between them.

A skewed or curved group takes several parts, and so does a population with no groups at all. In
each draw the two nearest sets of parts are joined, again and again, until all that are left are a
gap apart (after Hennig 2010). They stand as clusters only if the curves themselves thin out
between some two of them. Otherwise the draw has one cluster.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

_LINE = np.linspace(-0.5, 1.5, 81)
"""Places on the line through two centres, which are at 0 and 1."""
_BANDWIDTH = 0.3
"""In sds of the wider set."""
_LEAST_SD = 0.03
DIP_SCALE = 0.5


class Parts(NamedTuple):
    """Draws along the first axis: `points` (curve, score), each one's `slot`, and the slots' laws.

    A set of fewer than `fewest` curves can lie apart by chance, so it cannot show a gap.
    """

    points: np.ndarray
    slot: np.ndarray
    mean: np.ndarray
    cov: np.ndarray
    fewest: np.ndarray


class _Sets:
    """By draw and set: its size, and sums of first and second moments under the model and data."""

    def __init__(self, parts: Parts) -> None:
        members = (parts.slot[:, None] == np.arange(parts.mean.shape[1])[:, None]).astype(float)
        self.size = members.sum(2)
        second = parts.cov + parts.mean[..., None] * parts.mean[..., None, :]
        scatter = np.stack(
            [parts.points.mT * each[:, None] @ parts.points for each in members.swapaxes(0, 1)], 1
        )
        self.first = np.stack([self.size[..., None] * parts.mean, members @ parts.points])
        self.second = np.stack([self.size[..., None, None] * second, scatter])

    def join(self, draws: np.ndarray, kept: np.ndarray, gone: np.ndarray) -> None:
        for sums in (self.size[None], self.first, self.second):
            sums[:, draws, kept] += sums[:, draws, gone]
        self.size[draws, gone] = 0

    def line(self, draws: np.ndarray, *pair: np.ndarray) -> tuple[np.ndarray, ...]:
        """Fisher's discriminant and its offset, which put the pair at 0 and 1; the wider's sd."""
        size = self.size[draws, np.array(pair)]
        mean = self.first[:, draws, np.array(pair)] / size[..., None]
        cov = self.second[:, draws, np.array(pair)] / size[..., None, None]
        cov -= mean[..., None] * mean[..., None, :]
        direction = np.linalg.solve(cov[0].sum(0), (mean[0, 1] - mean[0, 0])[..., None])[..., 0]
        ends = (mean[1] * direction).sum(-1)
        length = np.where(ends[1] != ends[0], ends[1] - ends[0], 1e-100)
        modelled, seen = (direction[:, None] @ cov @ direction[..., None])[..., 0, 0]
        # The model's variance counts as one curve, since the data's uses one up.
        sd = np.sqrt((seen.clip(0) + modelled / size).max(0)) / np.abs(length)
        return direction / length[:, None], ends[0] / length, sd


def clusters_of(parts: Parts, gap: float, uniform: np.ndarray) -> np.ndarray:
    """(draw, curve): each curve's cluster, named by the lowest slot in it.

    Sets are a gap apart if their centres differ by `gap` sds of the wider one. The chance that
    they stand is 1 - exp(-2 L), by the `uniform` (draw,) numbers, where L is the largest `_dip`.
    """
    sets, (n_draws, n_slots) = _Sets(parts), parts.mean.shape[:2]
    nearness = np.full((n_draws, n_slots, n_slots), -np.inf)

    def measure(wanted: np.ndarray) -> None:
        is_used = sets.size > 0
        pairs = np.nonzero(np.triu(wanted & is_used[:, None] & is_used[..., None], 1))
        nearness[pairs] = sets.line(*pairs)[2]

    measure(np.ones(nearness.shape, bool))
    joined, found = parts.slot.copy(), np.zeros_like(parts.slot)
    is_past_gap, is_open = np.zeros(n_draws, bool), np.ones(n_draws, bool)
    at_gap, needed = joined.copy(), -DIP_SCALE * np.log(uniform)
    while len(draws := np.flatnonzero(is_open & ((sets.size > 0).sum(1) > 1))):
        kept, gone = np.divmod(nearness[draws].reshape(len(draws), -1).argmax(1), n_slots)
        reached = draws[~is_past_gap[draws] & (gap * nearness[draws, kept, gone] <= 1)]
        at_gap[reached], is_past_gap[reached] = joined[reached], True

        smaller = np.minimum(sets.size[draws, kept], sets.size[draws, gone])
        tested = is_past_gap[draws] & (smaller >= parts.fewest[draws])
        some, pair = draws[tested], (kept[tested], gone[tested])
        direction, offset, sd = sets.line(some, *pair)
        places = (parts.points[some] @ direction[..., None])[..., 0] - offset[:, None]
        inside = (joined[some] == pair[0][:, None]) | (joined[some] == pair[1][:, None])
        shown = some[_dips(places, inside, sd) > needed[some]]
        found[shown], is_open[shown] = at_gap[shown], False

        sets.join(draws, kept, gone)
        joined[draws] = np.where(joined[draws] == gone[:, None], kept[:, None], joined[draws])
        nearness[draws, gone] = nearness[draws, :, gone] = -np.inf
        changed = np.zeros(nearness.shape, bool)
        changed[draws, kept] = changed[draws, :, kept] = True
        measure(changed & is_open[:, None, None])
    return np.where(is_open[:, None], joined.min(1, keepdims=True), found)


def _dips(places: np.ndarray, inside: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """By row: how much likelier the places are under their own density than with one peak.

    The log ratio is that of a kernel estimate to the nearest curve that only rises and then falls
    (Grenander 1956). It grows with the depth of the dip and with the number of curves.
    """
    bins = np.rint((places - _LINE[0]) / (_LINE[1] - _LINE[0])).clip(-1, len(_LINE)).astype(int)
    found = np.zeros(len(places))
    for row, width in enumerate(_BANDWIDTH * sd.clip(_LEAST_SD)):
        counts = np.bincount(bins[row, inside[row]] + 1, minlength=len(_LINE) + 2)[1:-1]
        kernel = np.exp(-(((_LINE - 0.5) / width) ** 2) / 2)
        density = np.convolve(counts, kernel / kernel.sum(), "same") + 1e-12
        peak = density.argmax()
        rising = isotonic_regression(density[: peak + 1]).x[:-1]
        falling = isotonic_regression(density[peak:], increasing=False).x
        found[row] = density @ np.log(density / np.concatenate([rising, falling]))
    return found

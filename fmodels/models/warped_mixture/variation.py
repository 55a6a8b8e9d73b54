"""The ways in which curves vary in shape and in timing, and the curves that those make."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.interpolate import CubicSpline

from fmodels.models.registration.alignment import knots_of, warp_times
from fmodels.models.warped_mixture.clock import Clock

_SOFTNESS = 0.1
"""A warp's slope is its pace until that falls to about this, and then levels off towards zero."""


class Variation(NamedTuple):
    """Affine maps of a curve's `own` coordinates: the last axes hold the mean, then loadings.

    Attributes:
        shapes: (power, interval, channel, 1 + own): cubic pieces on equal intervals of [0, 1].
        paces: (step, 1 + own): how fast the shape is run through in each equal step of time.
        white_var: (channel,): the variance of what a typical curve leaves over.
        phases: (1 + own,): what is added to a curve's places on the `clock`, before its warp.
    """

    shapes: np.ndarray
    paces: np.ndarray
    white_var: np.ndarray
    phases: np.ndarray
    clock: Clock = Clock()

    @classmethod
    def through(
        cls, heights: np.ndarray, paces: np.ndarray, white_var: np.ndarray, cyclic: bool = False
    ) -> "Variation":
        """From `heights` (node, channel, 1 + shape) and `paces` (step, 1 + timing).

        The coordinates are those of timing, and then those of shape.
        """
        heights = np.concatenate([heights, heights[: int(cyclic)]])
        ends = "periodic" if cyclic else "natural"
        pieces = CubicSpline(np.arange(len(heights)), heights, bc_type=ends).c[::-1]
        shapes = np.insert(pieces, [1] * (paces.shape[1] - 1), 0.0, axis=-1)
        paces = np.pad(paces, ((0, 0), (0, heights.shape[2] - 1)))
        return cls(shapes, paces, white_var, np.zeros(paces.shape[1]))

    def with_phase(self, sd: float) -> "Variation":
        """With one more coordinate, which comes first and turns a curve round the cycle."""
        shapes, paces = (np.insert(each, 1, 0.0, axis=-1) for each in (self.shapes, self.paces))
        return self._replace(shapes=shapes, paces=paces, phases=np.insert(self.phases, 1, sd))

    @property
    def timing(self) -> np.ndarray:
        """(row, own): all the loadings that move a curve in time."""
        return np.vstack([self.paces, self.phases])[:, 1:]

    @property
    def size(self) -> int:
        return self.paces.shape[1] - 1

    def under(self, mean: np.ndarray, root: np.ndarray) -> "Variation":
        """The same curves, in the coordinates z for which own = `mean` + `root` z."""
        change = np.block([[np.ones(1), np.zeros(root.shape[1])], [mean[:, None], root]])
        shapes, paces, phases = (each @ change for each in (self.shapes, self.paces, self.phases))
        return self._replace(shapes=shapes, paces=paces, phases=phases)

    def warps(self, own: np.ndarray) -> np.ndarray:
        """(..., step): positive rises that sum to one."""
        slopes = slopes_of(self.paces[:, 0] + own @ self.paces[:, 1:].T)
        return slopes / slopes.sum(-1, keepdims=True)

    def places(self, own: np.ndarray, time: np.ndarray) -> np.ndarray:
        """(..., point): on the clock and before the warp, from `own` (..., own)."""
        return self.clock.place(time) + (self.phases[0] + own @ self.phases[1:])[..., None]

    def reached(self, own: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The same after the warp, on the span of the shapes."""
        return warp_times(knots_of(self.warps(own)), self.clock.folded(self.places(own, time)))

    def template_time(self, own: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The same on the curves' own scale of time. It counts whole cycles, so it never falls."""
        places = self.places(own, time)
        return self.clock.time(self.reached(own, time) + places - self.clock.folded(places))

    def curves(self, own: np.ndarray, time: np.ndarray) -> np.ndarray:
        """(draw, curve, point, channel), from `own` (draw, curve, own), at `time` by curve."""
        count, found = self.shapes.shape[1], []
        for draw in own:
            pieces = np.tensordot(np.insert(draw, 0, 1.0, axis=1), self.shapes, (1, 3))
            place = count * self.reached(draw, time)
            interval = place.astype(int).clip(0, count - 1)
            terms = np.moveaxis(pieces[np.arange(len(draw))[:, None], :, interval], 2, 0)
            found.append(polyval((place - interval)[..., None], terms, tensor=False))
        return np.array(found)

    def columns_at(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and loadings of shape (*time, channel, 1 + own) on their span, and slopes."""
        count = self.shapes.shape[1]
        interval = np.clip((time * count).astype(int), 0, count - 1)
        offset = (time * count - interval)[..., None, None]
        value, slope = self.shapes[-1][interval], 0.0
        for table in self.shapes[-2::-1]:
            value, slope = value * offset + table[interval], slope * offset + value
        return value, count * np.asarray(slope)

    def linearised(self, own: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The warped shapes (curve, point, channel), and their derivatives on a last axis."""
        steps, rows = len(self.paces), np.insert(own, 0, 1.0, axis=1)
        slopes = slopes_of(rows @ self.paces.T)
        total = slopes.sum(1, keepdims=True)
        place = steps * self.clock.folded(self.places(own, time))
        shares = np.clip(place[..., None] - np.arange(steps), 0, 1)
        reached = shares @ (slopes / total)[..., None]
        gain = slopes**2 / (slopes**2 + _SOFTNESS**2) / total
        moved = ((shares - reached) * gain[:, None]) @ self.paces[:, 1:]
        if self.clock.period:
            pace = np.take_along_axis(slopes / total, place.astype(int).clip(0, steps - 1), 1)
            moved += steps * pace[..., None] * self.phases[1:]
        value, slope = self.columns_at(reached[..., 0])
        rows = rows[:, None, :, None]
        return (value @ rows)[..., 0], value[..., 1:] + (slope @ rows) * moved[:, :, None]


def slopes_of(paces: np.ndarray) -> np.ndarray:
    return (paces + (paces**2 + 4 * _SOFTNESS**2) ** 0.5) / 2


def paces_of(slopes: np.ndarray) -> np.ndarray:
    """Undoes `slopes_of`."""
    return slopes - _SOFTNESS**2 / slopes

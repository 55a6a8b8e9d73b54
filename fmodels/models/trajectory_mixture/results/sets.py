"""Sets of parts, as far apart as the curves' own visits show them."""

import numpy as np

from fmodels.results.gaps import Sets

_SCORES = 3
"""About as many as a few visits can show."""


class TrajectorySets(Sets):
    """From `gram` (draw, curve, column, column), of the slots' trajectories and then the values.

    A curve's place between two sets is the least-squares share of their difference that it has.
    Where that difference is small or unseen, the place is vague and counts for little in the sd.
    """

    def __init__(self, gram: np.ndarray, slot: np.ndarray, least: int) -> None:
        super().__init__(slot, gram.shape[-1] - 1, np.full(len(slot), _SCORES), least)
        self.gram = gram
        self.held = self.size[..., None] * np.eye(self.size.shape[1], gram.shape[-1])

    def join(self, draws: np.ndarray, kept: np.ndarray, gone: np.ndarray) -> None:
        self.held[draws, kept] += self.held[draws, gone]
        super().join(draws, kept, gone)

    def sd(self, draws: np.ndarray, *pair: np.ndarray) -> np.ndarray:
        found, step = np.empty(len(draws)), len(self.gram)
        for first in range(0, len(draws), step):
            some = slice(first, first + step)
            found[some] = self.places(draws[some], *(each[some] for each in pair))[1]
        return found

    def places(self, draws: np.ndarray, *pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sides = np.array(pair)
        start, end = self.held[draws, sides] / self.size[draws, sides, None]
        pull = (self.gram[draws] @ (end - start)[:, None, :, None])[..., 0]
        information = (pull * (end - start)[:, None]).sum(2).clip(1e-12)
        places = (pull[..., -1] - (pull * start[:, None]).sum(2)) / information
        weights = information * (self.joined[draws] == sides[..., None])
        squares = (weights * (places - np.arange(2)[:, None, None]) ** 2).sum(2)
        return places, np.sqrt(((squares + 1) / weights.sum(2)).max(0))

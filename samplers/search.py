"""The one way to find a chain's start: seed a candidate, revise it while that helps, finish it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, TypeVar

import jax
import numpy as np
import optax
from jax import Array

from samplers.compiling import evaluate

Candidate = TypeVar("Candidate")
_MOST_CLUSTERS = 8


class Search(Generic[Candidate]):
    """A `Recipe`'s `start`, built from a model's own pieces. Each chain searches by itself.

    The search sees at most `most_units` of the `n_units`, drawn at random, so that its cost levels
    off. It stops after `patience` revisions in a row that do not help, or after `most_rounds`.
    Nothing here need be exact: warm-up follows.
    """

    n_units: int
    most_units: int | None = None
    patience = 1
    most_rounds = 10
    members: Sequence["Search[Candidate]"] = ()
    """For a pooled target: a search for each member."""

    def seed(self, rows: np.ndarray, rng: np.random.Generator) -> Candidate:
        """A random first candidate for the units in `rows`."""
        raise NotImplementedError

    def revise(self, candidate: Candidate, /, rng: np.random.Generator) -> tuple[Candidate, bool]:
        """The candidate to go on with, and whether this round helped."""
        return candidate, False

    def finish(
        self, candidate: Candidate, /, rows: np.ndarray, rng: np.random.Generator
    ) -> Mapping[str, Any]:
        """Values by site, for all the units."""
        raise NotImplementedError

    def rough(self, rng: np.random.Generator) -> Mapping[str, Any]:
        """Values for the plan's checks, which need many states but no good ones."""
        return self(rng)

    def best(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[Candidate, np.ndarray]:
        """The last candidate for some of `rows`, and which those are."""
        if self.most_units and len(rows) > self.most_units:
            rows = np.sort(rng.choice(rows, self.most_units, replace=False))
        candidate, idle = self.seed(rows, rng), 0
        for _ in range(self.most_rounds):
            candidate, helped = self.revise(candidate, rng)
            idle = 0 if helped else idle + 1
            if idle >= self.patience:
                break
        return candidate, rows

    def __call__(self, rng: np.random.Generator) -> Mapping[str, Any]:
        return self.finish(*self.best(np.arange(self.n_units), rng), rng)


class KMeansSearch(Search[np.ndarray]):
    """Labels (..., unit) by k-means on `points` (..., unit, feature), with a random k up to 8.

    Leading axes hold separate problems, which SciPy's k-means would have to take one by one.
    """

    def __init__(self, points: np.ndarray, n_slots: int) -> None:
        self.points, self.n_units = points, points.shape[-2]
        self.most_clusters = min(n_slots, self.n_units, _MOST_CLUSTERS)

    def seed(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        count = rng.integers(min(2, self.most_clusters), self.most_clusters + 1)
        chosen = rng.random(self.points.shape[:-1]).argsort(-1)[..., :count, None]
        return self._nearest(np.take_along_axis(self.points, chosen, axis=-2))

    def revise(self, candidate: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
        members = candidate[..., None, :] == np.arange(candidate.max() + 1)[:, None]
        sizes = members.sum(-1, keepdims=True)
        label = self._nearest(members @ self.points / np.where(sizes, sizes, np.nan))
        return label, bool((label != candidate).any())

    def _nearest(self, centres: np.ndarray) -> np.ndarray:
        squares = (centres**2).sum(-1)[..., None, :] - 2 * self.points @ centres.mT
        return np.nanargmin(squares, axis=-1)


def descend(
    loss: Callable[..., Array],
    project: Callable[[Array], Array],
    rate: float,
    steps: int,
    position: np.ndarray,
    *data: np.ndarray,
) -> np.ndarray:
    """Projected gradient descent on `loss(position, *data)`, by optax. It is compiled once."""
    return evaluate(_descend, (loss, project, rate, steps), position, *data, quick=True)


def _descend(how: tuple[Any, ...], position: Array, *data: Array) -> Array:
    loss, project, rate, steps = how
    optimiser = optax.sgd(rate)

    def improve(_: int, carry: tuple[Array, Any]) -> tuple[Any, Any]:
        position = project(carry[0])
        updates, state = optimiser.update(jax.grad(loss)(position, *data), carry[1])
        return optax.apply_updates(position, updates), state

    return jax.lax.fori_loop(0, steps, improve, (position, optimiser.init(position)))[0]

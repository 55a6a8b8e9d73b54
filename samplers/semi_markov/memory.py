"""A unit's stays as a Markov chain over what must be remembered of them."""

from functools import cache
from typing import NamedTuple

import numpy as np
from jax import Array

from samplers.semi_markov.process import Process

# The chain has 2**order states. Beyond this order, moves propose from a shorter memory
# and correct for it.
LONGEST_EXACT_MEMORY = 5


class Memory(NamedTuple):
    """Tables by state. State 0 is a unit that has never stayed."""

    successor: np.ndarray  # (state, next stay)
    recent: np.ndarray  # ones among the stays that the next one depends on
    held: np.ndarray
    stay: np.ndarray  # the stay that led here


@cache
def _tables(partition_order: int, persistence_order: int) -> Memory:
    # A state is the last stays, newest first, and the number of indices since a one.
    states = [((0,) * persistence_order, partition_order)]
    successor = []
    for last, age in states:
        following = [
            ((0, *last)[:persistence_order], min(age + 1, partition_order)),
            ((1, *last)[:persistence_order], 0),
        ]
        states.extend(state for state in following if state not in states)
        successor.append([states.index(state) for state in following])
    ages = np.array([age for _, age in states])
    recent = np.array([sum(last) for last, _ in states])
    return Memory(np.array(successor), recent, ages < partition_order, (ages == 0).astype(int))


def shortened_stay_probs(process: Process) -> Array:
    """`stay_probs` for the longest memory that is tracked, matched by the share of ones."""
    order = process.persistence_order
    shares = np.linspace(0, order, min(order, LONGEST_EXACT_MEMORY) + 1)
    return process.stay_probs[:, np.rint(shares).astype(int)]


def stay_chain(process: Process) -> tuple[Memory, Array]:
    """The tables, and the chance of `stay = 1` by (index, state)."""
    probs = shortened_stay_probs(process)
    memory = _tables(min(process.partition_order, len(probs)), probs.shape[1] - 1)
    return memory, probs[:, memory.recent]

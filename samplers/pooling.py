"""One model function on several sets of arguments, whose posteriors are mixed in given shares.

The target is sum_v weight_v p(x | args_v). That is how doubt about something estimated beforehand
enters a posterior, as in multiple imputation. A chain holds a state for each member. A sweep picks
a member by its weight, moves its state, and reports it, so each member's posterior is kept.

Source: the product space of Carlin and Chib (1995), with each member's posterior as its own
pseudo-prior, so that the choice of member is always accepted.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np


class Pool(NamedTuple):
    """The members' `args`, stacked, and their `weights` (member,). Any of weight zero come last."""

    args: tuple[Any, ...]
    weights: Any

    @classmethod
    def of(cls, members: Sequence[tuple[Any, ...]], weights: Any, size: int = 0) -> "Pool":
        """Idle members make up `size`, so that pools of fewer share their compiled code."""
        idle = max(size - len(members), 0)
        stacked = jax.tree.map(lambda *each: np.stack(each), *members, *[members[0]] * idle)
        return cls(stacked, np.pad(weights / np.sum(weights), (0, idle)))

    @property
    def count(self) -> Any:
        """The number of members that are not idle."""
        return (self.weights > 0).sum()

    def __call__(self, member: Any) -> tuple[Any, ...]:
        """The arguments of one member."""
        return jax.tree.map(lambda leaf: leaf[member], self.args)

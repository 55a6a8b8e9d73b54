"""How alike two labellings are."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from fmodels.errors import InputError


def contingency(first: Any, second: Any) -> np.ndarray:
    """How many items have each pair of labels."""
    if np.shape(first) != np.shape(second) or np.ndim(first) != 1:
        raise InputError(
            f"Expected two lists of labels of one length; got shapes {np.shape(first)} "
            f"and {np.shape(second)}."
        )
    rows, columns = (np.unique(np.asarray(x), return_inverse=True)[1] for x in (first, second))
    table = np.zeros((rows.max() + 1, columns.max() + 1))
    np.add.at(table, (rows, columns), 1)
    return table


def rand_index(first: Any, second: Any) -> float:
    """The share of pairs that two labellings both join or both part."""
    both, in_first, in_second, total = _pair_counts(first, second)
    return 1 - (in_first + in_second - 2 * both) / total if total else 1.0


def adjusted_rand_index(first: Any, second: Any) -> float:
    """The Rand index corrected for chance: 1 for equal partitions, about 0 for unrelated ones."""
    both, in_first, in_second, total = _pair_counts(first, second)
    expected = in_first * in_second / total if total else 0.0
    room = (in_first + in_second) / 2 - expected
    return (both - expected) / room if room else 1.0


def classification_rate(first: Any, second: Any) -> float:
    """The share of items that agree under the best one-to-one matching of labels."""
    table = contingency(first, second)
    return float(table[linear_sum_assignment(table, maximize=True)].sum() / table.sum())


def _pair_counts(first: Any, second: Any) -> list[float]:
    table = contingency(first, second)
    sizes = (table, table.sum(1), table.sum(0), table.sum())
    return [float(np.sum(size * (size - 1)) / 2) for size in sizes]

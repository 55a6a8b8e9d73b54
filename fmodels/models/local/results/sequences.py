"""Summaries of a sequence of partitions, given as labels (index, curve)."""

from itertools import count, pairwise

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from fmodels.results.agreement import adjusted_rand_index, contingency, rand_index
from fmodels.results.partitions import by_size


def match_labels(labels: np.ndarray) -> np.ndarray:
    """The same partitions, numbered so that as many curves as possible keep their label.

    A cluster that continues no other takes the lowest number that the index before left free.
    """
    matched = [by_size(labels[0])]
    for partition in map(by_size, labels[1:]):
        before = np.unique(matched[-1])
        overlap = contingency(matched[-1], partition)
        # On a tie the lower number goes on, so that a main group keeps its colour throughout.
        preference = 0.5 / (len(before) * (1.0 + np.arange(len(before)))[:, None] + 1)
        pairs = linear_sum_assignment(overlap + (overlap > 0) * preference, maximize=True)
        names = {new: before[old] for old, new in zip(*pairs, strict=True) if overlap[old, new]}
        unused = (number for number in count() if number not in before)
        renamed = [names[c] if c in names else next(unused) for c in range(overlap.shape[1])]
        matched.append(np.array(renamed)[partition])
    return np.stack(matched)


def window_partitions(labels: np.ndarray, width: int) -> np.ndarray:
    """For every `width` consecutive indices, the groups of curves that are together at all."""
    codes = np.stack([np.unique(row, return_inverse=True)[1] for row in labels])
    joint = codes[: len(labels) - width + 1]
    for lag in range(1, width):
        pairs = joint * labels.shape[1] + codes[lag : lag + len(joint)]
        joint = np.stack([np.unique(row, return_inverse=True)[1] for row in pairs])
    return joint


def _change(before: np.ndarray, after: np.ndarray) -> str:
    linked = contingency(before, after) > 0
    happened = {"split": (linked.sum(1) > 1).any(), "merge": (linked.sum(0) > 1).any()}
    return " and ".join(name for name, flag in happened.items() if flag)


def stretch_table(
    partitions: np.ndarray, start: np.ndarray, end: np.ndarray, ids: np.ndarray
) -> pd.DataFrame:
    """A row for each run of equal partitions; partition k lasts from `start[k]` to `end[k]`."""
    changes = ["start", *(_change(*pair) for pair in pairwise(partitions))]
    firsts = [index for index, change in enumerate(changes) if change]
    rows = []
    for first, following in pairwise([*firsts, len(partitions)]):
        partition = by_size(partitions[first])
        groups = [ids[partition == group].tolist() for group in range(partition.max() + 1)]
        rows.append((start[first], end[following - 1], changes[first], len(groups), groups))
    return pd.DataFrame(rows, columns=["start", "end", "change", "n_groups", "groups"])


def agreement_table(estimate: np.ndarray, draws: np.ndarray, truth: np.ndarray) -> pd.DataFrame:
    """By index: how well the estimate, and the draws (draw, index, curve), match the truth."""
    rows = [
        (
            adjusted_rand_index(found, true),
            rand_index(found, true),
            np.mean([adjusted_rand_index(draw, true) for draw in drawn]),
        )
        for found, drawn, true in zip(estimate, draws.swapaxes(0, 1), truth, strict=True)
    ]
    return pd.DataFrame(rows, columns=["ari", "rand", "posterior_ari"]).rename_axis("index")

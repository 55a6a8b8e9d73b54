"""Summaries of a sequence of partitions."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from fmodels.models.local.results.sequences import match_labels, stretch_table, window_partitions
from tests.local.enumeration import together

repeatable = settings(deadline=None, derandomize=True, max_examples=60)
sequences = arrays(
    int, array_shapes(min_dims=2, max_dims=2, max_side=7), elements=st.integers(0, 3)
)


@repeatable
@given(sequences)
def test_matching_renames_clusters_and_nothing_else(labels):
    matched = match_labels(np.repeat(labels, 2, axis=0))
    assert (together(matched[::2]) == together(labels)).all()
    assert (matched[::2] == matched[1::2]).all()


def test_a_label_follows_the_bulk_of_its_cluster():
    labels = np.array([[0, 0, 0, 1, 1], [7, 7, 3, 3, 3], [5, 2, 4, 4, 4]])
    assert match_labels(labels).tolist() == [[0, 0, 0, 1, 1], [0, 0, 1, 1, 1], [0, 2, 1, 1, 1]]


@repeatable
@given(sequences, st.integers(1, 4))
def test_a_window_joins_curves_that_are_together_all_through_it(labels, width):
    width = min(width, len(labels))
    for first, joint in enumerate(window_partitions(labels, width)):
        assert (together(joint) == together(labels[first : first + width]).all(0)).all()


def test_stretches_name_what_happened():
    labels = np.array([[0, 0, 0], [1, 1, 1], [0, 0, 1], [0, 1, 1], [2, 2, 2]])
    table = stretch_table(labels, np.arange(5), np.arange(1, 6), np.array(list("abc")))
    assert table["change"].tolist() == ["start", "split", "split and merge", "merge"]
    assert table[["start", "end"]].to_numpy().tolist() == [[0, 2], [2, 3], [3, 4], [4, 5]]
    assert table["groups"][2] == [["b", "c"], ["a"]]

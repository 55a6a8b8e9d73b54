"""Absent units round sizes up. Each family's joint-distribution test shows that they do no harm."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from samplers.padding import ABSENT, Padding, Rows, resized


@given(st.integers(2, 1128))
def test_sizes_are_rounded_up_a_little(count):
    rows = Rows.rounded_up(count)
    assert rows.count == count <= rows.size <= max(count + 10, 1.25 * count)
    assert Rows.rounded_up(rows.size).size == rows.size


@pytest.mark.parametrize("count", [1, 5000])
def test_one_unit_and_very_many_are_left_alone(count):
    assert Rows.rounded_up(count) is None


@given(st.integers(2, 9), st.integers(0, 12), st.integers(0, 1))
def test_padding_and_trimming_give_the_labels_back(count, extra, axis):
    labels = np.moveaxis(np.arange(3 * count).reshape(count, 3), 0, axis)
    padding = Padding(np.asarray(count), count + extra, (("label", axis),))
    wide = padding.marked({"label": padding.widened("label", labels)})["label"]
    assert (wide == ABSENT).sum() == 3 * extra
    np.testing.assert_array_equal(
        padding.trimmed({"label": wide[None, None]})["label"][0, 0], labels
    )
    np.testing.assert_array_equal(resized(resized(labels, wide.shape), labels.shape), labels)


def test_an_array_that_all_units_share_is_not_copied():
    shared, own = Rows(3, 5).copies((np.ones((1, 2)), np.arange(3)))
    assert shared.shape == (1, 2)
    assert own.tolist() == [0, 1, 2, 0, 1]
    assert Rows(3, 5).zeros(np.ones(3, bool)).tolist() == [True] * 3 + [False] * 2

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from fmodels.results.alignment import Alignment
from fmodels.results.partitions import by_size

SHAPES = st.tuples(st.integers(1, 8), st.integers(1, 10))
DRAWS = arrays(np.int8, SHAPES, elements=st.integers(0, 4))


def aligned(draws, estimate):
    return Alignment(np.array(draws), np.array(estimate), np.arange(len(estimate)))


@settings(derandomize=True, deadline=None)
@given(DRAWS)
def test_any_draws_give_probabilities_that_a_fitted_curve_gets_again(draws):
    found = aligned(draws, by_size(draws[0]))
    np.testing.assert_allclose(found.probabilities.sum(1), 1)
    assert all(set(each) == set(range(found.n_clusters)) for each in found.members)
    again = found.of_new(np.eye(5)[draws], draws, np.arange(len(draws)))
    np.testing.assert_allclose(again, found.probabilities, atol=1e-9)


@settings(derandomize=True, deadline=None)
@given(DRAWS, st.randoms(use_true_random=False))
def test_switched_labels_are_undone(draws, random):
    estimate = by_size(draws[0])
    switched = [np.array(random.sample(range(5), 5))[estimate] for _ in draws]
    found = aligned(switched, estimate)
    assert (found.members == estimate).all()
    np.testing.assert_array_equal(found.probabilities, np.eye(found.n_clusters)[estimate])


def test_draws_that_merge_or_split_clusters_neither_add_nor_remove_doubt():
    estimate = [0, 0, 0, 0, 0, 1, 1, 1]
    draws = [estimate] * 3 + [[1, 1, 1, 1, 0, 0, 0, 0]] + [[2] * 8] * 6
    found = aligned(draws, estimate)
    np.testing.assert_allclose(found.probabilities[:, 1], [0] * 4 + [0.25] + [1] * 3, atol=1e-3)
    split = aligned([[0, 0, 0, 2, 2, 1, 1, 1]], estimate)
    np.testing.assert_array_equal(split.members[0], estimate)

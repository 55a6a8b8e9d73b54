import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fmodels.results.gaps import GAP, PointSets, clusters_of

DRAWS = 50


def joined(points, slot, gap=GAP, draws=DRAWS):
    """(draw, point), for slots whose modelled means and covariances are those of their points."""
    size, count = points.shape[1], slot.max() + 1
    mean, cov = np.zeros((count, size)), np.tile(1e-3 * np.eye(size), (count, 1, 1))
    for each in np.unique(slot):
        own = points[slot == each]
        mean[each] = own.mean(0)
        cov[each] += (own - mean[each]).T @ (own - mean[each]) / len(own)
    arrays = (np.stack([each] * draws) for each in (points, slot, mean, cov))
    sets = PointSets(*arrays, np.full(draws, size))
    return clusters_of(sets, gap, (np.arange(draws) + 0.5) / draws)


def counts(labels):
    return np.array([len(np.unique(draw)) for draw in labels])


def sliced(values, n_parts):
    return values.argsort().argsort() * n_parts // len(values)


@pytest.mark.parametrize("n_parts", [2, 4, 7])
@pytest.mark.parametrize("law", ["standard_normal", "lognormal"])
def test_slices_of_one_peak_are_one_cluster(law, n_parts):
    points = getattr(np.random.default_rng(0), law)(size=(300, 1))
    assert np.mean(counts(joined(points, sliced(points[:, 0], n_parts))) == 1) > 0.5


def test_groups_far_apart_stand_and_keep_their_parts_together():
    rng, group = np.random.default_rng(0), np.arange(200) % 2
    points = rng.normal(size=(200, 2)) + np.outer(group, [6, 0])
    slot = 2 * group + (rng.random(200) < 0.5)
    np.testing.assert_array_equal(joined(points, slot), np.tile(2 * group, (DRAWS, 1)))


def test_a_part_of_wild_outliers_does_not_join_the_groups():
    rng, group = np.random.default_rng(0), np.arange(104) // 50
    points = rng.normal(size=(104, 2)) * np.c_[[1, 1, 100]][group] + np.outer(group, [12, 0])
    labels = joined(points, group)
    assert (labels[:, 0] != labels[:, 50]).all()


@st.composite
def parts(draw):
    n_points, size = draw(st.integers(2, 30)), draw(st.integers(1, 3))
    slot = np.array(draw(st.lists(st.integers(0, 4), min_size=n_points, max_size=n_points)))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    centres = draw(st.sampled_from([0, 2, 30])) * rng.normal(size=(5, size))
    return centres[slot] + rng.normal(size=(n_points, size)), slot


@settings(max_examples=60, deadline=None, derandomize=True)
@given(parts())
def test_parts_are_joined_but_never_divided(case):
    points, slot = case
    for labels in joined(points, slot, draws=3):
        assert ((slot == slot[:, None]) <= (labels == labels[:, None])).all()
        assert all(label == slot[labels == label].min() for label in labels)
    np.testing.assert_array_equal(joined(points, slot, 0, 1)[0], slot)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(parts())
def test_the_order_of_the_points_and_their_origin_do_not_matter(case):
    points, slot = case
    moved = joined(points[::-1] + 3, slot[::-1], draws=3)
    np.testing.assert_array_equal(moved[:, ::-1], joined(points, slot, draws=3))

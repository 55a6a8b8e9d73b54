"""Identifying and aligning draws of the memberships."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fmodels.models.membership.results.draws import identifying_maps
from fmodels.models.membership.results.identifiability import cautions
from fmodels.models.membership.simplex import enclosing_maps

seeds = st.integers(0, 2**32 - 1)
quick = settings(max_examples=25, deadline=None, derandomize=True)


def disguises(rng, membership, draws=6):
    """The same memberships in larger simplices, with the features in any order."""
    features = membership.shape[1]
    orders = np.array([rng.permutation(np.eye(features)) for _ in range(draws)])
    return membership @ (0.75 * orders + 0.25 * rng.dirichlet(np.ones(features), orders.shape[:2]))


@quick
@given(seeds, st.integers(2, 6))
def test_memberships_with_pure_curves_are_recovered_in_one_order(seed, features):
    rng = np.random.default_rng(seed)
    truth = np.vstack([np.eye(features), rng.dirichlet(np.ones(features), 30)])
    draws = disguises(rng, truth)
    found = draws @ identifying_maps(draws)
    assert np.abs(found - truth[:, np.argsort(-truth.sum(0))]).max() < 1e-3


def test_scattered_memberships_need_no_pure_curve():
    shares = [0.8, 0.2, 0.0]
    hexagon = np.array([np.roll(row, turn) for row in (shares, shares[::-1]) for turn in range(3)])
    draws = disguises(np.random.default_rng(0), hexagon)
    found = np.sort(draws @ enclosing_maps(draws), axis=-1)
    assert np.abs(found - shares[::-1]).max() < 1e-3


@quick
@given(seeds, st.integers(1, 5), st.integers(1, 25), st.sampled_from([0.05, 1.0, 50.0]))
def test_any_memberships_stay_in_a_simplex_that_has_not_grown(seed, features, curves, weight):
    draws = np.random.default_rng(seed).dirichlet(np.full(features, weight), (3, curves))
    maps = identifying_maps(draws)
    assert (draws @ maps).min() > -1e-7
    assert np.allclose(maps.sum(-1), 1, atol=1e-6)
    assert (np.abs(np.linalg.det(maps)) > 1 - 1e-3).all()


@pytest.mark.parametrize(
    ("weights", "curves", "points", "message"),
    [
        ([1, 1], 50, 8, "no more points than n_basis"),
        ([1, 1, 1], 5, 20, "fewer than 6 curves"),
        ([9, 9, 9], 50, 20, "not scattered enough"),
        ([0.002, 0.002], 50, 20, "cross-covariances"),
    ],
)
def test_each_failed_condition_is_named(weights, curves, points, message):
    membership = np.random.default_rng(0).dirichlet(weights, curves)
    found = cautions(np.stack([membership] * 2), np.full(curves, points), n_basis=8)
    assert any(message in sentence for sentence in found)


def test_only_memberships_that_the_data_do_not_pin_are_doubted():
    draws = np.random.default_rng(0).dirichlet([1, 1, 1], (40, 100))
    assert "more uncertain" in cautions(draws, np.full(100, 20), 8)[0]
    assert cautions(draws[:1], np.full(100, 20), 8) == []

"""Warps, splines, the grid of warps, and identification."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.special import logsumexp

from fmodels.data.basis import BSplines
from fmodels.data.scaling import Panel
from fmodels.models.registration import warping
from fmodels.models.registration.alignment import Aligner, Amplitude, WarpGrid, knots_of, warp_times
from fmodels.models.registration.inputs import Constants
from fmodels.models.registration.results.identify import Common
from fmodels.models.registration.settings import RegistrationSettings


def simplexes(size, smallest_log):
    logs = arrays(float, (1, size), elements=st.floats(smallest_log, 0))
    return logs.map(lambda log: np.exp(log - logsumexp(log)))


@pytest.fixture(autouse=True, scope="module")
def double_precision():
    with jax.enable_x64():
        yield


@pytest.mark.parametrize(("n_basis", "degree"), [(2, 1), (15, 3), (9, 7)])
def test_polynomial_pieces_are_the_b_splines(n_basis, degree):
    pieces = Constants.of(RegistrationSettings(n_basis=n_basis, degree=degree)).pieces
    time = np.linspace(0, 1, 50)
    found = jax.jit(warping.evaluate)(pieces, time)
    np.testing.assert_allclose(found, BSplines(n_basis, degree)(time), atol=1e-9)


split_and_back = jax.jit(lambda warp: warping.log_increments(warping.to_splits(warp)))
compose = jax.jit(warping.compose)


@settings(deadline=None, derandomize=True)
@given(simplexes(7, -200))
def test_splits_keep_even_tiny_increments(warp):
    np.testing.assert_allclose(split_and_back(warp), np.log(warp), atol=1e-9)


@settings(deadline=None, derandomize=True)
@given(simplexes(7, -12), simplexes(5, -3), simplexes(5, -3))
def test_composing_moves_the_knots_and_can_be_undone(warp, source, image):
    source, image = knots_of(source), knots_of(image)
    moved = np.asarray(compose(warp, source, image)[0])
    expected = np.interp(knots_of(warp), source[0], image[0])
    np.testing.assert_allclose(knots_of(moved), expected, atol=1e-12)
    np.testing.assert_allclose(compose(moved, image, source)[0], warp, rtol=1e-6)


def test_forward_pass_sums_over_every_path():
    rng, basis, time = np.random.default_rng(0), BSplines(5), np.linspace(0, 1, 7)
    coef, values = rng.normal(size=(1, 1, 5)), rng.normal(size=(1, 7, 1))
    grid = WarpGrid(np.array([1.0, 2.0, 0.5]), max_steps=3, cells=6)
    known = Amplitude(np.array([[1.2, 0.3]]), np.zeros((1, 2)))
    panel = Panel(time[None], values, np.ones_like(values, bool))
    aligned = Aligner(grid, basis, known).align(
        rng, panel, coef, known.mean[None, None], np.ones(1)
    )

    paths = np.array([p for p in itertools.product(range(7), repeat=3) if sum(p) == 6])
    log_prior = grid.log_prior[np.arange(3), grid.jumps[0] - paths].sum(1)
    mean = 1.2 * basis(warp_times(knots_of(paths), time)) @ coef[0, 0] + 0.3
    log_likelihood = -0.5 * ((values[0, :, 0] - mean) ** 2).sum(1)
    assert logsumexp(log_prior) == pytest.approx(0, abs=1e-5)
    assert aligned.log_joint.item() == pytest.approx(
        logsumexp(log_prior + log_likelihood), abs=5e-3
    )


def test_identified_draws_ignore_what_a_cluster_shares():
    rng = np.random.default_rng(0)
    knots, label = knots_of(rng.dirichlet(np.full(40, 3.0), (1, 6))), np.zeros((1, 6), int)
    scale, shift = rng.normal(1, 0.1, (1, 6, 1)), rng.normal(size=(1, 6, 1))

    def identified(knots, scale, shift):
        common = Common.of(label, np.diff(knots), scale, shift, 2).at(np.arange(1), label)
        return common.centre_time(knots), common.centre_amplitude(scale, shift)

    times, amplitudes = identified(knots, scale, shift)
    bent = identified(knots + 0.3 * knots * (1 - knots), 2 * scale, shift - 0.7 * scale)
    np.testing.assert_allclose(bent[0], times, atol=3e-3)
    np.testing.assert_allclose(bent[1], amplitudes)
    np.testing.assert_allclose(amplitudes.mean(1).ravel(), [1, 0], atol=1e-12)

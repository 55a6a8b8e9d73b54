import jax
import numpy as np
import pytest

from samplers import Budget, sample
from samplers.pooling import Pool
from tests.samplers import toy

SHIFTS, WEIGHTS = np.array([0.0, 5.0, -3.0]), np.array([0.6, 0.3, 0.1])


def pooled(size=0):
    return toy.target().pooled(Pool.of([(toy.Y + shift,) for shift in SHIFTS], WEIGHTS, size))


@pytest.fixture(scope="module")
def draws():
    return sample(pooled(5), toy.RECIPE, Budget(chains=2, warmup=20, draws=6000)).snapshot.draws


def test_members_are_drawn_in_their_shares_and_idle_ones_never(draws):
    member = draws["stats"]["member"].ravel()
    np.testing.assert_allclose(np.bincount(member) / len(member), WEIGHTS, atol=0.015)


def test_each_member_keeps_its_own_posterior(draws, monkeypatch):
    member, values = draws["stats"]["member"], toy.Y
    for index, shift in enumerate(SHIFTS[[0, 2]]):
        monkeypatch.setattr(toy, "Y", values + shift)
        found = [draws["posterior"][s][member == 2 * index].mean() for s in ("mean", "variance")]
        np.testing.assert_allclose(found, toy.posterior_means(), atol=0.05)


def test_a_pooled_run_resumes_to_the_same_draws(draws):
    short, whole = (Budget(chains=2, warmup=20, draws=count) for count in (100, 6000))
    begun = sample(pooled(5), toy.RECIPE, short).snapshot
    resumed = sample(pooled(5), toy.RECIPE, whole, resume=begun).snapshot
    jax.tree.map(np.testing.assert_array_equal, resumed.draws, draws)

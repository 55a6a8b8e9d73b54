"""Parallel tempering, on two modes that no chain crosses alone."""

import jax
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist
from scipy import stats

from samplers import Budget, Ladder, Recipe, Target, sample, tempering
from samplers.pooling import Pool

SEEN, SD, PRIOR_MEAN = 4.0, 0.3, 0.25
LADDER = Ladder(8, 0.005)


def square(seen):
    root = numpyro.sample("root", dist.Normal(PRIOR_MEAN, 1.0))
    numpyro.sample("value", dist.Normal(root**2, SD), obs=seen)


def exact(seen=SEEN):
    """The chance that the root is positive, and the sd of its size."""
    grid = np.linspace(-4, 4, 8000)
    weights = stats.norm.pdf(grid, PRIOR_MEAN) * stats.norm.pdf(seen, grid**2, SD)
    return np.average(grid > 0, weights=weights), np.cov(abs(grid), aweights=weights) ** 0.5


def run(ladder, draws=6000, target=None, **how):
    target = target or Target.create(square, np.array([SEEN]))
    return sample(target, Recipe(ladder=ladder), Budget(2, 300, draws), **how)


@pytest.fixture(scope="module")
def tempered():
    return run(LADDER)


def test_each_chain_weighs_both_modes_rightly(tempered):
    share, sd = exact()
    root = tempered.posterior["root"]
    np.testing.assert_allclose((root > 0).mean(1), share, atol=0.04)
    assert abs(root).std() == pytest.approx(sd, rel=0.05)
    assert 0.3 < tempered.stats["swap_rate"].mean() < 1


def test_without_it_a_chain_keeps_its_mode():
    assert set((run(None, 1000).posterior["root"] > 0).mean(1)) <= {0.0, 1.0}


def test_a_tempered_run_resumes_to_the_same_draws(tempered):
    resumed = run(LADDER, resume=run(LADDER, 100).snapshot)
    jax.tree.map(np.testing.assert_array_equal, resumed.snapshot.draws, tempered.snapshot.draws)


@pytest.mark.slow
def test_each_member_of_a_pool_has_its_own_ladder():
    seen = np.array([SEEN, 2.0])
    pool = Pool.of([(each[None],) for each in seen], np.ones(2))
    found = run(LADDER, 12_000, Target.create(square, seen[:1]).pooled(pool))
    for member, each in enumerate(seen):
        root = found.posterior["root"][found.stats["member"] == member]
        assert (root > 0).mean() == pytest.approx(exact(each)[0], abs=0.04)


@pytest.mark.slow
def test_it_fails_when_swaps_ignore_the_likelihood(monkeypatch):
    monkeypatch.setattr(tempering, "swap_chances", lambda heats, _: 0 * heats[1:] + 0.5)
    assert abs(run(Ladder(7, 0.005)).posterior["root"]).std() > 2 * exact()[1]


@pytest.mark.parametrize("given", [(1, 0.5), (4, 0.0), (4, 1.0)])
def test_a_ladder_needs_two_heats(given):
    with pytest.raises(ValueError, match="two replicas"):
        Ladder(*given)

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist
from scipy import special, stats

from samplers import (
    BetaDraw,
    Budget,
    DirichletDraw,
    GaussianDraw,
    Info,
    InverseGammaDraw,
    Kernel,
    ModelError,
    Recipe,
    Target,
    random,
    sample,
)
from samplers.geweke import geweke_scores
from tests.samplers import toy

BUDGET = Budget(chains=2, warmup=300, draws=6000)


def means(run):
    return run.posterior["mean"].mean(), run.posterior["variance"].mean()


def test_exact_draws_serve_the_model_they_were_written_for():
    run = sample(toy.target(), toy.RECIPE, BUDGET)
    assert [step.kernel for step in run.plan.steps] == ["GaussianDraw", "InverseGammaDraw"]
    assert means(run) == pytest.approx(toy.posterior_means(), abs=0.02)


def test_a_conjugate_edit_is_followed_and_costs_nothing():
    run = sample(toy.target(priors={"variance": dist.InverseGamma(5, 9)}), toy.RECIPE, BUDGET)
    assert not run.plan.replaced
    expected = toy.posterior_means(lambda _, variance: -2 * np.log(variance) - 7 / variance)
    assert means(run) == pytest.approx(expected, abs=0.03)


def test_an_edit_that_shows_only_where_the_chains_go_is_caught():
    def model(y):
        mean = numpyro.sample("mean", dist.Normal(50.0, 1.0))
        numpyro.factor("wall", jnp.where(mean > 50, -jnp.inf, 0.0))
        numpyro.sample("y", dist.Normal(mean, 1.0), obs=y)

    target, recipe = Target.create(model, 50.0), Recipe([GaussianDraw("mean")])
    assert not recipe.plan(target).replaced
    run = sample(target, recipe, Budget(chains=2, warmup=300, draws=500))
    assert run.plan.kernels_for("mean") == ("NUTS",)
    assert run.posterior["mean"].max() <= 50


def test_a_change_through_a_closure_is_not_served_by_old_code():
    prior_mean = [0.0]

    def model():
        numpyro.sample("mean", dist.Normal(prior_mean[0], 0.01))

    for prior_mean[0] in (0.0, 5.0):
        run = sample(Target.create(model), Recipe([GaussianDraw("mean")]), Budget(1, 0, 20))
        assert run.posterior["mean"].mean() == pytest.approx(prior_mean[0], abs=0.1)


@dataclass(frozen=True)
class FairCoins(Kernel):
    reversible = True
    sites = ("coin",)

    def step(self, key, target, values, tuning):
        return values | {"coin": random.categorical(key, jnp.zeros((2, 2)))}, Info()

    def log_density(self, target, values):
        return jnp.zeros(())


def test_discrete_sites_are_corrected_or_get_generic_kernels():
    def model():
        numpyro.sample("coin", dist.Bernoulli(0.8).expand([2]).to_event())
        numpyro.sample("count", dist.Poisson(3.0))
        with numpyro.plate("unit", 3):
            numpyro.sample("die", dist.Categorical(jnp.array([0.1, 0.3, 0.6])))

    run = sample(Target.create(model), Recipe([FairCoins()]), replace(BUDGET, draws=20_000))
    served = {site: run.plan.kernels_for(site)[0] for site in ("coin", "count", "die")}
    assert served == {
        "coin": "CorrectedFairCoins",
        "count": "ElementMetropolis",
        "die": "LaneGibbs",
    }
    assert run.posterior["coin"].mean() == pytest.approx(0.8, abs=0.02)
    assert run.posterior["count"].mean() == pytest.approx(3, abs=0.15)
    assert run.posterior["die"].mean() == pytest.approx(1.5, abs=0.02)


def test_a_discrete_site_that_nothing_can_move_is_named():
    def model():
        numpyro.sample("tally", dist.Multinomial(5, jnp.ones(3) / 3))

    with pytest.raises(ModelError, match=r"'tally'.*sum it out"):
        sample(Target.create(model))


def test_lanes_that_depend_on_each_other_are_not_moved_apart():
    def model():
        with numpyro.plate("unit", 4):
            x = numpyro.sample("x", dist.Normal(0.0, 1.0))
            numpyro.sample("y", dist.Normal(x + jnp.roll(x, 1), 1.0), obs=jnp.ones(4))

    assert Recipe().plan(Target.create(model)).kernels_for("x") == ("NUTS",)


def test_nuts_keeps_tiny_dirichlet_weights_right():
    def model():
        numpyro.sample("weights", dist.Dirichlet(jnp.array([0.05, 0.05, 4.0, 2.0])))

    logs = np.log(sample(Target.create(model), Recipe(), BUDGET).posterior["weights"]).mean((0, 1))
    assert logs == pytest.approx(
        special.digamma([0.05, 0.05, 4, 2]) - special.digamma(6.1), rel=0.15
    )


def test_every_exact_draw_keeps_the_joint_distribution():
    def model(y):
        weights = numpyro.sample("weights", dist.Dirichlet(jnp.ones(2)))
        rate = numpyro.sample("rate", dist.Gamma(2.0, 1.0))
        chance = numpyro.sample("chance", dist.Beta(2.0, 3.0))
        variance = numpyro.sample("variance", dist.InverseGamma(3.0, rate))
        with numpyro.plate("slot", 2):
            centre = numpyro.sample("centre", dist.Normal(0.0, 2.0))
            spread = numpyro.sample("spread", dist.Uniform(0.2, 2.0))
        with numpyro.plate("unit", 4):
            label = numpyro.sample("label", dist.Categorical(weights))
            flip = numpyro.sample("flip", dist.Bernoulli(chance))
            x = numpyro.sample("x", dist.Normal(centre[label], spread[label]))
            numpyro.sample("y", dist.Normal(x + flip, jnp.sqrt(variance)), obs=y)

    kernels = [
        DirichletDraw("weights"),
        InverseGammaDraw("rate", power=-1),
        BetaDraw("chance"),
        InverseGammaDraw("variance"),
        GaussianDraw("centre"),
        InverseGammaDraw("spread", power=2),
    ]
    target = Target.create(model, np.zeros(4))
    plan = Recipe(kernels).plan(target)
    assert not plan.replaced
    assert plan.kernels_for("x") == ("LaneHMC",)
    scores = geweke_scores(target, plan.kernels, lambda t, drawn: replace(t, args=(drawn["y"],)))
    assert max(scores.values()) < stats.norm.isf(1e-5), scores

"""Joint-distribution tests, on problems long enough for several runs to move at once."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions as dist

import fmodels as fm
from samplers.geweke import geweke_scores
from samplers.semi_markov import Stays, runs
from samplers.semi_markov.carried import CarriedStays
from samplers.semi_markov.kernels import RunMoves
from samplers.semi_markov.process import cluster_sizes, transition_counts
from tests.support.padded import among_absent

LIMIT = 4.0


def gappy_curves(n_curves, n_points):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(n_curves, n_points))
    values[rng.random(values.shape) < 0.2] = np.nan
    return values


def curve_model(**settings):
    priors = {
        "noise_var": dist.InverseGamma(6.0, 2.0),
        "coef_var": dist.InverseGamma(6.0, 3.0),
        "autoregression": dist.Normal(0.6, 0.2),
    }
    time = np.sort(np.random.default_rng(1).random((5, 10)))
    model = fm.LocalClustering(n_basis=11, degree=2, priors=priors, **settings)
    return model, fm.Curves.from_arrays(gappy_curves(5, 10), time=time)


def series_model(**settings):
    priors = {"grand_var": dist.InverseGamma(6.0, 2.0), "level_var": dist.InverseGamma(6.0, 6.0)}
    model = fm.LocalSeries(discount=0.25, priors=priors, **settings)
    return model, fm.Curves.from_arrays(gappy_curves(6, 8))


def statistics(values):
    label, n_slots = values["label"], values["label"].shape[1]
    counts = (cluster_sizes(label, n_slots) > 0).sum(1)
    return {
        "clusters": jnp.append(counts, counts.sum()),
        "flows": (transition_counts(label, n_slots) > 0).sum(),
        "pairs": (cluster_sizes(label, n_slots) ** 2).sum(),
        "stays": values["stay"].sum(),
    }


def observe(target, drawn):
    data, constants = target.args
    return replace(target, args=(data._replace(values=drawn["value"] * data.observed), constants))


def scores(model, curves, only=None, padded=False, **length):
    problem = model._problem(curves)
    target = model._target(problem)
    recipe = model.recipe(problem, target)
    kernels = among_absent(target, recipe, recipe.kernels) if padded else recipe.kernels
    if only:
        kernels = [kernel for kernel in kernels if isinstance(kernel, only)]
    return geweke_scores(target, kernels, observe, statistics=statistics, **length)


@pytest.mark.slow
@pytest.mark.parametrize("case", [curve_model, series_model])
@pytest.mark.parametrize("padded", [False, True])
def test_the_whole_sweep_keeps_the_prior(case, padded):
    found = scores(*case(), padded=padded, replicates=1000, sweeps=4)
    assert max(found.values()) < LIMIT, found


@pytest.mark.slow
@pytest.mark.parametrize("orders", [(1, 0), (3, 1), (2, 6)])
@pytest.mark.parametrize("case", [curve_model, series_model])
def test_run_moves_keep_the_prior(case, orders):
    model, curves = case(partition_order=orders[0], persistence_order=orders[1])
    found = scores(model, curves, RunMoves, replicates=2000, sweeps=6)
    assert max(found.values()) < LIMIT, found


@pytest.mark.slow
@pytest.mark.parametrize("is_broken", [False, True])
def test_carried_stays_keep_the_prior_unless_their_uniforms_are_wrong(monkeypatch, is_broken):
    if is_broken:
        monkeypatch.setattr(Stays, "uniforms_behind", lambda _, key, stay: 0.999 - 0.9 * stay)
    model, curves = series_model(partition_order=2, persistence_order=2)
    found = scores(model, curves, CarriedStays, replicates=2000, sweeps=6)
    assert (max(found.values()) > LIMIT) == is_broken, found


@pytest.mark.slow
def test_a_split_without_its_proposal_ratio_is_caught(monkeypatch):
    propose = runs.propose_regrouping

    def careless(*arguments):
        proposal = propose(*arguments)
        return proposal._replace(log_ratio=0 * proposal.log_ratio)

    monkeypatch.setattr(runs, "propose_regrouping", careless)
    assert max(scores(*series_model(), RunMoves, replicates=500, sweeps=4).values()) > LIMIT

"""`fm.cluster` with its defaults, on curves whose groups are known."""

import numpy as np
import pandas as pd
import pytest

import fmodels as fm
from fmodels.models.latent_mixture.designs import bump_curves
from fmodels.questions.running import answer
from tests.support.cases import simulated


def cluster(curves, **settings):
    fit = fm.cluster(curves, progress=False, **settings)
    assert fit.converged
    assert not fit.plan.replaced
    return fit


def two_shapes(time, n_curves=60, seed=0):
    """Values with a level and a tilt of their own, and their labels."""
    rng, label = np.random.default_rng(seed), np.arange(n_curves) % 2
    level, tilt = 0.2 * rng.normal(size=(2, n_curves, 1))
    values = level + tilt * time + (2 * label[:, None] - 1) * (1 + np.sin(2 * np.pi * time) / 2)
    return values + 0.1 * rng.normal(size=values.shape), label


@pytest.mark.slow
def test_a_narrow_bump_is_found_and_outliers_are_listed():
    curves, truth = bump_curves()
    values = curves.values.copy()
    values[4] += 0.5 * np.random.default_rng(0).normal(size=(100, 1))
    values[7, 20] += 3
    fit = answer("cluster", fm.LatentMixture, curves.with_values(values), {}, 0, False)
    assert fit.converged
    assert fm.adjusted_rand_index(fit.labels, truth["label"]) >= 0.9
    assert fit.labels.max() == 1
    found = fit.outliers()
    listed = list(found[["curve", "reason"]].itertuples(index=False, name=None))
    assert (curves.ids[4], "unusual detail") in listed
    assert set(found["curve"]) == set(curves.ids[[4, 7]])
    assert list(found["time"][found["curve"] == curves.ids[7]]) == [curves.shared_grid[20]]
    assert f"Outlying curves: {curves.ids[4]}." in fit.summary()

    new, new_truth = bump_curves(seed=1)
    unfinished = np.where(new.time[..., None] > 0.75, np.nan, new.values)
    prediction = fit.predict(new.with_values(unfinished), time=new.shared_grid[75:])
    assigned = prediction.probabilities.argmax("cluster")
    assert fm.adjusted_rand_index(assigned, new_truth["label"]) >= 0.85
    hidden = pd.Series(new.values[:, 75:].ravel())
    assert hidden.between(prediction.curves["lower"], prediction.curves["upper"]).mean() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 4))
def test_fresh_bumps_are_found(seed):
    curves, truth = bump_curves(seed=seed)
    assert fm.adjusted_rand_index(cluster(curves).labels, truth["label"]) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("n_curves", [30, 100, 400])
def test_gaussian_curves_give_one_cluster(n_curves):
    fit = cluster(bump_curves(n_curves=n_curves, height=0, seed=n_curves).curves)
    assert fit.labels.max() == 0
    assert "no clear groups" in fit.summary()


@pytest.mark.slow
def test_the_repulsive_design_is_recovered_in_any_units():
    curves, truth = simulated("repulsive_sim")
    fit, moved = cluster(curves), cluster(curves.with_values(1000 * curves.values + 1e6))
    assert fm.adjusted_rand_index(fit.labels, truth["label"]) >= 0.9
    assert moved.labels.equals(fit.labels)
    assert np.abs(moved.coclustering - fit.coclustering).max() < 0.02


@pytest.mark.slow
def test_a_wild_curve_gets_no_cluster():
    time = np.linspace(0, 1, 30)
    values, label = two_shapes(time)
    values[0] -= 25
    fit = cluster(fm.Curves.from_arrays(values, time))
    assert fit.labels.max() == 1
    assert fm.adjusted_rand_index(fit.labels[1:], label[1:]) == 1
    assert set(fit.outliers()["curve"]) == {fit.curves.ids[0]}


@pytest.mark.slow
def test_curves_of_two_or_three_points_with_a_covariate():
    rng = np.random.default_rng(1)
    time = np.sort(rng.uniform(size=(100, 3)))
    values, label = two_shapes(time, 100)
    values[::3, 2] = np.nan
    covariates = pd.DataFrame({"x": label + 0.3 * rng.normal(size=100)})
    fit = cluster(fm.Curves.from_arrays(values, time, covariates), formula="x")
    assert fm.adjusted_rand_index(fit.labels, label) >= 0.9
    chances = fit.predict(fit.curves.select(fit.curves.ids[:2])).probabilities
    assert list(chances.idxmax("cluster")) == list(fit.labels[:2])


@pytest.mark.slow
def test_a_given_count_is_kept_even_without_groups():
    fit = cluster(bump_curves(n_curves=30, n_points=20, height=0).curves, n_clusters=3)
    assert fit.cluster_count.loc[3] == 1
    assert np.bincount(fit.labels).min() >= 3
    assert fit.labels.max() == 2

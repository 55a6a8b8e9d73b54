"""Odds and outcomes, from labels whose posterior is known."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression

from fmodels.results.odds import log_odds
from fmodels.results.outcomes import cluster_means


def doubtful(rng, n=300):
    """Two groups 1.5 sds apart: the truth, the probabilities and draws."""
    group = rng.integers(2, size=n)
    chance = expit(1.5 * rng.normal(1.5 * (group - 0.5)))
    return group, np.c_[1 - chance, chance], 1 * (rng.random((200, n)) < chance)


@pytest.mark.parametrize("kind", ["number", "share"])
def test_outcomes_are_unbiased_and_covered_where_best_labels_are_not(kind):
    rng, truth = np.random.default_rng(0), np.array([0.2, 0.7] if kind == "share" else [10, 12])
    means, inside, naive = [], [], []
    for _ in range(200):
        group, chances, members = doubtful(rng)
        values = (
            rng.binomial(1, truth[group])
            if kind == "share"
            else rng.normal(truth[group], 1 + group)
        )
        found = cluster_means(1.0 * values[:, None], chances, members, 0.95, False).at(..., 0)
        means.append(found.mean)
        inside.append((found.lower < truth) & (truth < found.upper))
        naive.append(values[chances.argmax(1) == 1].mean())
    np.testing.assert_allclose(np.mean(means, 0), truth, atol=0.03 * np.ptp(truth))
    assert 0.92 < np.mean(inside) < 0.98
    assert truth[1] - np.mean(naive) > 0.15 * np.ptp(truth)


@pytest.mark.parametrize("is_fitted", [False, True])
def test_with_sure_labels_an_outcome_has_students_interval(is_fitted):
    group, values = np.arange(80) % 2, np.random.default_rng(0).normal(1e9, 3, 80)
    found = cluster_means(values[:, None], np.eye(2)[group], group[None], 0.95, is_fitted)
    expected = stats.ttest_1samp(values[group == 1], 0).confidence_interval()
    np.testing.assert_allclose([found.lower[1, 0], found.upper[1, 0]], expected, rtol=0, atol=0.08)


def test_a_cluster_with_no_events_is_not_sure_of_that_and_one_with_no_values_gets_none():
    group, values = np.arange(20) % 2, 1.0 * (np.arange(20) % 4 == 1)
    found = cluster_means(values[:, None], np.eye(3)[group], group[None], 0.95, False).at(..., 0)
    np.testing.assert_allclose([found.lower[0], found.mean[0]], 0, atol=1e-8)
    assert 0.18 < found.upper[0] < 0.32
    assert np.isnan(found.mean[2])


def test_with_sure_labels_the_odds_are_a_multinomial_regression():
    rng = np.random.default_rng(0)
    design = np.c_[np.ones(2000), rng.normal(size=2000)]
    chances = softmax(design @ np.array([[0, 0.5, -1], [0, 1, -0.7]]), axis=1)
    labels = (rng.random((2000, 1)) > chances.cumsum(1)).sum(1)
    found = log_odds(design, np.tile(labels, (400, 1)), 3)
    theirs = LogisticRegression(C=1e6, fit_intercept=False).fit(design, labels).coef_
    np.testing.assert_allclose(found.mean(0), theirs[1:] - theirs[0], atol=0.02)
    assert (found.std(0) > 0.05).all()
    assert (found.std(0) < 0.12).all()


def test_a_term_that_parts_the_clusters_has_finite_odds():
    x = np.linspace(-1.7, 1.7, 40)
    found = log_odds(np.c_[x**0, x], np.tile(1 * (x > 0), (100, 1)), 2)
    assert 2 < found[..., 1].mean() < 10

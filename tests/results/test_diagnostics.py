import numpy as np
import pytest
from scipy import signal, stats

from fmodels.results.bands import band
from fmodels.results.criteria import pointwise_criteria
from fmodels.results.diagnostics import diagnose, failures
from fmodels.results.partitions import coclustering_gap


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def test_well_mixed_and_constant_quantities_pass():
    table = diagnose(
        {"mixed": noise(4, 500, 3), "constant": np.full((4, 500), 3), "one chain": noise(1, 999)}
    )
    assert not failures(table)
    assert table.loc["constant", "r_hat"] == 1


def test_chains_stuck_at_different_values_fail():
    stuck = np.repeat([[3], [3], [4], [4]], 500, axis=1)
    assert "R-hat exceeds 1.05 for count" in failures(diagnose({"count": stuck}))[0]


def test_a_two_valued_quantity_gets_a_number():
    flipping = np.tile([3, 4], (4, 250))
    assert diagnose({"count": flipping}).loc["count", "r_hat"] == pytest.approx(1, abs=0.01)


def test_the_worst_element_of_a_long_vector_is_found():
    draws = noise(4, 400, 2000)
    draws[0, :, 1234] += 2
    draws[:, :, 77] = signal.lfilter([1], [1, -0.97], draws[:, :, 77], axis=1)
    together = diagnose({"all": draws}).loc["all"]
    alone = diagnose({"shifted": draws[..., 1234], "slow": draws[..., 77]})
    assert together["r_hat"] == alone["r_hat"].max()
    assert together["ess_bulk"] == alone["ess_bulk"].min()


def test_too_few_draws_do_not_pass():
    assert failures(diagnose({"x": noise(4, 3)})) == ["there are too few draws to judge"]


def test_chains_with_equal_counts_but_other_partitions_disagree():
    labels = np.repeat([[[0, 0, 1, 1]], [[0, 1, 0, 1]]], 50, axis=1)
    assert coclustering_gap(labels) == 0.5


def test_bands_hold_their_level():
    draws = noise(20_000, 30)
    pointwise, whole = band(draws, 0.9), band(draws, 0.9, simultaneous_over=1)
    np.testing.assert_allclose(pointwise.upper, np.quantile(draws, 0.95, axis=0))
    assert ((draws > whole.lower) & (draws < whole.upper)).all(1).mean() == pytest.approx(
        0.9, abs=0.002
    )


def test_criteria_match_exact_leave_one_out():
    y = np.random.default_rng(1).normal(size=30)
    means = y.mean() + noise(4, 2000, 1) / np.sqrt(30)
    exact = stats.norm((y.sum() - y) / 29, np.sqrt(1 + 1 / 29)).logpdf(y).sum()
    found = pointwise_criteria(stats.norm(means).logpdf(y)).sum()
    assert found[["loo", "waic", "lpml"]].tolist() == pytest.approx([exact] * 3, abs=0.1)


@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (2, 200)])
def test_criteria_survive_few_draws_and_a_constant_likelihood(shape):
    log_likelihood = 0.1 * noise(*shape, 3)
    log_likelihood[..., 1] = -2.0
    found = pointwise_criteria(log_likelihood)
    np.testing.assert_allclose(found["loo"], found["lpml"], atol=0.01)
    assert found["loo"][1] == pytest.approx(-2.0)
    assert (found["pareto_k"][0] < 0.7) == (shape == (2, 200))

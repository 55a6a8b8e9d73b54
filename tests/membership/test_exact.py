"""The posterior of four curves, by weighted prior draws with all coefficients integrated out."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import softmax

import fmodels as fm
from fmodels.models.membership import kernels
from fmodels.models.membership.kernels.memberships import MembershipHMC
from tests.support.cases import TOLERANCE

TIME = np.array([0.0, 0.5, 1.0])
VALUES = np.array([[1.6, 1.9, 2.4], [1.2, 1.8, 1.7], [0.3, -0.2, 0.1], [-1.9, -1.2, -1.5]])
STEP_VAR, LEVEL_SD, LOADING_SD, WEIGHT = 0.3, 1.5, 0.5, 0.7
NOISE = (4.0, 1.5)


def model(**more):
    fixed = {
        "membership_mean": [0.5, 0.5],
        "membership_concentration": 2 * WEIGHT,
        "mean_smooth_var": STEP_VAR,
        "eigen_first_shape": 1.0,
        "eigen_later_shape": 1.0,
        "eigen_shrinkage": LOADING_SD**-2,
        "eigen_local_precision": 1.0,
    }
    noise = {"dist": "InverseGamma", "concentration": NOISE[0], "rate": NOISE[1]}
    settings = {"n_eigen": 1, "n_basis": 2, "degree": 1, "level_sd": LEVEL_SD, "standardize": False}
    return fm.MixedMembership(fixed=fixed, priors={"noise_var": noise}, **settings | more)


def summaries(membership, score, noise_var):
    """By draw: how alike each two curves' memberships and scores are, and the noise's sd."""
    alike = membership @ membership.mT, np.tanh(score @ score.mT)
    return np.column_stack([*(each.reshape(len(each), -1) for each in alike), noise_var**0.5])


@pytest.fixture(scope="module")
def expected():
    rng, count = np.random.default_rng(0), 2_000_000
    membership, score = rng.dirichlet([WEIGHT] * 2, (count, 4)), rng.normal(size=(count, 4, 1))
    noise_var = NOISE[1] / rng.gamma(NOISE[0], size=count)
    basis = np.column_stack([1 - TIME, TIME])
    means = basis @ (LEVEL_SD**2 + STEP_VAR / 4 * np.array([[1, -1], [-1, 1]])) @ basis.T
    log_weights = []
    for part in np.split(np.arange(count), 100):
        shared = membership[part] @ membership[part].mT
        cov = np.kron(shared, means) + noise_var[part, None, None] * np.eye(VALUES.size)
        cov += np.kron(shared * (score[part] @ score[part].mT), LOADING_SD**2 * basis @ basis.T)
        squares = np.linalg.solve(cov, VALUES.reshape(-1, 1))[..., 0] @ VALUES.ravel()
        log_weights.append(-(squares + np.linalg.slogdet(cov)[1]) / 2)
    weights = softmax(np.concatenate(log_weights))
    assert 1 / np.sum(weights**2) > 15_000
    return weights @ summaries(membership, score, noise_var)


def error(chosen, expected):
    fit = chosen.fit(fm.Curves.from_arrays(VALUES, TIME), draws=5000, progress=False)
    posterior = fit.idata.posterior
    draws = (
        np.concatenate(posterior[site].values) for site in ("membership", "score", "noise_var")
    )
    return np.abs(summaries(*draws).mean(0) - expected).max(), fit.plan


def test_exact_case(expected):
    found, plan = error(model(), expected)
    assert found < TOLERANCE
    assert not plan.replaced


@pytest.mark.slow
@pytest.mark.parametrize("how", [{"conjugate": False}, {"replicas": 3}], ids=str)
def test_nuts_alone_and_tempering_give_the_same_posterior(expected, how):
    assert error(model(**how), expected)[0] < TOLERANCE


@dataclass(frozen=True)
class Flattened(MembershipHMC):
    """It states the model's density, so the plan keeps it, and all but ignores the data."""

    def step(self, key, target, values, tuning):
        return super().step(key, target.with_heat(0.01), values, tuning)


@pytest.mark.slow
def test_exact_case_fails_with_a_broken_kernel(expected, monkeypatch):
    monkeypatch.setattr(kernels, "MembershipHMC", Flattened)
    assert error(model(), expected)[0] > 2 * TOLERANCE

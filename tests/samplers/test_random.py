import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from samplers import linalg, random

SIZE = 20_000
LEVEL = 1e-4


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64():
        yield


gamma, truncated, polya_gamma = map(
    jax.jit, (random.log_gamma, random.truncated_inverse_gamma, random.polya_gamma)
)


@pytest.mark.parametrize("shape", [0.002, 0.05, 1, 3.5, 1e6])
def test_gamma(shape):
    draws = gamma(jax.random.key(0), np.full(SIZE, float(shape)))
    assert stats.kstest(draws, stats.loggamma(shape).cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    ("shape", "scale", "low", "high"),
    [
        (3, 2, 0, np.inf),
        (0.1, 1e-3, 0, np.inf),
        (5, 5, 0.5, 2),
        (-0.5, 0, 0, 0.36),  # An empty component's uniform sd.
        (0, 0, 0.1, 10),
        (-2, 1, 0, 50),
        (1e6, 1e6, 0, 1.001),
        (1e6, 1e6, 0, 0.5),  # The bound is hundreds of sds below the mode...
        (1e6, 1e6, 3, np.inf),  # ...or above it.
        (2, 1e4, 0, 1e-3),
        (40, 1e-8, 1e4, 1e5),
    ],
)
def test_truncated_inverse_gamma(shape, scale, low, high):
    draws = np.asarray(
        truncated(jax.random.key(1), np.full(SIZE, float(shape)), *map(float, (scale, low, high)))
    )
    assert ((draws > low) & (draws < high)).all()
    # The distribution function by quadrature in log x, over a range well past the draws.
    logs = np.log(draws)
    ends = np.clip(
        [logs.min() - np.ptp(logs), logs.max() + np.ptp(logs)],
        np.log(max(low, 1e-300)),
        np.log(high),
    )
    grid = np.linspace(*ends, 400_001)
    density = special.softmax(-shape * grid - scale * np.exp(-grid))
    assert stats.kstest(logs, lambda x: np.interp(x, grid, density.cumsum())).pvalue > LEVEL


def test_improper_parameters_give_nan_and_do_not_hang():
    assert np.isnan(random.truncated_inverse_gamma(jax.random.key(0), -1, 1, 0, np.inf))
    assert np.isnan(random.gamma(jax.random.key(0), np.array([np.nan, -1]))).all()


@pytest.mark.parametrize("tilt", [0, 1e-3, 1, -3.1, 3.2, 10, 50, 500])
def test_polya_gamma(tilt):
    draws = np.asarray(polya_gamma(jax.random.key(2), np.full(SIZE, float(tilt))))
    # By definition it is a weighted sum of exponentials; the tail is replaced by its mean.
    weights = 1 / (2 * np.pi**2 * (np.arange(1, 2_000_001) - 0.5) ** 2 + tilt**2 / 2)
    terms = np.random.default_rng(0).exponential(size=(SIZE, 400))
    assert stats.ks_2samp(draws, terms @ weights[:400] + weights[400:].sum()).pvalue > LEVEL
    mean = np.tanh(tilt / 2) / (2 * tilt) if tilt else 0.25
    variance = (weights**2).sum()
    assert abs(draws.mean() - mean) < 4 * np.sqrt(variance / SIZE)
    assert draws.var() == pytest.approx(variance, rel=0.08)


def test_polya_gamma_under_vmap_matches_each_key_alone():
    keys, tilts = jax.random.split(jax.random.key(3), 3), jnp.array([0.0, 2.0, 500.0])
    alone = [polya_gamma(key, tilt) for key, tilt in zip(keys, tilts, strict=True)]
    np.testing.assert_allclose(jax.vmap(polya_gamma)(keys, tilts), alone)


def test_inverse_wishart():
    scale = np.array([[2, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 3]])
    draws = jax.jit(random.inverse_wishart)(jax.random.key(4), 6.0, np.tile(scale, (SIZE, 1, 1)))
    expected = stats.invwishart(6, scale).rvs(SIZE, random_state=0)
    for row, column in zip(*np.tril_indices(3), strict=True):
        assert stats.ks_2samp(draws[:, row, column], expected[:, row, column]).pvalue > LEVEL


@pytest.mark.parametrize("size", [1, 3, 4, 7])
def test_small_and_large_algebra_match_numpy(size):
    root = np.random.default_rng(size).normal(size=(5, size, size))
    matrix = root @ root.mT + np.eye(size)

    @jax.jit
    def ours():
        factor = linalg.cholesky(jnp.asarray(matrix))
        return (
            factor,
            linalg.solve_lower(factor, jnp.asarray(root), True),
            *linalg.invert(jnp.asarray(matrix)),
        )

    factor = np.linalg.cholesky(matrix)
    expected = (
        factor,
        np.linalg.solve(factor.mT, root),
        np.linalg.inv(matrix),
        np.linalg.slogdet(matrix)[1] / 2,
    )
    for found, wanted in zip(ours(), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-10)

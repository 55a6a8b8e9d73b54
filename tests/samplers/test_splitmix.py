"""The generator of a sweep gives the published numbers, and unrelated streams."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from samplers.splitmix import sweep_key


@pytest.fixture(autouse=True)
def double():
    with jax.enable_x64():
        yield


def key_at(place):
    return sweep_key(jnp.array(divmod(place, 2**32), "uint32"))


def test_the_bits_are_those_of_splitmix64():
    bits = jax.random.bits(key_at(1234567), (3,), "uint64")
    assert bits.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_the_keys_of_neighbouring_chains_sweeps_and_kernels_give_unrelated_numbers():
    def sweep(chain, number):
        keys = jax.random.split(jax.random.fold_in(chain, number), 4)
        keys = jnp.concatenate([keys, jax.vmap(jax.random.fold_in, (0, None))(keys, 1)])
        return jax.vmap(lambda key: jax.random.uniform(key, (3,)))(keys).ravel()

    count = 20_000
    chains = [jax.vmap(sweep, (None, 0))(key_at(seed), jnp.arange(count + 1)) for seed in (0, 1)]
    draws = np.concatenate(chains, axis=1)
    assert len(np.unique(draws)) == draws.size
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 1e-3
    correlations = np.corrcoef(np.concatenate([draws[1:], draws[:-1]], axis=1), rowvar=False)
    scores = correlations[np.triu_indices_from(correlations, 1)] * np.sqrt(count)
    assert np.abs(scores).max() < 5
    assert scores.std() == pytest.approx(1, abs=0.06)

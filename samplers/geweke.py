"""Geweke's joint-distribution test, for anyone who writes a kernel."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.stats import rankdata

from samplers.compiling import lowered_for_options, options
from samplers.kernel import Kernel, Phase, paired
from samplers.prior import draw_prior, draw_rest
from samplers.splitmix import sweep_key
from samplers.sweep import ChainState, Sweep
from samplers.target import Target, Values

_ELEMENTS = 3


def geweke_scores(
    target: Target,
    kernels: Sequence[Kernel],
    observe: Callable[[Target, Values], Target],
    *,
    statistics: Callable[[Values], Values] = lambda values: {},
    replicates: int = 2000,
    sweeps: int = 10,
    seed: int = 0,
) -> dict[str, float]:
    """Scores that are standard normal if `kernels` leave the posterior invariant.

    Each replicate draws parameters and data from the prior, then alternates a sweep with fresh
    data. Right kernels keep the prior, so ranks at the end match those at the start. Compared are
    elements of each site, each term of the log density, and `statistics(values)`.
    `observe(target, drawn)` returns the target with the observed sites' values in `drawn` as data.
    A latent site that never moves scores infinity.
    """
    sweep = Sweep(tuple(kernels))
    parameters = target.structure.names("latent", "fixed")

    def measure(bound: Target, values: Values) -> Values:
        terms = {f"log p({name})": term.sum() for name, term in bound.terms(values).items()}
        found = {site: values[site] for site in target.structure.latent} | statistics(values)
        return terms | {name: _some_elements(value) for name, value in found.items()}

    def replicate(key: Array) -> tuple[Values, Values]:
        start_key, chain_key = jax.random.split(key)
        drawn, _ = draw_prior(start_key, target)
        values = {site: drawn[site] for site in parameters}
        state = sweep.begin(observe(target, drawn), values)

        def cycle(state: ChainState, key: Array) -> tuple[ChainState, tuple[Values, Values]]:
            data_key, move_key = jax.random.split(key)
            bound = observe(target, draw_rest(data_key, target, state.values))
            key = sweep_key(jax.random.key_data(move_key))
            moved, _ = sweep.once(key, bound, state, False, Phase(*[jnp.array(False)] * 3))
            both = paired(state.values, moved.values)
            return moved, jax.lax.map(lambda values: measure(bound, values), both)

        _, history = jax.lax.scan(cycle, state, jax.random.split(chain_key, sweeps))
        return jax.tree.map(lambda x: x[0, 0], history), jax.tree.map(lambda x: x[-1, 1], history)

    with jax.enable_x64():
        target = jax.tree.map(jnp.asarray, target)
        keys = jax.random.split(jax.random.key(seed, impl="threefry2x32"), replicates)
        lowered = lowered_for_options(lambda keys: jax.lax.map(replicate, keys), keys)
        first, last = jax.device_get(lowered.compile(options())(keys))
    scores = {name: _paired_score(first[name], last[name]) for name in first}
    moved = {site for kernel in kernels for site in kernel.sites}
    return scores | {site: np.inf for site in moved if np.array_equal(first[site], last[site])}


def _some_elements(value: Array) -> Array:
    flat = jnp.ravel(value)
    return flat[np.unique(np.linspace(0, flat.size - 1, _ELEMENTS + 1).round().astype(int))]


def _paired_score(first: np.ndarray, last: np.ndarray) -> float:
    """The largest z score, over elements, for a change in mean rank or in its spread."""
    pooled = np.concatenate([first, last]).reshape(2 * len(first), -1).astype(np.float32)
    if np.isnan(pooled).any():
        return np.inf
    centred = rankdata(pooled.astype(float), axis=0) / (len(pooled) + 1) - 0.5
    before, after = np.split(np.concatenate([centred, np.abs(centred)], axis=1), 2)
    change = after - before
    return float(np.max(np.abs(change.sum(0)) / np.sqrt(np.maximum((change**2).sum(0), 1e-300))))

"""Ways to run chains side by side."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, get_args

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from samplers import devices
from samplers.blas import one_blas_thread
from samplers.compiling import Compilation, run_in_threads, start_compiling
from samplers.errors import ModelError
from samplers.sweep import ChainState, Record, Sweep
from samplers.target import Target

ChainMethod = Literal["auto", "threads", "vectorized", "sharded"]


def advance_chains(
    method: ChainMethod,
    sweep: Sweep,
    target: Target,
    states: ChainState,
    seeds: np.ndarray,
    *steering: Any,
) -> tuple[Compilation, Callable[[], tuple[ChainState, Record]]]:
    """Start to compile `Sweep.advance` if need be. Also a call that runs it for every chain.

    States and results are NumPy arrays with the chain first. On a CPU each chain has a thread,
    since under `vmap` every chain waits for the slowest and takes every branch.
    """
    if method == "auto":
        method = "threads" if devices.current().platform == "cpu" else "vectorized"
    if method == "threads":
        each = [(target, pick(states, c), seeds[c], *steering) for c in range(len(seeds))]
        program = start_compiling(Sweep.advance, sweep, *each[0])
        return program, lambda: stack(run_in_threads(program.result(), each))
    args = (target, states, seeds, *steering)
    if method == "vectorized":
        program = start_compiling(advance_vectorized, sweep, *args)
    elif method == "sharded":
        program = start_compiling(_advance_sharded, sweep, *args)
    else:
        raise ModelError(f"chain_method is {method!r}; choose from {get_args(ChainMethod)}.")
    return program, one_blas_thread()(lambda: jax.device_get(program.result()(*args)))


def advance_vectorized(
    sweep: Sweep, target: Target, states: ChainState, seeds: Any, *steering: Any
) -> tuple[ChainState, Record]:
    advance = jax.vmap(lambda state, seed: sweep.advance(target, state, seed, *steering))
    return advance(states, seeds)


def pick(tree: Any, chain: int) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf[chain]), tree)


def stack(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _advance_sharded(
    sweep: Sweep, target: Target, states: ChainState, seeds: Any, *steering: Any
) -> tuple[ChainState, Record]:
    available = jax.devices(devices.current().platform)
    count = max(size for size in range(1, len(available) + 1) if len(seeds) % size == 0)
    whole, split = PartitionSpec(), PartitionSpec("chain")
    return jax.shard_map(
        partial(advance_vectorized, sweep),
        mesh=Mesh(np.array(available[:count]), ("chain",)),
        in_specs=(whole, split, split, *[whole] * len(steering)),
        out_specs=split,
        check_vma=False,
    )(target, states, seeds, *steering)

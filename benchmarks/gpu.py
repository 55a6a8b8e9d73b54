"""Compiles each question's sweep for an NVIDIA A100 that need not be there. Nothing is timed.

It needs jax-cuda12-plugin and jax-cuda12-pjrt at jaxlib's version, and nvidia-cuda-nvcc-cu12.
"""

import argparse
import os
import re
import warnings
from typing import Any
from unittest.mock import patch

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import numpy as np
import pandas as pd
from jax.experimental import topologies

import fmodels as fm
from benchmarks.problems import scalable
from samplers import Target, devices
from samplers.kernel import Phase
from samplers.plan import unchecked_plan
from samplers.splitmix import sweep_key
from samplers.sweep import Sweep

QUESTIONS = {
    "cluster": fm.ModalMixture,
    "register": fm.ModalWarpedMixture,
    "unmix": fm.LatentBlend,
    "cluster_locally": fm.LocalMixture,
}
_PILOTED, _POINTS, _CHAINS = 103, 100, 4
"""No other axis is 103 long, so those of the curves can be told and stretched."""
_A100 = """platform_name: "CUDA" gpu_device_info {
threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152
shared_memory_per_block_optin: 166912 shared_memory_per_core: 167936 threads_per_core_limit: 2048
core_count: 108 fpus_per_core: 64 block_dim_limit_x: 2147483647 block_dim_limit_y: 65535
block_dim_limit_z: 65535 memory_bandwidth: 2039000000000 l2_cache_size: 41943040
clock_rate_ghz: 1.41 device_memory_size: 85000000000 registers_per_core_limit: 65536
registers_per_block_limit: 65536 cuda_compute_capability { major: 8 } }"""
_LAUNCHES = {"fusion", "custom-call", "copy", "sort"}
_OPERATION = re.compile(r"= .*? ([a-z-]+)\(")


def stretched(target: Target, n_curves: int) -> Target:
    """The same model and settings, with arrays of the shapes that so many curves would give."""

    def stretch(array: Any) -> Any:
        shape = [n_curves if size == _PILOTED else size for size in np.shape(array)]
        return np.broadcast_to(np.zeros((), np.asarray(array).dtype), shape)

    wide = Target.create(target.model, *jax.tree.map(stretch, target.args))
    return wide.pooled(jax.tree.map(stretch, target.pool))


def compiled_sweep(model: Any, problem: Any, n_curves: int) -> Any:
    """One sweep of all chains after warm-up, with its record."""
    small = model._target(problem)
    jax.devices()  # It registers the plugin.
    device = topologies.get_topology_desc("a100", "cuda", target_config=_A100, topology="1x1x1")
    sharding = jax.sharding.SingleDeviceSharding(device.devices[0])
    with patch.object(devices, "on_accelerator", lambda: True), jax.enable_x64():
        recipe, target = model.recipe(problem, small), stretched(small, n_curves)
        sweep = Sweep(unchecked_plan(target, recipe.kernels).kernels)

        def once(target: Target, seed: Any, state: Any) -> Any:
            state, stats = sweep.once(sweep_key(seed), target, state, False, Phase(*[False] * 3))
            return state, recipe.record(target.member(stats.get("member")), state.values)

        def placed(tree: Any, *leading: int) -> Any:
            return jax.tree.map(
                lambda x: jax.ShapeDtypeStruct((*leading, *x.shape), x.dtype, sharding=sharding),
                tree,
            )

        values, begin = target.structure.abstract_values(), sweep.begin
        if target.pool is not None:
            values, begin = placed(values, len(target.pool.weights)), sweep.begin_pool
        own = placed((np.zeros(2, "uint32"), jax.eval_shape(begin, target, values)), _CHAINS)
        program = jax.jit(jax.vmap(once, (None, 0, 0)), donate_argnums=2)
        return program.lower(placed(target), *own).compile()


def launches(text: str) -> int:
    """A loop counts once a pass, or once in all if it ends on a condition. Every branch counts."""
    bodies = dict(re.findall(r"(?ms)^(?:ENTRY )?%([\w.-]+) [^\n]*\{$(.*?)^\}", text))

    def count(name: str) -> int:
        total = 0
        for line in bodies[name].splitlines():
            kind = found[1] if (found := _OPERATION.search(line)) else ""
            total += kind in _LAUNCHES
            if kind in ("while", "conditional", "call"):
                passes = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                inner = {x for x in re.findall(r"%([\w.-]+)", line) if x in bodies}
                total += sum(map(count, inner)) * (int(passes[1]) if passes else 1)
        return total

    return count(re.findall(r"ENTRY %([\w.-]+)", text)[0])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu", description=__doc__)
    parser.add_argument("--questions", nargs="+", choices=QUESTIONS, default=QUESTIONS)
    parser.add_argument("--curves", nargs="+", type=int, default=(100, 100_000))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = {}
    for name in options.questions:
        model = QUESTIONS[name]()
        problem = model._problem(scalable(_PILOTED, _POINTS))
        for n_curves in options.curves:
            program = compiled_sweep(model, problem, n_curves)
            used = program.memory_analysis()
            held = (
                used.argument_size_in_bytes + used.output_size_in_bytes - used.alias_size_in_bytes
            )
            rows[name, n_curves] = {
                "launches": launches(program.as_text()),
                "held MB": held / 1e6,
                "working MB": used.temp_size_in_bytes / 1e6,
            }
            print(name, n_curves, rows[name, n_curves], flush=True)
    print(f"\n{pd.DataFrame(rows).T.round().astype(int).to_string()}")


if __name__ == "__main__":
    main()

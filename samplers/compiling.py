"""Compiles ahead of time, once for each function, static setting and set of shapes.

NumPyro's handlers are not thread-safe, so tracing happens here, and threads only run the result.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from samplers.serial_lapack import lower

# A sweep is thousands of small operations. Against XLA's defaults these options compile it
# faster, and spare it the overhead of thread pools and library calls.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
_CAPACITY = 48
_compiled: OrderedDict[Hashable, Callable[..., Any]] = OrderedDict()


def signature(*args: Any) -> Hashable:
    leaves, tree = jax.tree.flatten(args)
    return tree, tuple((leaf.shape, leaf.dtype.name) for leaf in leaves)


def options(quick: bool = False) -> dict[str, Any]:
    """Compiler options for sweeps, or with `quick` for code that runs only a few times."""
    if jax.default_backend() != "cpu":
        return {}
    quick = quick or jax.config.read("jax_disable_most_optimizations")
    wanted = _CPU_OPTIONS | {"xla_backend_optimization_level": 0 if quick else 1}
    return {name: value for name, value in wanted.items() if _is_known(name, value)}


@cache
def _is_known(name: str, value: Any) -> bool:
    """Whether this release of XLA has the option."""
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def compiled(
    function: Callable[..., Any], static: Hashable, *args: Any, quick: bool = False
) -> Callable[..., Any]:
    """`function(static, *args)` as a callable of `args`. `quick` is for code that runs rarely."""
    chosen = options(quick)
    key = (function, static, signature(*args), *chosen.items())
    if key not in _compiled:
        shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), args)
        traced = jax.jit(partial(function, static)).trace(*shapes)
        _compiled[key] = lower(traced).compile(chosen)
        if len(_compiled) > _CAPACITY:
            _compiled.popitem(last=False)
    _compiled.move_to_end(key)
    return _compiled[key]


def evaluate(
    function: Callable[..., Any], static: Hashable, *args: Any, quick: bool = False
) -> Any:
    """`function(static, *args)`, compiled and in double precision, from and to NumPy arrays."""
    args = jax.tree.map(np.asarray, args)
    with jax.enable_x64():
        return jax.device_get(compiled(function, static, *args, quick=quick)(*args))

"""Compiles ahead of time, once for each function, static setting and set of shapes.

NumPyro's handlers are not thread-safe, so tracing happens in the caller's thread. Other threads
only compile and run the result.
"""

import gc
from collections import OrderedDict
from collections.abc import Callable, Collection, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache, partial
from threading import Thread
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from samplers import devices, mappings
from samplers.blas import one_blas_thread
from samplers.cache import entry_for
from samplers.collector import paused_collector
from samplers.jax_internals import marked
from samplers.serial_lapack import lower, threads_are_safe

# A sweep is thousands of small operations. Against XLA's defaults these options compile it
# faster, and spare it the overhead of thread pools and library calls.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_parallel_codegen_split_count": 8,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
}
_NEEDED_TO_MARK = {"xla_cpu_use_fusion_emitters", "xla_cpu_experimental_ynn_fusion_type"}
_lowering_for: ContextVar[Collection[str]] = ContextVar("lowering_for", default=())
"""The names of the options that the program now being traced will be compiled with."""
_CAPACITY = 48
_MOST_MAPPED = 0.7
_compiled: OrderedDict[Hashable, "Compilation"] = OrderedDict()


def signature(*args: Any) -> Hashable:
    leaves, tree = jax.tree.flatten(args)
    return tree, tuple((leaf.shape, leaf.dtype.name) for leaf in leaves)


def options(quick: bool = False) -> dict[str, Any]:
    """Compiler options for sweeps, or with `quick` for code that runs only a few times."""
    if devices.current().platform != "cpu":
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
    return start_compiling(function, static, *args, quick=quick).result()


def start_compiling(
    function: Callable[..., Any], static: Hashable, *args: Any, quick: bool = False
) -> "Compilation":
    """The same, but the caller may go on with other work. Shapes will do for `args`."""
    chosen = options(quick)
    key = (function, static, signature(*args), devices.current(), *chosen.items())
    if key not in _compiled or _compiled[key].has_failed:
        _make_room()
        _compiled[key] = Compilation(partial(function, static), args, chosen)
        if len(_compiled) > _CAPACITY:
            _compiled.popitem(last=False)
    _compiled.move_to_end(key)
    return _compiled[key]


def _make_room() -> None:
    """Let go of all programs if little more can be mapped. JAX's own caches hold them too."""
    if mappings.share_in_use() > _MOST_MAPPED:
        _compiled.clear()
        jax.clear_caches()
        gc.collect()


class Compilation:
    """One program, which a thread of its own loads or compiles."""

    def __init__(self, function: Callable[..., Any], args: Any, chosen: dict[str, Any]) -> None:
        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), args)
        lowered = lowered_for_options(function, *shapes)
        self._future: Future[Any] = Future()
        given = lowered, chosen, jax.enable_x64.value, devices.chosen()
        Thread(target=self._load_or_compile, args=given).start()

    @property
    def has_failed(self) -> bool:
        return self._future.done() and self._future.exception() is not None

    def result(self) -> Callable[..., Any]:
        return self._future.result()

    def _load_or_compile(self, lowered: Any, chosen: dict[str, Any], double: bool, on: Any) -> None:
        try:
            with jax.enable_x64(double), jax.default_device(on):
                entry = entry_for(lowered, chosen)
                loaded = entry and entry.load()
                self._future.set_result(loaded or lowered.compile(chosen))
        except BaseException as error:
            self._future.set_exception(error)
            return
        # Only now, so that the chains need not wait for the disk.
        if entry and not loaded:
            entry.store(self.result())


def lowered_for_options(function: Callable[..., Any], *args: Any) -> Any:
    """`function` as a program that must be compiled with `options`."""
    token = _lowering_for.set(options())
    try:
        with paused_collector():
            return lower(jax.jit(function, keep_unused=True).trace(*args))
    finally:
        _lowering_for.reset(token)


def as_one_function(loop: Callable[[], Any]) -> Any:
    """`loop()`, compiled whole. It may not sort, scatter or call LAPACK.

    XLA dispatches each operation of a loop by itself, which costs more than a tiny one does. Newer
    releases see that themselves. Under XLA's default options the mark can fail to compile.
    """
    if not _NEEDED_TO_MARK.issubset(_lowering_for.get()):
        return loop()
    mark = partial(marked, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.map(mark, jax.jit(loop)())


def computed_once(array: jax.Array) -> jax.Array:
    """The same array, written to memory before it is used.

    On a CPU, XLA else repeats the work for it inside each gather, transpose or stack that reads it,
    and without vector instructions. It drops `lax.optimization_barrier` before it decides that.
    """
    if not _lowering_for.get():
        return array
    return marked(jax.jit(jnp.copy)(array), inlineable="false")


def evaluate(
    function: Callable[..., Any], static: Hashable, *args: Any, quick: bool = False
) -> Any:
    """`function(static, *args)`, compiled and in double precision, from and to NumPy arrays."""
    args = jax.tree.map(np.asarray, args)
    with jax.enable_x64(), one_blas_thread():
        return jax.device_get(compiled(function, static, *args, quick=quick)(*args))


def evaluate_each(function: Callable[..., Any], static: Hashable, cases: list[Any]) -> list[Any]:
    """`evaluate` for several tuples of NumPy arrays of the same shapes, side by side."""
    with jax.enable_x64():
        return run_in_threads(compiled(function, static, *cases[0]), cases)


def run_in_threads(program: Callable[..., Any], cases: list[Any]) -> list[Any]:
    """A compiled program's results as NumPy arrays, with a thread for each tuple of arguments."""
    device = devices.chosen()

    def run(args: Any) -> Any:
        with jax.enable_x64(), jax.default_device(device):
            return jax.device_get(program(*args))

    with one_blas_thread(), ThreadPoolExecutor(len(cases) if threads_are_safe() else 1) as pool:
        return list(pool.map(run, cases))

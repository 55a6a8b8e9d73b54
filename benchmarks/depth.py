"""Counts the steps of a sweep that must follow one another, in its program as lowered for a GPU.

A step is one operation on the longest chain of them. A loop counts once for each pass. One that
ends on a condition counts as one pass, and the number of such loops on the chain is given too.
"""

import argparse
import warnings
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd

from benchmarks.problems import scalable
from fmodels.models.registry import MODELS, model_class
from samplers import devices
from samplers.kernel import Phase
from samplers.plan import unchecked_plan
from samplers.splitmix import sweep_key
from samplers.sweep import Sweep

_FREE = {"constant", "return", "reshape", "broadcast_in_dim", "convert", "iota"}


def lowered_sweep(model: Any, curves: Any, accelerator: bool) -> Any:
    """One sweep and its record, with the kernels that a CPU or an accelerator would be given."""
    problem = model._problem(curves)
    target = model._target(problem)
    with patch.object(devices, "on_accelerator", lambda: accelerator), jax.enable_x64():
        recipe = model.recipe(problem, target)
        sweep = Sweep(unchecked_plan(target, recipe.kernels).kernels)

        def once(seed: Any, target: Any, state: Any) -> Any:
            state, _ = sweep.once(sweep_key(seed), target, state, False, Phase(*[False] * 3))
            return state, recipe.record(target, state.values)

        state = jax.eval_shape(sweep.begin, target, target.structure.abstract_values())
        traced = jax.jit(once).trace(np.zeros(2, "uint32"), target, state)
        return traced.lower(lowering_platforms=("cuda",))


def depth(lowered: Any) -> tuple[int, int]:
    """The steps on the longest chain, and the loops on it that end on a condition."""
    module = lowered.compiler_ir()
    functions = {function.name.value: function for function in module.body.operations}
    known: dict[str, tuple[int, int]] = {}

    def of_function(name: str) -> tuple[int, int]:
        if name not in known:
            known[name] = of_region(functions[name].regions[0])
        return known[name]

    def of_operation(operation: Any) -> tuple[int, int]:
        kind = operation.name.split(".")[-1]
        if kind == "call":
            return of_function(operation.attributes["callee"].value)
        if kind in ("case", "if"):
            return max(map(of_region, operation.regions))
        if kind == "while":
            (steps, loops), passes = of_region(operation.regions[1]), _passes(operation)
            return (steps, loops + 1) if passes is None else (passes * steps, passes * loops)
        return int(kind not in _FREE), 0

    def of_region(region: Any) -> tuple[int, int]:
        ready, longest = {}, (0, 0)
        for view in region.blocks[0].operations:
            operation = view.operation
            before = max((ready.get(value, (0, 0)) for value in _inputs(operation)), default=(0, 0))
            own = of_operation(operation)
            after = before[0] + own[0], before[1] + own[1]
            ready |= dict.fromkeys(operation.results, after)
            longest = max(longest, after)
        return longest

    return of_function("main")


def _inputs(operation: Any) -> list[Any]:
    """Its operands, and those that its branches take from around it."""
    inner = (each for region in operation.regions for block in region for each in block)
    return [*operation.operands, *(value for each in inner for value in _inputs(each.operation))]


def _passes(loop: Any) -> int | None:
    """The number of passes of a loop that counts up from one constant to another."""
    test = list(loop.regions[0].blocks[0].operations)[-1].operands[0].owner
    if getattr(test, "name", "") != "stablehlo.compare" or "LT" not in str(test.attributes[1].attr):
        return None
    counter, limit = test.operands
    arguments = list(loop.regions[0].blocks[0].arguments)
    if counter not in arguments:
        return None
    first, last = _constant(loop.operands[arguments.index(counter)]), _constant(limit)
    return None if first is None or last is None else last - first


def _constant(value: Any) -> int | None:
    if getattr(value.owner, "name", "") != "stablehlo.constant":
        return None
    return int(np.array(value.owner.attributes["value"]).item())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.depth", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of {', '.join(MODELS)}")
    parser.add_argument("--curves", nargs="+", type=int, default=(100, 10_000))
    options = parser.parse_args()
    for name in set(options.names) - set(MODELS):
        parser.error(f"there is no model {name!r}")
    warnings.simplefilter("ignore")
    rows: dict[str, dict[Any, str]] = {}
    for name in options.names or MODELS:
        for n_curves in options.curves:
            for device in ("cpu", "accelerator"):
                lowered = lowered_sweep(
                    model_class(name)(), scalable(n_curves, 30), device != "cpu"
                )
                found = "{:,} ({})".format(*depth(lowered))
                rows.setdefault(name, {})[device, n_curves] = found
                print(name, n_curves, device, found, flush=True)
    print(f"\n{pd.DataFrame(rows).T.sort_index(axis=1).to_string()}")


if __name__ == "__main__":
    main()

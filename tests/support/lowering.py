"""A fit's sweep, lowered for a GPU without one."""

import re

import jax

from samplers.chains import advance_vectorized
from samplers.runner import Runner
from samplers.sweep import Sweep


def host_calls_on_cuda(fit):
    model, problem = fit.model, fit._problem
    target = model._target(problem)
    recipe = model.recipe(problem, target)
    with jax.enable_x64():
        runner = Runner(
            target,
            Sweep(fit.plan.kernels, recipe.record),
            recipe.start,
            recipe.schedule,
            fit._record.budget,
            "vectorized",
        )
        controls = jax.tree.map(lambda column: column[:1], runner.controls)
        lowered = jax.export.export(
            jax.jit(
                lambda *leaves: jax.tree.leaves(
                    advance_vectorized(runner.sweep, *jax.tree.unflatten(tree, leaves))
                )
            ),
            platforms=["cuda"],
        )
        leaves, tree = jax.tree.flatten((target, runner.states, runner.seeds, 0, 1, 1, controls))
        text = lowered(*leaves).mlir_module()
    assert "stablehlo.while" in text
    calls = re.findall(r"custom_call @\w+|stablehlo\.\w+", text)
    return [call for call in calls if re.search("callback|lapack_|infeed|outfeed", call)]

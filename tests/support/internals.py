"""For tests that work on a model's kernels, below `fit`."""

import jax


def bind(model, curves):
    """The target and the recipe that `model.fit(curves)` would sample."""
    problem = model._problem(curves)
    target = model._target(problem)
    return target, model._full_recipe(problem, target)


def label_statistics(label, n_slots):
    """What a Geweke test compares of a partition, whatever its clusters are numbered."""
    return {
        "n_clusters": jax.nn.one_hot(label, n_slots).max(0).sum(),
        "together": label == label[0],
    }

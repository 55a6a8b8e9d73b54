"""Compiles ahead of time, once for each function, static setting and set of shapes.

NumPyro's handlers are not thread-safe, so tracing happens here, and threads only run the result.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import jax

_CAPACITY = 48
_compiled: OrderedDict[Hashable, Callable[..., Any]] = OrderedDict()


def signature(*args: Any) -> Hashable:
    leaves, tree = jax.tree.flatten(args)
    return tree, tuple((leaf.shape, leaf.dtype.name) for leaf in leaves)


def compiled(
    function: Callable[..., Any], static: Hashable, *args: Any, quick: bool = False
) -> Callable[..., Any]:
    """`function(static, *args)` as a callable of `args`. `quick` is for code that runs rarely."""
    key = (function, static, signature(*args))
    if key not in _compiled:
        options: dict[str, Any] = {"xla_backend_optimization_level": 0} if quick else {}
        shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), args)
        _compiled[key] = jax.jit(partial(function, static)).lower(*shapes).compile(options)
        if len(_compiled) > _CAPACITY:
            _compiled.popitem(last=False)
    _compiled.move_to_end(key)
    return _compiled[key]

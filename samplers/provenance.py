"""Names a program by the code and settings that it is traced from, so that it need not be traced.

That is safe only for our own packages, whose behaviour depends on nothing else. A user's function
may read any global, so a request that holds one has no name.
"""

import hashlib
import marshal
import sys
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import jax
import numpy as np

OWN_PACKAGES = {"samplers"}
"""A package that adds itself promises that its traces depend on their arguments alone."""
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "numpyro", "blackjax", "optax")
_PLAIN = (type(None), bool, int, float, str, bytes)


class _Foreign(Exception):
    pass


def name_of(request: Any) -> str | None:
    """A digest of `request`, the libraries and JAX's settings; None if it holds others' code."""
    versions = [getattr(sys.modules.get(name), "__version__", None) for name in _LIBRARIES]
    try:
        return _digest((_described(request), versions, sorted(jax.config.values.items())))
    except _Foreign:
        return None


def module_digests() -> dict[str, str]:
    """Of each of our loaded modules: its file, and what it holds now, which a patch would alter."""
    ours = [name for name in list(sys.modules) if name.partition(".")[0] in OWN_PACKAGES]
    return {name: _module_digest(sys.modules[name]) for name in ours}


def _described(thing: Any) -> Any:
    if type(thing) in _PLAIN:
        return thing
    if isinstance(thing, type | FunctionType):
        home, name = str(thing.__module__), thing.__qualname__
        if home.partition(".")[0] not in {*OWN_PACKAGES, *_LIBRARIES, "builtins", "functools"}:
            raise _Foreign
        # A wrapper or an edited copy may carry the name of the original.
        found: Any = sys.modules.get(home)
        for part in name.split("."):
            found = getattr(found, part, None)
        if found is not thing and thing is not type(None):
            raise _Foreign
        return home, name
    return _described(type(thing)), _parts(thing)


def _parts(thing: Any) -> Any:
    if isinstance(thing, jax.tree_util.PyTreeDef):
        return _described(thing.node_data()), _parts(thing.children())
    if isinstance(thing, partial):
        return _parts((thing.func, thing.args, thing.keywords))
    if is_dataclass(thing):
        return _parts([getattr(thing, field.name) for field in fields(thing)])
    if isinstance(thing, dict):
        return _parts(list(thing.items()))
    if isinstance(thing, frozenset):
        return sorted(map(repr, _parts(list(thing))))
    if isinstance(thing, tuple | list):
        return [_described(each) for each in thing]
    raise _Foreign


def _module_digest(module: ModuleType) -> str:
    file = Path(getattr(module, "__file__", None) or "")
    status = file.stat() if file.is_file() else None
    held = _contents(module, module.__name__)
    return _digest((status and (status.st_size, status.st_mtime_ns), held))


def _contents(owner: Any, home: str) -> list[Any]:
    found: list[Any] = []
    for name, value in list(vars(owner).items()):
        value = getattr(value, "fget", None) if isinstance(value, property) else value
        value = value.__func__ if isinstance(value, classmethod | staticmethod) else value
        if isinstance(value, FunctionType):
            # Version 2 does not depend on which objects happen to be shared.
            found.append((name, hashlib.sha256(marshal.dumps(value.__code__, 2)).digest()))
        elif isinstance(value, type):
            is_here = value.__module__ == home and isinstance(owner, ModuleType)
            found.append((name, _contents(value, home) if is_here else value.__qualname__))
        elif not (name.startswith("__") or isinstance(value, ModuleType)):
            found.append((name, _constant(value)))
    return found


def _constant(value: Any) -> Any:
    if type(value) in _PLAIN or isinstance(value, np.generic):
        return value
    if type(value) is np.ndarray:
        return value.tobytes()
    if type(value) in (tuple, list, dict):
        return [_constant(each) for each in (value.items() if type(value) is dict else value)]
    return type(value).__qualname__


def _digest(plain: Any) -> str:
    return hashlib.sha256(repr(plain).encode()).hexdigest()

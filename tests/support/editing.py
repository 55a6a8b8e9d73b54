"""Edits a copy of a model function, as a user would."""

import inspect


def edited(function, *replacements):
    """A copy of `function` in which each (old, new) pair of source text is replaced once."""
    source = inspect.getsource(function)
    for old, new in replacements:
        assert source.count(old) == 1, f"{old!r} is not in the model function exactly once"
        source = source.replace(old, new)
    namespace = dict(function.__globals__)
    exec(source, namespace)
    return namespace[function.__name__]

"""Counts what JAX compiles."""

from contextlib import contextmanager

import jax

_events = []
# Every program is lowered in the caller's thread, whether it is then compiled or fetched.
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, fun_name="", **__: (
        _events.append(fun_name) if event.endswith("jaxpr_to_mlir_module_duration") else None
    )
)


@contextmanager
def compilations():
    """A list that, after the block, has the name of each program that was lowered in it."""
    found, before = [], len(_events)
    try:
        yield found
    finally:
        found.extend(_events[before:])

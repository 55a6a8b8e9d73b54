"""What kind of device the chains run on."""

from typing import Any

import jax


def chosen() -> Any:
    """What `jax.default_device` names, or None. A new thread does not inherit it."""
    config: Any = jax.config
    return config.jax_default_device


def current() -> Any:
    """The chosen device, or else the first of the default backend."""
    named = chosen()
    return jax.local_devices(backend=named)[0] if isinstance(named, str | None) else named


def on_accelerator() -> bool:
    """Whether steps that follow one another cost far more than work done side by side."""
    return bool(current().platform != "cpu")

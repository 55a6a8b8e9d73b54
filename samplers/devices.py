"""What kind of device the chains run on."""

import jax


def on_accelerator() -> bool:
    """Whether steps that follow one another cost far more than work done side by side."""
    return jax.default_backend() != "cpu"

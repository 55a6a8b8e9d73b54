"""The `fmodels` command. Nothing here imports JAX until a command needs it."""

from fmodels.cli.app import main

__all__ = ["main"]

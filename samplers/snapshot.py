"""Where a run stands, as plain named arrays that can be stored and continued from."""

import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jax
import numpy as np

from samplers.errors import ModelError, OtherRun
from samplers.files import atomically
from samplers.padding import resized

FORMAT_VERSION = 2
"""In version 2 the state may have rows for absent units, and split-merge has its `doubts`."""
_OPTIONAL = ":doubts:"
"""Tuning that version 1 lacks. Zeros there treat all units alike, as it did."""


@dataclass(frozen=True)
class Snapshot:
    """A run after `sweep` sweeps of each chain.

    `identity` digests everything that the draws depend on, by part. `state` holds the chains'
    values and tuning, and `draws` the records kept so far (group, name; then chain, draw, ...).
    """

    identity: dict[str, str]
    sweep: int
    state: dict[str, np.ndarray]
    draws: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)

    def save(self, path: Path) -> None:
        """Write the snapshot so that a kill at any moment leaves the old file or the new one."""
        names = [["state", "", name] for name in self.state]
        names += [["draws", group, name] for group in self.draws for name in self.draws[group]]
        arrays = [
            self.draws[group][name] if group else self.state[name] for _, group, name in names
        ]
        header = {
            "format_version": FORMAT_VERSION,
            "identity": self.identity,
            "sweep": self.sweep,
            "names": names,
        }
        with atomically(path, only_writer=True) as partial, partial.open("wb") as file:
            np.savez(file, *arrays, header=np.frombuffer(json.dumps(header).encode(), np.uint8))

    @classmethod
    def load(cls, path: Path) -> "Snapshot":
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                header = json.loads(stored["header"].tobytes())
                if header["format_version"] > FORMAT_VERSION:
                    raise ModelError(f"The checkpoint {path} is from a newer release. Upgrade.")
                snapshot = cls(header["identity"], header["sweep"], {})
                for index, (_, group, name) in enumerate(header["names"]):
                    home = snapshot.draws.setdefault(group, {}) if group else snapshot.state
                    home[name] = stored[f"arr_{index}"]
        except ModelError:
            raise
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise ModelError(
                f"The checkpoint {path} cannot be read ({error}). Delete it to start afresh."
            ) from error
        return snapshot

    def check_same_run(self, identity: dict[str, str]) -> None:
        changed = [part for part in identity if identity[part] != self.identity.get(part)]
        if changed:
            raise OtherRun(
                f"Cannot continue this run: it was started with other {', '.join(changed)}. "
                "Restore them, or start a new run."
            )


def flatten(tree: Any) -> dict[str, np.ndarray]:
    leaves, _ = jax.tree.flatten_with_path(tree)
    return {_name(path): np.asarray(leaf) for path, leaf in leaves}


def unflatten(arrays: dict[str, np.ndarray], like: Any) -> Any:
    """The inverse of `flatten`, for a tree with the structure of `like`."""

    def stored(path: Any, leaf: Any) -> np.ndarray:
        if _name(path) not in arrays and _OPTIONAL in _name(path):
            return np.zeros_like(leaf)
        return resized(arrays[_name(path)], leaf.shape).astype(leaf.dtype)

    try:
        return jax.tree.map_with_path(stored, like)
    except KeyError as error:
        raise OtherRun(
            f"Cannot continue this run: its state lacks {error}, so its kernels were different."
        ) from error


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=":")

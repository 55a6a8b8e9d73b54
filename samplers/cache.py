"""Keeps compiled programs between processes, in a folder that only their user can reach.

An entry is named by a digest of the whole lowered program, so no edit to a model or a kernel can
meet stale code. For unedited code, a shortcut finds the entry without tracing. JAX's settings are
only read: where its own cache is on, or is forbidden, this one stands aside. Whatever goes wrong
here only costs the time to compile.
"""

import hashlib
import os
import pickle
import platform
import zlib
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from samplers.files import atomically
from samplers.provenance import module_digests, name_of

MOST_BYTES = 1e9


class Entry(NamedTuple):
    """The place of one program, which may not be stored yet."""

    path: Path
    in_tree: Any
    out_tree: Any

    def load(self) -> Any:
        """The compiled program, or None if it is missing or damaged."""
        with suppress(Exception):
            # The compression has a checksum, so damaged code is never run.
            code = zlib.decompress(self.path.read_bytes())
            trees, device = (self.in_tree, self.out_tree), jax.devices()[:1]
            loaded = serialize_executable.deserialize_and_load(code, *trees, None, device)
            self.path.touch()
            return loaded
        return None

    def store(self, program: Any) -> None:
        with suppress(Exception), atomically(self.path) as partial:
            partial.write_bytes(zlib.compress(serialize_executable.serialize(program)[0], 1))
        with suppress(OSError):
            _prune(self.path.parent, MOST_BYTES)


class Shortcut(NamedTuple):
    """Leads from a request to its entry, while our modules are as they were for the tracing."""

    path: Path

    def follow(self, in_tree: Any) -> Entry | None:
        with suppress(Exception):
            modules, name, out_tree = pickle.loads(zlib.decompress(self.path.read_bytes()))
            if modules.items() <= module_digests().items():
                self.path.touch()
                return Entry(self.path.with_name(name), in_tree, pickle.loads(out_tree))
        return None

    def point_to(self, entry: Entry, modules: dict[str, str]) -> None:
        with suppress(Exception), atomically(self.path) as partial:
            parts = modules, entry.path.name, pickle.dumps(entry.out_tree)
            partial.write_bytes(zlib.compress(pickle.dumps(parts)))


def shortcut_for(request: Any, options: dict[str, Any]) -> Shortcut | None:
    """`request` holds the function, its static settings and its arguments' structure."""
    # Lowering may load libraries that the program calls. Only on a CPU is it known which.
    folder = _folder_in_use() if jax.default_backend() == "cpu" else None
    name = folder and name_of((request, _machine(), options))
    return Shortcut(folder / f"{name}-shortcut-cache") if folder and name else None


def entry_for(lowered: Any, options: dict[str, Any]) -> Entry | None:
    """Where `lowered` is kept once compiled with `options`; None if it is not to be kept.

    It must have been made with `keep_unused`, or its text would not say which arguments it takes.
    """
    # JAX may pass constants as hidden arguments. Their values are stored, but are not in the text.
    constants = getattr(getattr(lowered, "_lowering", None), "const_args", None)
    folder = _folder_in_use()
    if folder is None or constants is None:
        return None
    text = lowered.as_text()
    # A call back to Python holds an address, and a program for several devices names them.
    if "callback" in text or "sdy.mesh" in text:
        return None
    digest = hashlib.sha256(repr((_machine(), sorted(options.items()))).encode())
    for part in (text.encode(), *(np.asarray(each).tobytes() for each in constants)):
        digest.update(part)
    return Entry(folder / f"{digest.hexdigest()}-cache", lowered.in_tree, lowered.out_tree)


def _folder_in_use() -> Path | None:
    config: Any = jax.config
    if config.jax_compilation_cache_dir or not config.jax_enable_compilation_cache:
        return None
    return private_folder() if config.jax_default_device is None else None


def private_folder() -> Path | None:
    """A folder that only this user can reach, since its files are run as code; or None."""
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fmodels"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if hasattr(os, "getuid") and status.st_uid != os.getuid():
            return None
        folder.chmod(0o700)
        # What others could write may not be ours.
        if os.name == "posix" and status.st_mode & 0o002:
            _prune(folder, 0)
        return folder if os.access(folder, os.W_OK) else None
    return None


@cache
def _machine() -> tuple[Any, ...]:
    """All else that compiled code depends on. A home folder may be shared by unlike machines."""
    device, processor = jax.devices()[0], platform.node()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    software = platform.python_version(), version("jax"), version("jaxlib")
    backend = device.client.platform_version, device.device_kind, os.environ.get("XLA_FLAGS")
    return *software, *backend, platform.system(), platform.machine(), processor


def _prune(folder: Path, room: float) -> None:
    """Remove the entries that were used longest ago, until the rest fit in `room` bytes."""
    entries = []
    for path in folder.glob("*-cache"):
        with suppress(OSError):
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        room -= size
        if room < 0:
            path.unlink(missing_ok=True)

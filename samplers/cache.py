"""Keeps compiled programs between processes, in a folder that only their user can reach.

An entry is named by a digest of the whole lowered program, so no edit to a model or a kernel can
meet stale code. JAX's settings are only read: where its own cache is on, or is forbidden, this one
stands aside. Whatever goes wrong here only costs the time to compile.
"""

import hashlib
import os
import platform
import zlib
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from samplers import devices
from samplers.files import atomically
from samplers.jax_internals import deserialized, hidden_constants, serialized

MOST_BYTES = 1e9


class Entry(NamedTuple):
    """The place of one program, which may not be stored yet."""

    path: Path
    lowered: Any

    def load(self) -> Any:
        """The compiled program, or None if it is missing or damaged."""
        with suppress(Exception):
            if hasattr(os, "getuid") and self.path.lstat().st_uid != os.getuid():
                return None
            # The compression has a checksum, so damaged code is never run.
            loaded = deserialized(zlib.decompress(self.path.read_bytes()), self.lowered)
            self.path.touch()
            return loaded
        return None

    def store(self, program: Any) -> None:
        with suppress(Exception):
            if code := serialized(program):
                with atomically(self.path) as partial:
                    partial.write_bytes(zlib.compress(code, 1))
                _prune(self.path.parent, MOST_BYTES)


def entry_for(lowered: Any, options: dict[str, Any]) -> Entry | None:
    """Where `lowered` is kept once compiled with `options`; None if it is not to be kept.

    It must have been made with `keep_unused`, or its text would not say which arguments it takes.
    """
    constants, folder = hidden_constants(lowered), _folder_in_use()
    if folder is None or constants is None:
        return None
    text = lowered.as_text()
    # A call back to Python holds an address, and a program for several devices names them.
    if "callback" in text or "sdy.mesh" in text:
        return None
    digest = hashlib.sha256(repr((_machine(), sorted(options.items()))).encode())
    for part in (text.encode(), *(np.asarray(each).tobytes() for each in constants)):
        digest.update(part)
    return Entry(folder / f"{digest.hexdigest()}-cache", lowered)


def _folder_in_use() -> Path | None:
    config: Any = jax.config
    if config.jax_compilation_cache_dir or not config.jax_enable_compilation_cache:
        return None
    return private_folder() if devices.chosen() is None else None


def private_folder() -> Path | None:
    """A folder that only this user can reach, since its files are run as code; or None."""
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fmodels"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if hasattr(os, "getuid") and status.st_uid != os.getuid():
            return None
        if os.name == "posix" and status.st_mode & 0o022:
            # What others could write may not be ours. They may go on until the folder is closed.
            _prune(folder, -1)
            folder.chmod(0o700)
            _prune(folder, -1)
        folder.chmod(0o700)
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
    for path in folder.glob("[0-9a-f]" * 64 + "-cache"):
        with suppress(OSError):
            status = path.lstat()
            entries.append((status.st_mtime, status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        room -= size
        if room < 0:
            path.unlink(missing_ok=True)

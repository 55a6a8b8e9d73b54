"""Mends JAX's own cache of compiled code, for a command that was told to use it."""

import glob
import os
import re
from contextlib import suppress
from pathlib import Path

_BROKEN = re.compile(r"Error reading persistent compilation cache entry for '([^'/\\]+)'")


def drop_broken_entries(warning: str) -> bool:
    """Whether this is JAX's warning of an entry that it cannot read, and will never replace.

    JAX names the program and not the file, so all entries of that name go. It then compiles anew.
    """
    folder, broken = os.environ.get("JAX_COMPILATION_CACHE_DIR"), _BROKEN.match(warning)
    if not (folder and broken):
        return False
    for path in Path(folder).glob(f"{glob.escape(broken[1])}-*-cache"):
        with suppress(OSError):
            path.unlink()
    return True

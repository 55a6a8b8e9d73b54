"""Files that are either whole or as they were."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomically(path: Path, only_writer: bool = False) -> Iterator[Path]:
    """A temporary file that takes the place of `path` once it is whole and on the disk.

    The `only_writer` of a path uses one name for it, and so overwrites what a killed run left.
    """
    writer = "" if only_writer else f".{os.getpid()}"
    partial = path.with_name(f".{path.name}{writer}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)

"""Work that is not left half done: files are either whole or as they were."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
_INSISTING = 3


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


def despite_interrupts(work: Callable[[], T]) -> tuple[T, bool]:
    """The result of `work`, which starts again after Ctrl-C; and whether it had to.

    A user who insists gets through at the third time.
    """
    for tries in range(_INSISTING - 1):
        with suppress(KeyboardInterrupt):
            return work(), tries > 0
    return work(), True

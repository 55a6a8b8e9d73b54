"""Keeps BLAS on the thread that calls it, while compiled code runs.

On a CPU, JAX calls SciPy's LAPACK. OpenBLAS shares out even a 50 x 50 solve, and its threads spin
while they wait for cores that the chains already use. That has made a sweep ten times as slow.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

import scipy.linalg  # noqa: F401  # It loads the library that is to be limited.
from threadpoolctl import ThreadpoolController

_libraries = cache(ThreadpoolController)
_lock, _limit = Lock(), ExitStack()
_users = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it holds until the last of its users is done."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()

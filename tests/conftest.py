import gc
import os
import tempfile

import pytest

# Set before NumPy, JAX and Matplotlib load. Subprocesses and workers inherit them, and so share
# one compilation cache that lasts for this run only.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
_SCRATCH = tempfile.TemporaryDirectory(prefix="fmodels-tests-")
os.environ["XDG_CACHE_HOME"] = os.environ.setdefault("FMODELS_TEST_CACHE", _SCRATCH.name)
# Tracing makes millions of small objects, and looking for cycles among them is slow.
gc.set_threshold(50_000)


@pytest.fixture(scope="module")
def quick_compile():
    """For tests of few sweeps, where optimising the code would take longer than running it."""
    import jax

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
        jax.config.update("jax_disable_most_optimizations", True)
        yield
        jax.config.update("jax_disable_most_optimizations", False)


def pytest_runtest_teardown():
    from matplotlib import pyplot

    pyplot.close("all")

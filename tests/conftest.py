import os
import tempfile
from pathlib import Path

# Set before NumPy, JAX and Matplotlib load. Subprocesses and workers inherit them, and so share
# one compilation cache that lasts for this run only.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
_SCRATCH = tempfile.TemporaryDirectory(prefix="fmodels-tests-")
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(_SCRATCH.name) / "compiled"))


def pytest_runtest_teardown():
    from matplotlib import pyplot

    pyplot.close("all")

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from samplers.blas import one_blas_thread
from samplers.compiling import run_in_threads


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("This BLAS cannot be given two threads.")
        yield


def test_chains_run_with_one_blas_thread_and_the_users_setting_comes_back():
    assert run_in_threads(lambda: np.array(max(blas_threads())), [(), ()]) == [1, 1]
    assert blas_threads() == {2}


def test_the_limit_lasts_until_the_last_of_overlapping_users_is_done():
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
    assert blas_threads() == {2}

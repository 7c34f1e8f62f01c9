import threading

import jax
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from tass_jax._runtime import threads
from tass_jax._runtime.kernel import Kernel
from tass_jax._runtime.lanes import run_numbered
from tass_jax._runtime.threads import in_parallel
from tests.runtime.toys import noise

two_cores = pytest.mark.skipif(threads.cores() < 2, reason="needs two cores")


@given(st.lists(st.integers(-3, 30), max_size=12))
def test_gives_the_results_or_the_exception_of_a_plain_loop(numbers):
    def double(number):
        if number < 0:
            raise KeyError(number)
        return 2 * number

    if negative := [number for number in numbers if number < 0]:
        with pytest.raises(KeyError, match=str(negative[0])):
            in_parallel(double, numbers)
    else:
        assert in_parallel(double, iter(numbers)) == [2 * number for number in numbers]


@two_cores
def test_kernels_are_built_side_by_side():
    together = threading.Barrier(2, timeout=60)
    kernel = Kernel(lambda x, *, n: (together.wait(), x * n)[1])
    assert in_parallel(lambda n: kernel(2.0, n=n), [3, 4]) == [6, 8]


@two_cores
def test_helpers_follow_the_callers_settings():
    together = threading.Barrier(2, timeout=60)
    with jax.default_prng_impl("rbg"):
        assert in_parallel(lambda seed: (together.wait(), noise(seed))[1], [1, 2]) == [noise(1), noise(2)]


def test_is_serial_within_a_worker():
    def stays(_):
        return set(in_parallel(lambda _: (noise(1), threading.get_ident())[1], range(50))) == {threading.get_ident()}

    assert all(in_parallel(stays, range(3)))
    assert all(result for _, result in run_numbered(stays, dict(enumerate(range(3)))))


@two_cores
def test_blas_has_one_thread_in_a_worker_and_its_own_number_afterwards():
    def blas_threads(_=None):
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with threadpool_limits(3, "blas"):
        if not blas_threads():
            pytest.skip("this BLAS has no setting for its threads")
        assert blas_threads() == {3}
        assert in_parallel(blas_threads, range(4)) == [{1}] * 4
        assert blas_threads() == {3}
        assert dict(run_numbered(blas_threads, dict.fromkeys(range(4)))) == {index: {1} for index in range(4)}
        assert blas_threads() == {3}

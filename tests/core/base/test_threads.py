import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from trellis_hmm.core.base.threads import parallel_map, set_threads, thread_count
from trellis_hmm.core.errors import InvalidInput


@pytest.fixture(autouse=True, params=[1, 2, 3])
def count(request):
    before = thread_count()
    set_threads(request.param)
    yield request.param
    set_threads(before)


def test_nested_calls_keep_their_order():
    table = parallel_map(lambda i: parallel_map(lambda j: (i, j), range(7)), range(9))
    assert table == [[(i, j) for j in range(7)] for i in range(9)]


def test_every_thread_takes_part(count):
    barrier = threading.Barrier(count, timeout=60)
    assert sorted(parallel_map(lambda _: barrier.wait(), range(count))) == list(range(count))


def test_the_first_error_is_raised_even_if_it_is_no_exception():
    class Stop(BaseException):
        pass

    def work(item):
        if item >= 3:
            raise Stop(item)

    with pytest.raises(Stop, match=r"^3$"):
        parallel_map(work, range(50))


def test_blas_is_serial_inside_and_restored_afterwards():
    def blas_threads(_=None):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        assert parallel_map(blas_threads, range(2)) == [{1}, {1}]
        assert blas_threads() == {2}


def test_no_threads_is_refused():
    with pytest.raises(InvalidInput, match="at least 1"):
        set_threads(0)

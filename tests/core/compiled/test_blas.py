import pytest
from threadpoolctl import threadpool_limits

from pkf._core.compiled._threads import run_blocks, serial_blas


def blas_threads(_=None):
    return {library["num_threads"] for library in serial_blas._libraries.info()}


def test_blas_has_one_thread_in_blocks_and_gets_its_own_back():
    with threadpool_limits(2):
        if not (before := blas_threads()):
            pytest.skip("This BLAS cannot be told how many threads to use.")
        assert run_blocks(lambda _: run_blocks(blas_threads, [0], 1)[0], [0, 1], 2) == [{1}, {1}]
        with pytest.raises(ZeroDivisionError):
            run_blocks(lambda x: 1 / x, [1, 0], 2)
        assert blas_threads() == before == {2}

"""The limit on BLAS's threads belongs to the whole process."""

from threadpoolctl import threadpool_info, threadpool_limits

from mpqp.blas import without_blas_threads


def counts():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def test_it_is_lifted_when_the_last_holder_leaves_in_whatever_order():
    with threadpool_limits(2):
        before, first, second = counts(), without_blas_threads(), without_blas_threads()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in counts()
        second.__exit__(None, None, None)
        assert counts() == before

"""One thread, so that sums are taken in the same order at any ``n_jobs``."""

import sys
from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _controller(with_openmp: bool) -> ThreadpoolController:
    # Finding the loaded libraries takes milliseconds, which is a large part of a small fit. It is
    # done again only when scikit-learn has brought in OpenMP.
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Limit BLAS and OpenMP to one thread inside a ``with`` block."""
    return _controller("sklearn" in sys.modules).limit(limits=1)

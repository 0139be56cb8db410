import platform
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest.mock import patch

import numpy as np
import pytest

from rcstat.numerics.allocator import reusing_memory

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="It needs glibc.")


@pytest.fixture(autouse=True)
def as_dask_sets_it(monkeypatch):
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")


def page_faults():
    import resource

    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(100):
        np.ones(300_000)
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before


def before_during_and_after():
    before = page_faults()
    with reusing_memory():
        with reusing_memory():
            pass  # Another task comes and goes.
        during = page_faults()
    return before, during, page_faults()


def test_a_task_reuses_its_memory_and_then_leaves_the_worker_as_it_was():
    with ProcessPoolExecutor(1, get_context("spawn")) as worker:
        before, during, after = worker.submit(before_during_and_after).result()
    assert during < before / 10
    assert after > before / 2


def test_the_users_own_process_is_left_alone():
    with patch("ctypes.CDLL") as libc, reusing_memory():
        pass
    libc.assert_not_called()

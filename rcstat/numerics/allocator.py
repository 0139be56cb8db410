"""Keep freed memory for the length of a task, where a process is set to give it straight back.

Dask starts its workers with ``MALLOC_TRIM_THRESHOLD_``. glibc then fetches every array of over
128 kB from the kernel anew, page by page, which takes longer than all the arithmetic.
"""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import parent_process
from threading import Lock

# mallopt's numbers for two thresholds, glibc's default for both, and the most that it would reach.
_TRIM = -1
_MMAP = -3
_DEFAULT = 2**17
_KEEPING = {_TRIM: 2**26, _MMAP: 2**25}
_VARIABLES = {_TRIM: "MALLOC_TRIM_THRESHOLD_", _MMAP: "MALLOC_MMAP_THRESHOLD_"}
_lock = Lock()
_n_tasks = 0


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Raise the thresholds. The last task to end puts them back, and returns what is free."""
    global _n_tasks
    given = {key: os.environ.get(name, "") for key, name in _VARIABLES.items()}
    # Dask sets the variable in the process that starts the workers too, where it has no effect.
    was_started_so = given[_TRIM].isdecimal() and parent_process() is not None
    if not was_started_so or platform.libc_ver()[0] != "glibc":
        yield
        return
    libc = ctypes.CDLL(None)
    with _lock:
        _n_tasks += 1
        for key, size in _KEEPING.items():
            libc.mallopt(key, size)
    try:
        yield
    finally:
        with _lock:
            _n_tasks -= 1
            if not _n_tasks:
                for key, text in given.items():
                    libc.mallopt(key, int(text) if text.isdecimal() else _DEFAULT)
                libc.malloc_trim(0)

"""Holds BLAS to one thread while a block runs.

The solver's dense work is many short vector products. Threads gain nothing on those, and on a busy machine every
product waits for a thread that is not running.
"""

from __future__ import annotations

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()


@functools.cache
def _libraries() -> list[Any]:
    """The BLAS libraries of NumPy and SciPy. Finding them takes milliseconds, so it is done once, on first use."""
    import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run a block with one BLAS thread, and then restore the user's setting.

    Some libraries keep one setting for the process, and others one for each thread. A block restores only what it
    changed itself, which is right for both, however blocks nest or overlap.
    """
    with _lock:
        changed = [(library, count) for library in _libraries() if (count := library.num_threads or 1) > 1]
        for library, _ in changed:
            library.set_num_threads(1)
    try:
        yield
    finally:
        with _lock:
            for library, count in changed:
                library.set_num_threads(count)

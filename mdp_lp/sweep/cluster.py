"""Solves batches of cases on a Dask cluster."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mdp_lp.errors import BadInput, MdpLpError
from mdp_lp.sweep.cases import Case
from mdp_lp.sweep.rows import Results, Settings
from mdp_lp.sweep.workers import WorkerLost, WorkerPool, WorkerProcess, code_digest

_CONNECT_SECONDS = 10
"""A scheduler that is silent for this long is taken to be gone."""
_LOOK_SECONDS = 1.0
"""How often a sweep that is waiting asks whether any worker is left."""
_CLOSE_SECONDS = 2
_LOGGERS = ("distributed", "distributed.client", "tornado.application")
"""Each has a level of its own, and would log with a traceback the failures that are reported here."""

_of_thread = threading.local()


def _solve_remotely(task: bytes, digest: str) -> list[Results]:
    """Solve a batch on a Dask worker, in a child process so that a crash cannot take the worker down.

    The code is compared for every batch, because a worker may join at any time.
    """
    if not hasattr(_of_thread, "worker"):
        _of_thread.worker = WorkerProcess()
    if _of_thread.worker.ready() != digest:
        raise BadInput(
            "A worker of the cluster runs other mdp-lp code than this machine does. Install the same on all of them, "
            "restart the workers, and run the same command to resume."
        )
    return _of_thread.worker.solve(task)


class _Cluster:
    """A connection to a Dask scheduler, which turns each failure into an error with one message."""

    def __init__(self, client: Any, address: str, settings: Settings, say: Callable[[str], None]) -> None:
        self._client, self._address, self._settings, self._say = client, address, settings, say
        self._empty = False

    def slots(self) -> int:
        with self._guarded():
            threads = sum(self._client.nthreads().values())
        if not threads and not self._empty:
            self._say(f"The cluster at {self._address} has no worker. Waiting for one; Ctrl-C keeps what is done.")
        self._empty = not threads
        return max(threads, 1)

    def start(self, batch: Sequence[Case]) -> Callable[[], list[Results]]:
        with self._guarded():
            task = pickle.dumps((batch, self._settings))
            future = self._client.submit(_solve_remotely, task, code_digest(), pure=False)
        return lambda: self._result(future)

    def _result(self, future: Any) -> list[Results]:
        while True:
            with self._guarded(), contextlib.suppress(TimeoutError):
                return future.result(timeout=_LOOK_SECONDS)
            self.slots()

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise WorkerLost from None
        except (MdpLpError, WorkerLost):
            raise
        except (Exception, asyncio.CancelledError) as error:
            if self._client.status != "running" or isinstance(error, OSError):
                raise BadInput(
                    f"The Dask scheduler at {self._address} has gone. Start it again, and run the same command to "
                    "resume."
                ) from None
            cause = " ".join(str(error).split())[:200]
            raise BadInput(
                f"The cluster at {self._address} failed ({type(error).__name__}: {cause}). Check that it is up and "
                "has this same mdp-lp installed, and run the same command to resume."
            ) from None


@contextlib.contextmanager
def _silenced_loggers() -> Iterator[None]:
    """Silence Dask's loggers for a block, and then give each its own level back."""
    levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
    try:
        for logger in levels:
            logger.setLevel(logging.CRITICAL)
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextlib.contextmanager
def cluster_workers(settings: Settings, address: str, say: Callable[[str], None]) -> Iterator[WorkerPool]:
    """The workers of a Dask scheduler, which gives a lost worker's batches to another."""
    try:
        from distributed import Client
    except ImportError:
        raise BadInput('`scheduler` needs Dask; install it from the checkout with: pip install ".[cluster]"') from None
    with _silenced_loggers():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise BadInput(
                f"No Dask scheduler answers at {address} ({error}). Start one, or check the address."
            ) from None
        try:
            cluster = _Cluster(client, address, settings, say)
            yield WorkerPool(cluster.start, cluster.slots)
        finally:
            with contextlib.suppress(Exception):
                client.close(timeout=_CLOSE_SECONDS)

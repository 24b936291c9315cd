"""Where batches of cases run: in this process, on local processes, or on a Dask cluster."""

from __future__ import annotations

import contextlib
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

from mdp_lp import __version__
from mdp_lp.errors import BadInput, LimitReached
from mdp_lp.sweep.cases import Case
from mdp_lp.sweep.rows import Settings, solve_cases

Rows = list[list[str]]
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Workers:
    """`start` begins a batch and returns the function that waits for its rows. `slots` says how many run at once."""

    start: Callable[[Sequence[Case]], Callable[[], Rows]]
    slots: Callable[[], int]


@contextlib.contextmanager
def local_workers(settings: Settings, jobs: int) -> Iterator[Workers]:
    """A process for each job; or this one, for a single job."""
    if jobs == 1:
        yield Workers(lambda batch: lambda: solve_cases(batch, settings), lambda: 1)
        return
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), initializer=_serve)

    def start(batch: Sequence[Case]) -> Callable[[], Rows]:
        with _interrupt_deferred():
            return pool.submit(solve_cases, batch, settings).result

    try:
        yield Workers(start, lambda: jobs)
    except BrokenExecutor:
        raise LimitReached(
            "A worker was killed, most likely for memory. Lower `jobs` or `max_memory`, and run again to resume."
        ) from None
    finally:
        # Shutting down politely would wait for the batches in hand, and each may take minutes.
        for process in list((pool._processes or {}).values()):
            process.kill()
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """A worker that starts in this block inherits the deferral, so Ctrl-C cannot catch it half started."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve() -> None:
    """A worker leaves Ctrl-C to its parent, and ends when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if "fork" in multiprocessing.get_all_start_methods():
        # Pyomo makes a lock on import. Under "spawn" it is a named one, which a killed worker would leak.
        multiprocessing.set_start_method("fork", force=True)

    def follow(parent: Any) -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow, args=(multiprocessing.parent_process(),), daemon=True).start()


def _installed_version() -> str:
    return __version__


@contextlib.contextmanager
def cluster_workers(settings: Settings, address: str, say: Callable[[str], None]) -> Iterator[Workers]:
    """The workers of a Dask scheduler, which gives a lost worker's batches to another."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise BadInput('`scheduler` needs Dask; install it from the checkout with: pip install ".[cluster]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BadInput(f"No Dask scheduler answers at {address} ({error}). Start one, or check the address.") from None

    def start(batch: Sequence[Case]) -> Callable[[], Rows]:
        return guarded(client.submit(solve_cases, batch, settings, pure=False))

    def guarded(future: Any) -> Callable[[], Any]:
        def result() -> Any:
            try:
                return future.result()
            except KilledWorker:
                raise LimitReached(
                    "A case keeps killing its workers, most likely for memory. Lower `max_memory`, and run again."
                ) from None
            except Exception as error:
                raise BadInput(
                    f"The cluster at {address} failed ({type(error).__name__}: {' '.join(str(error).split())[:200]}). "
                    "Check that it is up and has mdp-lp installed, and run the same command to resume."
                ) from None

        return result

    try:
        if not client.nthreads():
            say(f"Waiting for a worker to join {address}.")
        theirs = guarded(client.submit(_installed_version, pure=False))()
        if theirs != __version__:
            raise BadInput(f"The cluster has mdp-lp {theirs}, and this is {__version__}; install the same on both.")
        yield Workers(start, lambda: max(sum(client.nthreads().values()), 1) if client.status == "running" else 1)
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=2)

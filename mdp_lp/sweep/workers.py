"""Solves batches of cases on this machine, in this process or in processes of their own.

A worker is a fresh interpreter on a pair of pipes. Unlike those of `multiprocessing`, it does not import the user's
script, so needs no `__main__` guard; there may be more than 61 on Windows; and the death of one does not end the rest.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from mdp_lp.errors import LimitReached
from mdp_lp.sweep.cases import Case
from mdp_lp.sweep.rows import Results, Settings, solve_cases

_GRACE_SECONDS = 2.0
"""What a worker gets to close a constraints file's own files, once its parent has gone or is done with it."""
_NEW_PROCESS_GROUP = 0x200
"""Windows' flag for a process that does not receive its parent's Ctrl-C."""


class WorkerLost(Exception):
    """The process that was solving a batch ended."""


@dataclass(frozen=True)
class WorkerPool:
    """The workers that solve a sweep's batches.

    `start` begins a batch and returns the function that waits for it. `slots` says how many run at once.
    """

    start: Callable[[Sequence[Case]], Callable[[], list[Results]]]
    slots: Callable[[], int]


@functools.cache
def code_digest() -> str:
    """A hash of this package's source, which ignores its version number and line ends."""
    package = Path(__file__).parents[1]
    sources = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in package.rglob("*.py"))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


class WorkerProcess:
    """A process that solves batches. It starts when it is needed, and again after a batch has killed it."""

    def __init__(self) -> None:
        self._process: Any = None
        self._digest = ""
        self._lock = threading.Lock()
        self._stopped = False

    def ready(self) -> str:
        """Start the process if it is not running, and return the digest of its code."""
        with self._lock:
            if self._stopped:
                raise WorkerLost
            if self._process is not None:
                return self._digest
            self._process = _spawn()
        try:
            self._digest = pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            self._end(0)
            raise LimitReached(
                "A worker could not start, most likely for memory. Lower `jobs`, and run again to resume."
            ) from None
        return self._digest

    def solve(self, task: bytes) -> list[Results]:
        """Send the process a pickled (cases, settings), and return its results."""
        self.ready()
        try:
            _send(task, self._process.stdin)
            return pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self._end(0)
            raise WorkerLost from None

    def kill(self) -> None:
        """Abandon the batch in hand, which may take minutes, and start no other. Any thread may call this."""
        with self._lock:
            self._stopped = True
            if self._process is not None:
                self._process.kill()

    def hang_up(self) -> None:
        """Tell the process that no more is coming."""
        if self._process is not None:
            with contextlib.suppress(OSError):
                self._process.stdin.close()

    def close(self) -> None:
        """Let an idle process end by itself."""
        if self._process is not None:
            self._end(_GRACE_SECONDS)

    def _end(self, patience: float) -> None:
        self.hang_up()
        with self._lock:
            process, self._process = self._process, None
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(patience)
        process.kill()
        process.wait()
        process.stdout.close()


def _spawn() -> subprocess.Popen[bytes]:
    """Start an interpreter that imports what this one would, and leaves Ctrl-C to this one."""
    paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": paths},
            start_new_session=sys.platform != "win32",
            creationflags=_NEW_PROCESS_GROUP if sys.platform == "win32" else 0,
        )
    except OSError as error:
        raise LimitReached(f"A worker could not start: {error.strerror}. Lower `jobs`, and run again.") from None


def _send(message: Any, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """Run a worker's main loop, which solves each batch that it is sent.

    Its pipes are moved aside, where a constraints file cannot read or print into them.
    """
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tasks = queue.SimpleQueue[bytes | None]()

    def listen() -> None:
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                tasks.put(pickle.load(requests))
        tasks.put(None)
        time.sleep(_GRACE_SECONDS)
        os._exit(1)  # the parent is gone, so nobody will read what is still being solved

    threading.Thread(target=listen, daemon=True).start()
    import mdp_lp.api.compare  # noqa: F401 (a failure to load is then no fault of the first case)

    with contextlib.suppress(BrokenPipeError), replies:
        _send(code_digest(), replies)
        while (task := tasks.get()) is not None:
            _send(solve_cases(*pickle.loads(task)), replies)


@contextlib.contextmanager
def local_workers(settings: Settings, jobs: int) -> Iterator[WorkerPool]:
    """A pool of workers on this machine: a process for each job, or this process for a single job."""
    if jobs == 1:
        yield WorkerPool(lambda batch: functools.partial(solve_cases, batch, settings), lambda: 1)
        return
    workers = [WorkerProcess() for _ in range(jobs)]
    idle = queue.LifoQueue[WorkerProcess]()
    for worker in workers:
        idle.put(worker)

    def solve(batch: Sequence[Case]) -> list[Results]:
        worker = idle.get()
        try:
            return worker.solve(pickle.dumps((batch, settings)))
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(jobs)
    try:
        yield WorkerPool(lambda batch: threads.submit(solve, batch).result, lambda: jobs)
    except BaseException:
        for worker in workers:
            worker.kill()
        raise
    finally:
        threads.shutdown(cancel_futures=True)
        for worker in workers:
            worker.hang_up()
        for worker in workers:
            worker.close()

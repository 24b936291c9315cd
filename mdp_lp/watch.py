"""The watch that long loops consult: it holds the deadline, and takes their progress."""

from __future__ import annotations

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path

from mdp_lp.errors import Interrupted, OutOfTime


def address_space() -> int | None:
    """The limit of `ulimit -v` in bytes, if there is one."""
    if sys.platform == "win32":
        return None
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if limit == resource.RLIM_INFINITY else limit


def usable_gigabytes() -> float:
    """What is left of this process's address space, where that is limited."""
    limit = address_space()
    if limit is None or sys.platform != "linux":
        return math.inf
    pages = int(Path("/proc/self/statm").read_text().split()[0])
    return max(limit - pages * os.sysconf("SC_PAGE_SIZE"), 0) / 1e9


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class _Watch:
    deadline: float = math.inf
    seconds: float = math.inf
    progress: Callable[[str], None] | None = None
    deaf: bool = False


_interruptions: list[None] = []
_watch: ContextVar[_Watch] = ContextVar("watch", default=_Watch())  # noqa: B039 (frozen)


@contextmanager
def watched(seconds: float | None, progress: Callable[[str], None] | None = None) -> Iterator[None]:
    """Run a block under a time limit. An enclosing limit that ends sooner still holds."""
    outer = _watch.get()
    inner = replace(outer, progress=progress or outer.progress)
    if seconds is not None and time.monotonic() + seconds < outer.deadline:
        inner = replace(
            inner, deadline=time.monotonic() + seconds, seconds=seconds if math.isinf(outer.seconds) else outer.seconds
        )
    token = _watch.set(inner)
    try:
        yield
    finally:
        _watch.reset(token)


@contextmanager
def prefixed(headline: str) -> Iterator[None]:
    """Put a headline before every progress line of a block."""
    outer = _watch.get().progress
    with watched(None, outer and (lambda line: outer(f"{headline} | {line}"))):
        yield


@contextmanager
def grace(seconds: float) -> Iterator[None]:
    """Run a block for so long, even though a deadline has passed or the user has interrupted."""
    token = _watch.set(replace(_watch.get(), deadline=time.monotonic() + seconds, deaf=True))
    try:
        yield
    finally:
        _watch.reset(token)


@contextmanager
def interruptible() -> Iterator[None]:
    """In this block a first Ctrl-C only brings the deadline forward, so that a search can give its best so far."""

    def first(number: int, frame: object) -> None:
        _interruptions.append(None)
        signal.signal(signal.SIGINT, signal.default_int_handler)

    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, first)
    try:
        yield
        if interrupted():
            raise Interrupted("Interrupted; the result is the best so far.")
    finally:
        _interruptions.clear()
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def interrupted() -> bool:
    """Whether there has been a Ctrl-C in an `interruptible` block."""
    return bool(_interruptions)


def seconds_left() -> float:
    """Time to the deadline; infinite if there is none."""
    return 0.0 if interrupted() and not _watch.get().deaf else _watch.get().deadline - time.monotonic()


def out_of_time() -> OutOfTime:
    """The error for a deadline that has passed."""
    if interrupted():
        return Interrupted("Interrupted.")
    return OutOfTime(f"Stopped at the time limit of {_watch.get().seconds:.3g} s; raise `time_limit`.")


def checkpoint(line: str | None = None) -> None:
    """Raise if the deadline has passed; otherwise report progress, if there is any to report."""
    if seconds_left() <= 0:
        raise out_of_time()
    progress = _watch.get().progress
    if line and progress:
        progress(line)

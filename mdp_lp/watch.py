"""The watch that long loops consult: it holds the deadline, and takes their progress."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from mdp_lp.errors import OutOfTime


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class _Watch:
    deadline: float = math.inf
    seconds: float = math.inf
    progress: Callable[[str], None] | None = None


_watch: ContextVar[_Watch] = ContextVar("watch", default=_Watch())  # noqa: B039 (frozen)


@contextmanager
def watched(seconds: float | None, progress: Callable[[str], None] | None = None) -> Iterator[None]:
    """Run a block under a time limit. An enclosing limit that ends sooner still holds."""
    outer = _watch.get()
    inner = _Watch(outer.deadline, outer.seconds, progress or outer.progress)
    if seconds is not None and time.monotonic() + seconds < outer.deadline:
        inner = _Watch(time.monotonic() + seconds, seconds, inner.progress)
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


def seconds_left() -> float:
    """Time to the deadline; infinite if there is none."""
    return _watch.get().deadline - time.monotonic()


def out_of_time() -> OutOfTime:
    """The error for a deadline that has passed."""
    return OutOfTime(f"Stopped at the time limit of {_watch.get().seconds:.3g} s; raise `time_limit`.")


def checkpoint(line: str | None = None) -> None:
    """Raise if the deadline has passed; otherwise report progress, if there is any to report."""
    if seconds_left() <= 0:
        raise out_of_time()
    progress = _watch.get().progress
    if line and progress:
        progress(line)

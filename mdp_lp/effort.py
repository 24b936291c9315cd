"""How much time and memory a run may take, and the watch that long loops consult."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from mdp_lp.errors import OutOfTime
from mdp_lp.problem import checked_count, checked_number

SEARCH_SECONDS = 55.0
"""How long a search for levels runs when no time limit is given."""


@dataclass(frozen=True, kw_only=True)
class Effort:
    """Limits on the computation, as opposed to limits on the hardware.

    time_limit: seconds. A search for levels returns its best result at the limit; anything else raises.
    max_memory: gigabytes, against an estimate made before the model is built.
    max_actions: the most actions that one Bellman sweep may price.
    rel_gap: a search for levels stops once its bounds are this close.
    bins: use the paper's equal bins in place of that search.
    progress: called with a line of text as the work advances.
    """

    time_limit: float | None = None
    max_memory: float = 4.0
    max_actions: float = 3e9
    rel_gap: float = 1e-4
    bins: int | None = None
    progress: Callable[[str], None] | None = None

    def __post_init__(self) -> None:
        if self.time_limit is not None:
            checked_number("time_limit", self.time_limit, 1e-300, math.inf, "a positive number of seconds")
        checked_number("max_memory", self.max_memory, 1e-300, math.inf, "a positive number of gigabytes")
        checked_number("max_actions", self.max_actions, 1, math.inf, "a number, 1 or more")
        checked_number("rel_gap", self.rel_gap, 0, 1, "a fraction from 0 to 1")
        if self.bins is not None:
            object.__setattr__(self, "bins", checked_count("bins", self.bins, 1))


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


def leaving_time(effort: Effort) -> AbstractContextManager[None]:
    """A search for levels uses all the time that it is given; this keeps some back for the work that follows it."""
    return watched(effort.time_limit and 0.7 * effort.time_limit)


def seconds_left() -> float:
    """Time to the deadline; infinite if there is none."""
    return _watch.get().deadline - time.monotonic()


def out_of_time() -> OutOfTime:
    """The error for a deadline that has passed."""
    return OutOfTime(f"Stopped at the time limit of {_watch.get().seconds:.3g} s; raise --time-limit.")


def checkpoint(line: str | None = None) -> None:
    """Raise if the deadline has passed; otherwise report progress, if there is any to report."""
    if seconds_left() <= 0:
        raise out_of_time()
    progress = _watch.get().progress
    if line and progress:
        progress(line)

"""Time limits, work limits, Ctrl-C and progress reports for long computations, whose loops call `checkpoint`."""

from __future__ import annotations

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mdp_lp.errors import Interrupted, OutOfTime, OutOfWork


def address_space() -> int | None:
    """The limit of `ulimit -v` in bytes, if there is one."""
    if sys.platform == "win32":
        return None
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if limit == resource.RLIM_INFINITY else limit


def usable_gigabytes() -> float:
    """The gigabytes left of this process's address space; infinite where that is not limited."""
    limit = address_space()
    if limit is None or sys.platform != "linux":
        return math.inf
    pages = int(Path("/proc/self/statm").read_text().split()[0])
    return max(limit - pages * os.sysconf("SC_PAGE_SIZE"), 0) / 1e9


def usable_cores() -> int:
    """The number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_BACKGROUND = "mdp-lp background"


def in_background(call: Callable[[], Any]) -> Future[Any]:
    """Start a call in a thread of its own. Unlike those of an executor, the thread does not keep Python from ending.

    Python sees Ctrl-C only between its own instructions, so a long call into a library runs there while this one waits.
    """
    future = Future[Any]()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=_BACKGROUND, daemon=True).start()
    return future


def works_in_background() -> bool:
    """Whether any call of `in_background` is still running."""
    return any(thread.name == _BACKGROUND for thread in threading.enumerate())


@dataclass
class Meter:
    """A count of work, and its limit. One unit is about a second of an ordinary machine, but no clock measures it."""

    limit: float
    spent: float = 0.0
    pace: float = 0.0
    """The seconds that a unit of work takes here, if known. Work that could not end by the deadline is not begun."""
    refused: float = 0.0
    """The count that would have been reached, if some work was refused for passing this limit."""


@dataclass(frozen=True)
class _Watch:
    """The limits and the progress callback that are in force in the current block."""

    meters: tuple[Meter, ...] = ()
    deadline: float = math.inf
    search_ends: float = math.inf
    """When a search that has a policy should stop, so as to leave time for the work that follows it."""
    seconds: float = math.inf
    """The length of the outermost time limit, which error messages quote."""
    progress: Callable[[str], None] | None = None
    ignores_interrupt: bool = False
    """Whether work goes on after a first Ctrl-C."""
    paid: set[Hashable] | None = None
    """The cached results whose work has been counted."""


_interruptions: list[None] = []
_excused: list[float] = []
"""The stretches of time, in seconds, that count against no limit."""
_watch: ContextVar[_Watch] = ContextVar("watch", default=_Watch())  # noqa: B039 (frozen)


def _now() -> float:
    """The clock that time limits go by."""
    return time.monotonic() - sum(_excused)


def excuse(seconds: float) -> None:
    """Move every deadline back by so many seconds, which went to work that is done only once after installing."""
    _excused.append(seconds)


@contextmanager
def watched(seconds: float | None, progress: Callable[[str], None] | None = None) -> Iterator[None]:
    """Run a block under a time limit. An enclosing limit that ends sooner still holds."""
    outer = _watch.get()
    changes: dict[str, Any] = {"progress": progress or outer.progress}
    if seconds is not None and _now() + seconds < outer.deadline:
        changes |= {"deadline": _now() + seconds, "seconds": seconds if math.isinf(outer.seconds) else outer.seconds}
    with _changed(**changes):
        yield


@contextmanager
def _changed(**changes: Any) -> Iterator[None]:
    """Change some of the limits for a block, and then restore the previous ones."""
    token = _watch.set(replace(_watch.get(), **changes))
    try:
        yield
    finally:
        _watch.reset(token)


@contextmanager
def metered(limit: float) -> Iterator[Meter]:
    """Count the work of a block, up to a limit. An enclosing limit still holds."""
    meter = Meter(limit)
    with _changed(meters=(*_watch.get().meters, meter)):
        yield meter


def unmetered() -> AbstractContextManager[None]:
    """Run a block whose work is not counted, and so is under no limit on work."""
    return _changed(meters=())


@contextmanager
def within_work(limit: float) -> Iterator[Meter]:
    """Run a block until it has done this much work, and then leave it quietly. An enclosing limit still raises."""
    with metered(limit) as meter:
        try:
            yield meter
        except OutOfWork:
            if not meter.refused:
                raise


def paying_once() -> AbstractContextManager[None]:
    """Run a block in which `spend_once` charges for each thing only the first time."""
    return _changed(paid=set())


def spend_once(thing: Hashable, work: float) -> None:
    """Count the work for a result that is cached. The count is then the same whether or not it is in the cache."""
    paid = _watch.get().paid
    if paid is not None and thing not in paid:
        spend(work)
        paid.add(thing)


def spend(work: float) -> None:
    """Count some work that is about to be done; or raise `OutOfWork` if that would pass a limit."""
    meters = _watch.get().meters
    for meter in meters:
        if meter.spent + work > meter.limit:
            meter.refused = meter.spent + work
            raise OutOfWork("Stopped at the limit on work; raise `work_limit`.")
    if any(work * meter.pace > max(seconds_left(), 0) for meter in meters):
        raise out_of_time()
    for meter in meters:
        meter.spent += work


def work_left() -> float:
    """The counted work that the limits still allow; infinite if there are none."""
    return min((meter.limit - meter.spent for meter in _watch.get().meters), default=math.inf)


def searching_for(seconds: float | None) -> AbstractContextManager[None]:
    """Set the time after which a search in this block stops, if it has a policy by then.

    A search that has none may use all the time up to the deadline.
    """
    ends = math.inf if seconds is None else _now() + seconds
    return _changed(search_ends=min(_watch.get().search_ends, ends))


def search_deadline() -> AbstractContextManager[None]:
    """Run a block under the limit that `searching_for` set."""
    return watched(_watch.get().search_ends - _now())


def prefixed(headline: str) -> AbstractContextManager[None]:
    """Put a headline before every progress line of a block."""
    outer = _watch.get().progress
    return _changed(progress=outer and (lambda line: outer(f"{headline} | {line}")))


def grace(seconds: float) -> AbstractContextManager[None]:
    """Allow a block this many seconds, even if a deadline has passed or the user has interrupted."""
    return _changed(deadline=_now() + seconds, search_ends=math.inf, ignores_interrupt=True)


def for_at_least(seconds: float) -> AbstractContextManager[None]:
    """Allow a block this many seconds, even if a deadline comes sooner. Ctrl-C still stops it."""
    outer, soonest = _watch.get(), _now() + seconds
    return _changed(deadline=max(outer.deadline, soonest), search_ends=max(outer.search_ends, soonest))


@contextmanager
def interruptible() -> Iterator[None]:
    """Run a block in which a first Ctrl-C only brings the deadline forward, so a search can give its best so far."""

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
    """The number of seconds until the deadline; infinite if there is none."""
    return 0.0 if interrupted() and not _watch.get().ignores_interrupt else _watch.get().deadline - _now()


def out_of_time() -> OutOfTime:
    """The error for a deadline that has passed."""
    if interrupted():
        return Interrupted("Interrupted.")
    return OutOfTime(f"Stopped at the time limit of {_watch.get().seconds:.3g} s; raise `time_limit`.")


def report(line: str) -> None:
    """Report progress, whatever the deadline."""
    if progress := _watch.get().progress:
        progress(line)


def checkpoint(line: str | None = None) -> None:
    """Raise if the deadline has passed; otherwise report progress, if there is any to report."""
    if seconds_left() <= 0:
        raise out_of_time()
    if line:
        report(line)

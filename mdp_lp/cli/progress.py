"""Shows progress on stderr, as a live line on a terminal and an occasional plain line elsewhere."""

from __future__ import annotations

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from mdp_lp.problem.names import as_flags

_QUIET_SECONDS, _LOG_SECONDS = 0.5, 5.0

ARGUMENTS: set[str] = {"distance_km"}
"""The name of every flag of every command; `app` fills it."""
_live: list[Any] = []
"""The display that is on the terminal now, if any."""


def clear() -> None:
    """Take the progress display off the terminal, before anything else is printed."""
    while _live:
        _live.pop().stop()


def worded(message: str) -> str:
    """Reword a message of the library so that each argument is spelt as its flag."""
    return as_flags(message, ARGUMENTS)


def say(message: str) -> None:
    """Print a message on stderr, apart from the result."""
    clear()
    print(worded(message), file=sys.stderr)


def note(message: str) -> None:
    """Print a remark on the input, on stderr."""
    say(f"Note: {message}")


def wrote(*paths: str | None) -> None:
    """Say that each of these files was written, leaving out those that were not asked for."""
    for path in filter(None, paths):
        say(f"Wrote {path}.")


class _Notes(logging.Handler):
    """A logging handler that prints each record as a note."""

    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def show_library_notes() -> None:
    """From now on, print what the library logs, such as that it is compiling."""
    logger = logging.getLogger("mdp_lp")
    logger.addHandler(_Notes())
    logger.setLevel(logging.INFO)


def _display(*columns: Any) -> Any:
    from rich.console import Console
    from rich.progress import Progress

    clear()
    _live.append(Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False))
    _live[0].add_task("")
    _live[0].start()
    return _live[0]


@contextlib.contextmanager
def _reporter(describe: Callable[..., str], draw: Callable[..., None]) -> Iterator[Callable[..., None]]:
    """Make the function that reports progress. It stays silent during a quick run."""
    terminal = sys.stderr.isatty()
    due = time.monotonic() + (_QUIET_SECONDS if terminal else _LOG_SECONDS)

    def report(*news: Any) -> None:
        nonlocal due
        if time.monotonic() >= due and terminal:
            draw(*news)
        elif time.monotonic() >= due:
            print(describe(*news), file=sys.stderr)
            due = time.monotonic() + _LOG_SECONDS

    try:
        yield report
    finally:
        clear()


def status_line() -> contextlib.AbstractContextManager[Callable[[str], None]]:
    """A progress display that shows the latest line of text."""

    def draw(line: str) -> None:
        from rich.progress import SpinnerColumn, TextColumn

        display = _live[0] if _live else _display(SpinnerColumn(), TextColumn("{task.description}", markup=False))
        display.update(display.task_ids[0], description=line)

    return _reporter(str, draw)


def counter() -> contextlib.AbstractContextManager[Callable[[int, int], None]]:
    """A progress display that shows how many cases are done, of how many."""

    def draw(done: int, total: int) -> None:
        from rich.progress import BarColumn, MofNCompleteColumn, TimeRemainingColumn

        display = _live[0] if _live else _display("cases", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
        display.update(display.task_ids[0], completed=done, total=total)

    return _reporter(lambda done, total: f"{done:,} of {total:,} cases", draw)

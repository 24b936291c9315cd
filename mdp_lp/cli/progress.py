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
"""How long a run goes without progress on a terminal; and the time between two lines of it anywhere else."""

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


def _draw(line: str, done: int | None, total: int | None) -> None:
    """Show a line beside a spinner on the terminal; or if there is a total of cases, a bar."""
    from rich import progress
    from rich.console import Console

    if not _live:
        spinner: list[Any] = [progress.SpinnerColumn(), progress.TextColumn("{task.description}", markup=False)]
        bar = ["cases", progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()]
        columns = spinner if total is None else bar
        _live.append(progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False))
        _live[0].add_task("")
        _live[0].start()
    _live[0].update(_live[0].task_ids[0], description=line, completed=done, total=total)


@contextlib.contextmanager
def status_line() -> Iterator[Callable[..., None]]:
    """Make the function that reports progress: a line of text, and for a sweep how many cases are done, of how many.

    It stays silent during a quick run.
    """
    terminal = sys.stderr.isatty()
    due = time.monotonic() + (_QUIET_SECONDS if terminal else _LOG_SECONDS)

    def report(line: str, done: int | None = None, total: int | None = None) -> None:
        nonlocal due
        if time.monotonic() >= due and terminal:
            _draw(line, done, total)
        elif time.monotonic() >= due:
            print(line, file=sys.stderr)
            due = time.monotonic() + _LOG_SECONDS

    try:
        yield report
    finally:
        clear()

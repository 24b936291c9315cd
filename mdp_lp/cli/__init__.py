"""The command line. Each command parses, calls the library and renders, and imports the library only when it runs."""

from __future__ import annotations

import contextlib
import errno
import gc
import io
import os
import signal
import sys
from typing import Any, NoReturn, TextIO

from mdp_lp.cli.progress import say, show_library_notes
from mdp_lp.errors import BadInput, Interrupted, LimitReached, MdpLpError
from mdp_lp.watch import address_space, works_in_background

INTERRUPTED = 130
_LEAST_ADDRESS_SPACE = 350_000_000
"""Bytes. With less, OpenBLAS cannot load or get its buffer, and hangs or exits before Python can say so."""
_COLLECT_AFTER = 100_000
"""New objects between collections. At Python's default, a tenth of the start-up goes to collecting nothing."""
_SHORTAGES = ("failed to map segment", "can't start new thread", "cannot allocate memory", "bad_alloc")
"""How libraries word a lack of memory when they raise no MemoryError."""


def run(arguments: list[str]) -> int:
    """Run one command line, and return its exit status."""
    try:
        limit = address_space()
        if limit is not None and limit < _LEAST_ADDRESS_SPACE:
            raise MemoryError
        from mdp_lp.cli.app import app

        app(args=arguments or ["--help"], prog_name="mdp-lp")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 0
    except (KeyboardInterrupt, Interrupted):
        return INTERRUPTED
    except MdpLpError as error:
        say(f"mdp-lp: {error}")
        return error.exit_status
    except ModuleNotFoundError as error:
        say(f"mdp-lp: {error.name} is not installed. In the clone, run: pip install -e .")
        return BadInput.exit_status
    except Exception as error:
        if not _is_shortage(error):
            raise
    else:
        return 0
    # Only here has the traceback let go of what filled the memory.
    limit = address_space()
    if limit is None:
        say("mdp-lp: Out of memory. Lower --m, or set --max-memory to what this machine has free.")
    else:
        say(f"mdp-lp: Out of memory, with {limit / 1e6:.0f} MB of address space. Raise ulimit -v, or lower --m.")
    return LimitReached.exit_status


def _is_shortage(error: BaseException | None) -> bool:
    """Whether an error, or one that led to it, comes from a lack of memory."""
    while error is not None:
        if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
            return True
        if isinstance(error, SystemError) and address_space() is not None:  # an extension's failed allocation
            return True
        if any(words in str(error).lower() for words in _SHORTAGES):
            return True
        error = error.__cause__ or error.__context__
    return False


def _report_unraisable(unraisable: Any) -> None:
    """Report an error in clean-up code, unless it only comes from memory having run out."""
    if not _is_shortage(unraisable.exc_value):
        sys.__unraisablehook__(unraisable)


def _flush_open_files() -> None:
    """Flush every open file before the process exits.

    Python may drop what is buffered for a file that only a reference cycle holds, such as a user's open log.
    """
    for thing in gc.get_objects():
        if type(thing) in (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom):
            with contextlib.suppress(OSError, ValueError):
                thing.flush()


class _Output(io.FileIO):
    """A standard stream that discards what is written once its reader, such as `head`, has gone."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno == errno.EPIPE or (error.errno == errno.EINVAL and sys.platform == "win32"):
                return len(data)
            raise


def _ignoring_closed_pipe(stream: TextIO | None) -> TextIO:
    """The stream as an `_Output`. A closed pipe then changes neither the files written nor the exit status."""
    if stream is None:  # it was closed before the start
        return open(os.devnull, "w", encoding="utf-8")
    if not isinstance(stream, io.TextIOWrapper) or stream not in (sys.__stdout__, sys.__stderr__) or stream.isatty():
        return stream
    buffer = io.BufferedWriter(_Output(stream.fileno(), "w", closefd=False))
    by_line = stream.line_buffering or stream.write_through
    return io.TextIOWrapper(buffer, stream.encoding, stream.errors, line_buffering=by_line)


def main() -> NoReturn:
    """The entry point of the installed `mdp-lp` command."""
    # The matrices here are small or sparse; a pool of BLAS threads only competes with our own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_COLLECT_AFTER)
    sys.unraisablehook = _report_unraisable
    show_library_notes()
    sys.stdout, sys.stderr = _ignoring_closed_pipe(sys.stdout), _ignoring_closed_pipe(sys.stderr)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a Windows code page cannot spell every name
    try:
        status = run(sys.argv[1:])
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python tries again as it ends
        say(f"mdp-lp: Cannot write {error.filename or 'the result'}: {error.strerror}.")
        status = BadInput.exit_status
    if status == INTERRUPTED:
        say("mdp-lp: Interrupted.")
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a further Ctrl-C ends it at once, with no traceback
    if any(argument.startswith("--constraints") for argument in sys.argv):
        _flush_open_files()
    else:
        gc.freeze()  # our own files are closed, and collecting a large model's objects would only take time
    if status == INTERRUPTED and works_in_background():  # Python cannot end in order beneath a running compiler
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)

"""The command line. Each command parses, calls the library and renders, and imports the library only when it runs."""

from __future__ import annotations

import os
import sys
from typing import NoReturn

from mdp_lp.cli.progress import say
from mdp_lp.errors import MdpLpError

INTERRUPTED = 130


def run(arguments: list[str]) -> int:
    """Run one command line, and return its exit status."""
    try:
        from mdp_lp.cli.app import app

        app(args=arguments or ["--help"], prog_name="mdp-lp")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 0
    except KeyboardInterrupt:
        return INTERRUPTED
    except MdpLpError as error:
        say(f"mdp-lp: {error}")
        return error.exit_status
    except MemoryError:
        print("mdp-lp: Out of memory. Lower --m, or set --max-memory to what this machine has free.", file=sys.stderr)
        return 4
    except ModuleNotFoundError as error:
        print(f"mdp-lp: {error.name} is not installed. In the clone, run: pip install -e .", file=sys.stderr)
        return 2
    return 0


def main() -> NoReturn:
    """The installed command."""
    # The matrices here are small or sparse; a pool of BLAS threads only competes with our own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        status = run(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os._exit(0)
    except OSError as error:
        print(f"mdp-lp: Cannot write {error.filename or 'the result'}: {error.strerror}.", file=sys.stderr, flush=True)
        os._exit(2)
    if status == INTERRUPTED:
        print("mdp-lp: Interrupted.", file=sys.stderr)
    if "multiprocessing.resource_tracker" in sys.modules:
        sys.exit(status)  # it must be told that its locks are released
    # Every file is closed by now. A solver thread may still be winding down, and a large model is slow to free.
    sys.stderr.flush()
    os._exit(status)

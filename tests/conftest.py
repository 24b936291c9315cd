import gc
import json
import os
import shlex
import signal
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from mdp_lp.cli import run

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of the many child processes would compile the package anew
settings.register_profile(
    "seeded", derandomize=True, max_examples=20, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
FIRST = ("tests/policy/test_cutoffs.py", "tests/problem/", "tests/physics/", "tests/lp/")
"""One worker starts with tests that compile the simulator, and the other with tests that do not need it.

The second worker then finds the machine code on disk. The order affects only the time that the suite takes.
"""


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: next((n for n, path in enumerate(FIRST) if item.nodeid.startswith(path)), len(FIRST)))


def pytest_collection_finish():
    """Collect garbage as seldom as the installed command does, and never search the imported modules for it."""
    gc.freeze()
    gc.set_threshold(100_000)


def interruptible():
    """For a child process: a shell that ran the tests in the background may have had it ignore Ctrl-C."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=_refuse)

    def refused(self, status, *words):
        """It gave this status and one line that holds these words, and printed no result."""
        assert (self.status, self.out, self.err.count("\n")) == (status, "", 1), self.err
        assert all(word in self.err for word in words), self.err
        return True


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mdp_lp.cli.progress._LOG_SECONDS", 1e9)

    def command(line):
        status = run(shlex.split(line))
        return Ran(status, *capsys.readouterr())

    return command

"""Workers that die or differ. Every cluster here is on the loopback address."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from mdp_lp import Effort
from mdp_lp.sweep.rows import Settings
from mdp_lp.sweep.workers import local_workers
from tests.conftest import ROOT
from tests.sweep.test_sweep import LONG, rows, started, wait_for

FATAL = """
import os
def constraints(model):
    if model.actions["attempts"].max() == 3:
        os._exit(9)
    model.y.setub(1e6)
"""
WITH_A_FATAL_CASE = "sweep --m 2,3,4 --f0 0.8 --ft 0.82 --constraints fatal.py --out fatal.csv"


def test_a_case_that_kills_its_process_gets_a_row(cli):
    Path("fatal.py").write_text(FATAL)
    assert cli(f"{WITH_A_FATAL_CASE} --jobs 2").status == 0
    assert [row["status"] for row in rows("fatal.csv")] == ["optimal", "failed", "optimal"]
    assert "Lower --jobs" in rows("fatal.csv")[1]["message"]


def test_windows_may_have_more_than_61_jobs(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with local_workers(Settings(Effort()), 100) as workers:
        assert workers.slots() == 100


@pytest.fixture
def dask(tmp_path):
    """A scheduler's address and process, and a function that starts a worker on the code in a folder."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    with contextlib.ExitStack() as stack:

        def start(program, *options, code=ROOT):
            command = [sys.executable, "-m", f"distributed.cli.dask_{program}", "--no-dashboard", *options]
            command += ["--dashboard-address", "127.0.0.1:0"]
            environment = os.environ | {"PYTHONPATH": str(code)}
            process = subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        def worker(code=ROOT):
            options = ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path]
            return start("worker", address, *options, code=code)

        yield address, start("scheduler", "--host", address), worker


def test_a_cluster_outlives_its_workers_and_its_scheduler_is_missed(cli, tmp_path, dask):
    address, scheduler, worker = dask
    first = worker()
    Path("fatal.py").write_text(FATAL)
    assert cli(f"{WITH_A_FATAL_CASE} --scheduler {address} --json").json["statuses"] == {"optimal": 2, "failed": 1}

    process = started(tmp_path, "--scheduler", address, "--m", "3:5")
    first.kill()
    assert any("has no worker" in line for line in process.stderr)
    done = len(rows())
    worker()
    wait_for(lambda: len(rows()) > done + 1)
    scheduler.kill()
    messages = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in messages, "has gone" in messages) == (2, False, True), messages
    assert [row["case"] for row in rows()] == [str(n + 1) for n in range(len(rows()))]


def test_a_worker_with_other_code_is_refused(cli, tmp_path, dask):
    address, _, worker = dask
    other = shutil.copytree(ROOT / "mdp_lp", tmp_path / "other" / "mdp_lp")
    with open(other / "errors.py", "a") as source:
        source.write("CHANGED = True\n")
    worker(other.parent)
    ran = cli(f"{' '.join(LONG[2:])} --scheduler {address}")
    assert (ran.status, "other mdp-lp code" in ran.err, rows()) == (2, True, [])

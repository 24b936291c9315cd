"""How the process ends."""

import os
import pstats
import subprocess
import sys

import pytest

from tests.conftest import ROOT

CLI = [sys.executable, ROOT / "cli.py"]
LOGGING = """
record = open(__file__ + ".log", "w")
def constraints(model):
    record.write("seen")
    model.y.setub(1e6)
"""


def test_open_files_and_a_profile_survive(tmp_path):
    for name in ("a.py", "b.py"):
        (tmp_path / name).write_text(LOGGING)
    command = [sys.executable, "-m", "cProfile", "-o", "profile", CLI[1], "lp", "--m", "2"]
    subprocess.run([*command, "--constraints", "a.py", "--constraints", "b.py"], cwd=tmp_path, check=True)
    assert [(tmp_path / name).read_text()[:4] for name in ("a.py.log", "b.py.log")] == ["seen", "seen"]
    assert pstats.Stats(str(tmp_path / "profile")).total_calls > 0


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
@pytest.mark.parametrize("megabytes", [100, 200, 260, 360, 716])
def test_too_little_address_space_is_one_message(megabytes):
    import resource

    ran = subprocess.run(
        [*CLI, "lp", "--m", "12", "--p", "0.5", "--f0", "0.6", "--ft", "0.64", "--method", "full"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (megabytes * 10**6,) * 2),
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (ran.returncode, ran.stdout, ran.stderr.count("\n")) == (4, "", 1), ran.stderr


@pytest.mark.parametrize(
    "error", [RuntimeError("can't start new thread"), ImportError("x.so: failed to map segment from shared object")]
)
def test_a_shortage_under_another_name_is_one_message(cli, monkeypatch, error):
    def fail(**arguments):
        raise error

    monkeypatch.setattr("mdp_lp.cli.app.app", fail)
    assert cli("lp").refused(4, "Out of memory")


def test_a_windows_code_page_prints_any_name(tmp_path):
    ran = subprocess.run(
        [*CLI, "sweep", "--m", "2", "--out", "\u0394.csv"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert (ran.returncode, ran.stderr, b"\\u0394.csv" in ran.stdout) == (0, b"", True)


def test_windows_needs_no_resource_module(cli, monkeypatch):
    cli("--version")
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(sys, "platform", "win32")
    assert cli("--version").status == 0


def run_unread(line, folder, unread="stdout", **environment):
    """Runs a command line with one stream on a pipe that nobody reads. Gives the status and the other stream."""
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, unread: pipe}
        ran = subprocess.run([*CLI, *line.split()], cwd=folder, env=os.environ | environment, text=True, **streams)
    return ran.returncode, ran.stderr if unread == "stdout" else ran.stdout


@pytest.mark.parametrize(
    ("line", "unbuffered"),
    [("lp --m 3", ""), ("lp --m 3 --json", "1"), ("--help", ""), ("sweep --help", "1"), ("--version", "1")],
)
def test_a_closed_pipe_is_no_error(tmp_path, line, unbuffered):
    assert run_unread(line, tmp_path, PYTHONUNBUFFERED=unbuffered) == (0, "")


def test_a_closed_pipe_for_messages_changes_neither_result_nor_status(tmp_path):
    status, printed = run_unread("lp --m 2 --m 3", tmp_path, "stderr")
    assert (status, "25.828159" in printed) == (0, True)
    assert run_unread("lp --m 0", tmp_path, "stderr") == run_unread("sweep", tmp_path, "stderr") == (2, "")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_is_still_an_error():
    with open("/dev/full", "w") as full:
        ran = subprocess.run([*CLI, "--version"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (ran.returncode, ran.stderr) == (2, "mdp-lp: Cannot write the result: No space left on device.\n")

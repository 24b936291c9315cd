"""Whole processes, timed."""

import csv
import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
CLI = [sys.executable, str(ROOT / "cli.py")]
STORM = [sys.executable, str(ROOT / "tests" / "oracles" / "storm.py")]
REPEAT_UNDER_SECONDS, REPEATS = 5, 3


def once(command):
    """(seconds, peak megabytes, output), or None with no solution or at a limit."""
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds, code = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
    if code not in (0, 3, 4):
        sys.exit(f"{' '.join(command)} exited with {code}")
    return None if code else (seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3), output)


def measure(command):
    """The median of a few runs if they are quick, else one."""
    first = once(command)
    if first is None or first[0] > REPEAT_UNDER_SECONDS:
        return first
    return sorted([first, *(once(command) for _ in range(REPEATS - 1))])[REPEATS // 2]


def write_table(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)

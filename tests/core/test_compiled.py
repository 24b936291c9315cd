"""Compiled functions: their cache on disk, and running them as plain Python."""

import json
import os
import runpy
import signal
import subprocess
import sys
import threading
from types import SimpleNamespace

import numba
import numpy as np
import pytest

from mdp_lp.core.compiled import INTERPRETED, Compiled, digest_of
from mdp_lp.errors import Interrupted
from mdp_lp.simulator import kernel
from mdp_lp.watch import interruptible
from tests.conftest import ROOT

needs_jit = pytest.mark.skipif(INTERPRETED, reason="NUMBA_DISABLE_JIT is set")
VALUES = np.array([1.0, 0.0])
ON_THE_KERNEL = """
import sys
from mdp_lp.cli import main
from mdp_lp.link import size

size.LISTED_ACTIONS = 0  # so that even a small model uses the kernel
try:
    main()
finally:
    assert sys.modules["mdp_lp.core.compiled"].INTERPRETED
"""


@pytest.fixture
def divide(tmp_path, monkeypatch):
    """Compiles a function anew, with a cache in tmp_path/__pycache__."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    source = "def divide(values):\n    return values[0] / values[1]\n"
    (tmp_path / "division.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    function = runpy.run_path(str(tmp_path / "division.py"), run_name=__name__)["divide"]
    return lambda values=VALUES: Compiled(function, "a division").for_arguments(values)


@needs_jit
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_replaced(divide, tmp_path, pattern):
    divide()
    (damaged,) = tmp_path.rglob(pattern)
    damaged.write_bytes(b"damaged")
    assert divide()(VALUES) == np.inf
    assert sum(divide().stats.cache_hits.values()) == 1


@needs_jit
def test_a_cached_version_for_other_arguments_is_replaced(divide, tmp_path):
    divide(), divide(VALUES.astype(int))
    first, second = sorted(tmp_path.rglob("*.nbc"))
    first.write_bytes(second.read_bytes())
    assert divide()(np.array([0.5, 0.25])) == 2


@needs_jit
def test_a_cache_that_cannot_be_written_is_done_without(divide, tmp_path):
    divide()
    (index,) = tmp_path.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert divide()(VALUES) == np.inf


@needs_jit
def test_a_function_with_no_place_for_a_cache_is_compiled():
    assert Compiled(eval("lambda x: x + 1"), "a sum").for_arguments(1)(1) == 2


@needs_jit
def test_a_fault_in_the_function_is_raised():
    with pytest.raises(numba.TypingError):
        Compiled(eval("lambda x: x.nothing"), "a fault").for_arguments(1)


def test_plain_python_divides_by_zero_as_compiled_code_does(divide, monkeypatch):
    monkeypatch.setattr("mdp_lp.core.compiled.INTERPRETED", True)
    assert divide()(VALUES) == np.inf


def without_jit(*arguments):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    return subprocess.run([sys.executable, *arguments], cwd=ROOT, env=environment, capture_output=True, text=True)


def test_the_kernel_gives_the_same_answer_without_the_jit(cli):
    line = "lp --m 6 --p 0.5 --f0 0.6 --ft 0.64 --method generate --json"
    ran = without_jit("-c", ON_THE_KERNEL, *line.split())
    assert ran.returncode == 0, ran.stderr
    assert json.loads(ran.stdout)["expected_time"] == pytest.approx(cli(line).json["expected_time"], rel=1e-10)


STOPPED = """
import numpy as np
from mdp_lp import Problem, solve
from mdp_lp.link import kernel

class RaisedOnSecondLook:
    looks = 0
    def __getitem__(self, index):
        self.looks += 1
        return self.looks > 1

def stopped_at_once(*arguments):
    *tables, share, scratch, out = arguments
    sweep(*tables, (*share[:3], RaisedOnSecondLook()), scratch, out)
    print(np.isfinite(out[1]).sum())
    raise SystemExit

sweep = kernel.SWEEP.for_arguments()
kernel.SWEEP.for_arguments = stopped_at_once
solve(Problem(m=16, p=0.5, f0=0.6, ft=0.64))
"""


def test_without_the_jit_the_kernel_stops_before_its_next_action():
    ran = without_jit("-c", STOPPED)
    assert ran.stdout == "0\n", ran.stderr


@needs_jit
def test_compiling_is_announced_once_and_a_missing_cache_each_time(divide, caplog, monkeypatch):
    monkeypatch.setattr("mdp_lp.core.compiled._LOOK_SECONDS", 0.0)
    caplog.set_level("INFO", "mdp_lp")
    divide(), divide()
    assert caplog.text.count("compiling a division") == 1
    Compiled(eval("lambda x: x + 1"), "a sum").for_arguments(1)
    assert "a sum cannot be cached" in caplog.text


@needs_jit
def test_ctrl_c_does_not_wait_for_the_compiler(monkeypatch):
    compiled, finish = Compiled(abs, "a slow one"), threading.Event()

    def compile_slowly(signature):
        compiled._dispatcher = SimpleNamespace(stats=SimpleNamespace(cache_misses=1))
        finish.wait()

    monkeypatch.setattr(compiled, "_compile", compile_slowly)
    with pytest.raises(Interrupted), interruptible():
        signal.raise_signal(signal.SIGINT)
        compiled.for_arguments(1)
    finish.set()


def test_the_key_of_the_cache_has_every_constant_that_a_helper_reads(monkeypatch):
    before = digest_of(kernel._advance)
    monkeypatch.setattr(kernel, "FEW_AGES", kernel.FEW_AGES + 1)
    assert digest_of(kernel._advance) != before

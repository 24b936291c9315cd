"""The versions of the compiled loop: a plain link compiles only what it can reach, and loses nothing by that."""

import os
import subprocess
import sys

import numpy as np
import pytest

from mdp_lp import Problem, simulate
from mdp_lp.core.compiled import INTERPRETED
from mdp_lp.simulator import kernel, operations, pair_maps, programs, protocol, reading
from mdp_lp.simulator.layout import PAIR, records
from mdp_lp.simulator.local.layout import MESSAGE
from tests.conftest import ROOT

FIRST_RUN = """
from numba.core import event
from mdp_lp import Problem, simulate

with event.install_recorder("numba:compile") as recorder:
    simulate(Problem(m=3), runs=100)
print(*(each.data["dispatcher"].py_func.__name__ for _, each in recorder.buffer if each.is_start))
"""
OUT_OF_REACH = (
    protocol.decide,
    programs.run_program,
    operations.swap,
    operations.use_for_key,
    operations.harm,
    operations.note_harm,
    pair_maps.purest_rotations,
    reading._read_nearest,
    kernel._skip_lone_pairs,
    kernel._mark_expired,
)


@pytest.mark.skipif(INTERPRETED, reason="NUMBA_DISABLE_JIT is set")
def test_the_first_run_on_a_plain_link_compiles_one_loop_and_nothing_out_of_its_reach(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    ran = subprocess.run([sys.executable, "-c", FIRST_RUN], cwd=ROOT, env=environment, capture_output=True, text=True)
    compiled = ran.stdout.split()
    assert compiled.count("advance") == compiled.count("look_up") == 1, ran.stderr
    assert [each.__name__ for each in OUT_OF_REACH if each.__name__ in compiled] == []


@pytest.mark.parametrize(
    ("problem", "policy"),
    [
        (Problem(m=3), "optimal"),
        (Problem(m=3, p=0.3, max_age=6), "greedy"),
        (Problem(m=3, p=0.3, objective="rate"), "optimal"),
    ],
)
def test_a_plain_link_runs_alike_with_the_extras(problem, policy, monkeypatch):
    given, for_arguments = [], kernel.ADVANCE.for_arguments

    def with_extras(hardware, extras, *others):
        given.append(extras)
        loop = for_arguments(hardware, True, *others)
        return lambda hardware, _, *others: loop(hardware, True, *others)

    plain = simulate(problem, policy, runs=200, seed=1)
    monkeypatch.setattr(kernel.ADVANCE, "for_arguments", with_extras)
    full = simulate(problem, policy, runs=200, seed=1)
    assert set(given) == {None}
    assert (full.mean, full.attempts, full.delivered_fidelity) == (plain.mean, plain.attempts, plain.delivered_fidelity)


@pytest.mark.parametrize("dtype", [PAIR, MESSAGE])
def test_a_copy_has_every_field_and_leaves_its_neighbours(dtype):
    array, fields = records(dtype, 4), [name for name in dtype.names if name != "words"]
    for number, name in enumerate(fields, 1):
        array[name][0] = -number
    operations.copy_record(array[2], array[0])
    assert all(np.array_equal(array[name][2], array[name][0]) and np.all(array[name][2]) for name in fields)
    assert not any(array[name][[1, 3]].any() for name in fields)

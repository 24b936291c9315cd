"""Pairs that are rotated before their swaps: against brute force, in simulation, in users' rules and in files."""

import functools
import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from mdp_lp import Action, BadInput, Effort, NoSolution, Problem, evaluate, export, load_policy, simulate, solve
from mdp_lp.physics.exposure_grid import exposure_grid, grid_of_swaps
from mdp_lp.physics.reach import require_reachable
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.swaps import chooses_swaps
from mdp_lp.search.loop import Search
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers import AgedLevels, AgelessRelaxation, ExposureBound, Relaxation, ResourceBound
from tests.oracles import circuit
from tests.oracles.network import RotatingNetwork, optimum

SLACK = 1 + 1e-6
CROSSED = Problem(m=1, p=0.6, f0=0.9, ft=0.815, error_x=[1, 0], error_z=[0, 1], protocol="clifford")
"""A plain swap makes 0.81, and an aligned one 0.82."""
MIRRORED = Problem(
    nodes=4, m=1, p=0.7, p_swap=0.8, f0=0.9, ft=0.7278, error_x=1, error_y=9, readout_fidelity=0.99, protocol="clifford"
)
PUMPED = Problem(
    m=[2, 1], p=0.5, f0=[0.8, 0.9], ft=0.765, error_x=1, error_y=[1, 0], error_z=[1, 0], protocol="clifford"
)
CASES = {
    "two kinds of error": (CROSSED, Relaxation),
    "key": (replace(CROSSED, f0=0.97, ft=Problem.ft, objective="six-state", readout_fidelity=0.995), ResourceBound),
    "runs of swaps": (MIRRORED, ResourceBound),
    "decay": (replace(CROSSED, ft=0.803, coherence_time=100, max_age=3), ExposureBound),
    "dephasing": (replace(CROSSED, ft=0.803, t1=2000, t2=80, max_age=3), ExposureBound),
    "relaxation": (replace(CROSSED, ft=0.803, t1=100, max_age=3), ExposureBound),
    "both at different nodes": (replace(CROSSED, ft=0.803, t1=[100, 900, 100], t2=150, max_age=3), AgelessRelaxation),
    "distilling": (PUMPED, Relaxation),
    "distilling and dephasing": (replace(PUMPED, p=1, t1=4000, t2=900, ft=0.76, max_age=2), AgedLevels),
}


@functools.cache
def solved(problem):
    return solve(problem, effort=Effort(work_limit=0.5))


@pytest.mark.parametrize(("problem", "worker"), CASES.values(), ids=CASES)
def test_the_optimum_and_its_bounds_are_those_of_every_rotation(problem, worker, tmp_path):
    best = optimum(problem.to_dict(), depth=3, kind=RotatingNetwork)
    solution, path = solved(problem), tmp_path / "policy.json"
    assert solution.lower_bound / SLACK <= best <= (solution.upper_bound or np.inf) * SLACK
    search = Search(Task(problem, Effort(work_limit=0.1), Requirements()), [worker])
    search.run()
    assert search.incumbent.lower_bound <= (1 / best if problem.objective != "time" else best) * SLACK
    solution.policy.save(path)
    assert json.loads(path.read_text())["version"] == 4
    run = simulate(problem, load_policy(path), runs=3000, seed=1)
    assert abs(run.mean - best) < 4 * run.std_error + 1e-9

"""Pairs that are rotated before their swaps: against brute force, in simulation, in users' rules and in files."""

import functools
import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from mdp_lp import Action, BadInput, Effort, NoSolution, Problem, evaluate, export, load_policy, simulate, solve
from mdp_lp.formats.policies import write_policy
from mdp_lp.physics.exposure_grid import exposure_grid, grid_of_swaps
from mdp_lp.physics.reach import require_reachable
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.swaps import chooses_swaps
from mdp_lp.policy.table import table_policy
from mdp_lp.search.loop import Search
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers import AgedLevels, AgelessRelaxation, ExposureBound, Relaxation, ResourceBound
from tests.oracles import circuit
from tests.oracles.network import RotatingNetwork, bilinear, optimum

SLACK = 1 + 1e-6
CROSSED = Problem(m=1, p=0.6, f0=0.9, ft=0.815, error_x=[1, 0], error_z=[0, 1], protocol="clifford")
"""A plain swap makes 0.81, and an aligned one 0.82."""
MIRRORED = Problem(
    nodes=4, m=1, p=0.7, p_swap=0.8, f0=0.9, ft=0.7262, error_x=1, error_y=9, readout_fidelity=0.99, protocol="clifford"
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
    assert abs(run.mean - (solution.expected_time or solution.rate)) < 4 * run.std_error + 1e-9
    assert solution.status == "optimal" or problem.t1


def swapped_in_every_way(problem, raws):
    """The highest fidelity of a run of swaps, by density matrices."""
    turned = [{(raw[0], *errors) for errors in itertools.permutations(raw[1:])} for raw in raws]
    swap = functools.partial(np.einsum, "ijk,i,j->k", bilinear(circuit.swap, 1.0, problem.readout_fidelity))
    return max(functools.reduce(swap, pairs)[0] for pairs in itertools.product(*turned))


def test_the_verdict_falls_where_no_rotation_reaches():
    problem = replace(MIRRORED, error_x=[1, 5, 2], error_z=[4, 0, 3], f0=[0.9, 0.95, 0.85], readout_fidelity=0.97)
    best = swapped_in_every_way(problem, RotatingNetwork(problem.to_dict(), 3, None).raw)
    assert solved(replace(problem, ft=best - 1e-9)).status == "optimal"
    with pytest.raises(NoSolution, match=f"is {best:.6f}"):
        require_reachable(replace(problem, ft=best + 1e-9))


def test_pumping_and_one_rotation_reach_what_plain_swaps_cannot():
    solution = solved(replace(PUMPED, ft=0.82))
    assert solution.delivered_fidelity == pytest.approx(0.82019, abs=1e-5)
    with pytest.raises(NoSolution, match=r"is 0\.820"):
        require_reachable(replace(PUMPED, ft=0.821))


def test_errors_in_one_order_are_swapped_as_they_come():
    alike = Problem(nodes=3, m=1, p=0.5, f0=0.95, ft=0.88, t2=100, readout_fidelity=0.99, protocol="clifford")
    assert not chooses_swaps(alike) and exposure_grid(alike, 100, Rounding.DOWN).rounding.is_exact
    assert chooses_swaps(replace(alike, error_x=1)) and not chooses_swaps(replace(alike, error_x=1, protocol="dejmps"))


def swapping_all(*rotations):
    def rule(seen):
        if not seen.swapping:
            return Action(generate=seen.free)
        return Action(swap=list(itertools.pairwise(range(len(seen.pairs)))), rotations=rotations)

    return rule


@pytest.mark.parametrize(
    ("rotations", "orders"),
    [
        ((), ["zxy"] * 3),
        ((("H", "S H"), ("S H", "SX")), ["xzy", "yzx", "yxz"]),
        ((("I", "I"), ("I", "H S")), ["zxy", "zxy", "xyz"]),
    ],
)
def test_a_rule_rotates_each_pair_once_and_only_as_it_says(rotations, orders):
    problem = replace(MIRRORED, p=1, p_swap=1, ft=0.6, error_z=4)
    errors = {"z": 0.4 / 14, "x": 0.1 / 14, "y": 0.9 / 14}
    pairs = [np.array([0.9, *map(errors.get, order)]) for order in orders]
    made = functools.reduce(lambda left, right: circuit.swap(left, right, readout=0.99), pairs)
    assert evaluate(problem, swapping_all(*rotations)).delivered_fidelity == pytest.approx(made[0])
    assert simulate(problem, swapping_all(*rotations), runs=5, seed=1).delivered_fidelity == pytest.approx(made[0])


@pytest.mark.parametrize(
    ("protocol", "rotations", "reason"),
    [
        ("dejmps", [("H", "I"), ("I", "I")], "need `protocol` clifford"),
        ("clifford", [("H", "I")], "each couple two rotations"),
        ("clifford", [("H", "T"), ("T", "I")], "each couple two rotations"),
        ("clifford", [("I", "H"), ("S", "I")], "rotated once"),
    ],
)
def test_rotations_that_a_swap_cannot_have_are_refused(protocol, rotations, reason):
    with pytest.raises(BadInput, match=reason):
        evaluate(replace(MIRRORED, p=1, ft=0.6, protocol=protocol), swapping_all(*rotations))


def test_the_table_the_trace_and_the_export_show_the_rotations(tmp_path, cli):
    policy = solved(CROSSED).policy
    [(_, action)] = policy.choices([(0, 1, 0.9), (1, 2, 0.9)], swapping=True)
    assert action.rotations == (("I", "H"),)
    policy.save(tmp_path / "policy.csv")
    assert "swap 0-1 with 1-2 [H]," in (tmp_path / "policy.csv").read_text()
    policy.save(path := tmp_path / "policy.json")
    assert cli(f"simulate --policy {path} --runs 2 --seed 1 --trace --json").json["trace"][-1]["move"]["rotations"] == [
        ["I", "H"]
    ]
    export(CROSSED, tmp_path / "circuits.qasm")
    assert "swap 0-1 0.9000 raw with 1-2 0.9000 raw [H]" in (tmp_path / "circuits.qasm").read_text()


def test_a_saved_table_on_plain_exposures_keeps_its_meaning(tmp_path):
    problem, path = replace(CASES["decay"][0], ft=0.8), tmp_path / "policy.json"
    grid = grid_of_swaps(problem, 100, Rounding.DOWN, aligned=False)
    table = table_policy(ModelSeries(problem, Effort(), Requirements()).solve(grid).policy)
    write_policy(table, path)
    assert json.loads(path.read_text())["version"] == 3
    plain = optimum(problem.to_dict())
    assert evaluate(problem, load_policy(path)).expected_time == pytest.approx(plain)
    assert solved(problem).expected_time < plain / SLACK


@pytest.mark.parametrize("damage", [('"aligned": true', '"aligned": false'), ('"H"', '"S"'), ('"H"', '"T"')])
def test_a_file_whose_rotations_do_not_fit_its_levels_is_refused(damage, tmp_path):
    path = tmp_path / "policy.json"
    solved(CASES["decay"][0]).policy.save(path)
    path.write_text(path.read_text().replace(*damage))
    with pytest.raises(BadInput, match="damaged"):
        load_policy(path)

"""Policies whose models wait in blocks keep their figures through a file."""

import json
from pathlib import Path

import pytest

from mdp_lp import BadInput, Effort, Problem, evaluate, load_policy, simulate, solve

CHAIN = {"nodes": 3, "m": 1, "p": 1e-3, "p_swap": 0.5, "f0": 0.99}
PROBLEMS = {
    "time": Problem(**CHAIN, ft=0.9, coherence_time=3e4),
    "key": Problem(**CHAIN, t2=2e4, objective="bb84"),
    "max_age": Problem(**CHAIN, ft=0.9, max_age=700),
    "link": Problem(m=2, p=1e-3, f0=0.85, ft=0.87, coherence_time=1e7),
}


def saved(name):
    solution = solve(PROBLEMS[name], effort=Effort(rel_gap=0.02, work_limit=20))
    solution.policy.save("p.json")
    return solution, json.loads(Path("p.json").read_text())


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_saved_policy_achieves_its_proven_figure(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (solution, document), problem = saved(name), PROBLEMS[name]
    assert document["version"] == 3 and document["blocks"]["steps"] > 1
    policy, figure = load_policy("p.json"), solution.rate or solution.expected_time
    again, run = evaluate(problem, policy), simulate(problem, policy, runs=4000)
    assert (again.rate or again.expected_time) == pytest.approx(figure, rel=1e-8)
    assert solution.lower_bound - 4 * run.std_error < run.mean < solution.upper_bound + 4 * run.std_error
    if solution.rate is None:
        assert solution.waiting_time.std == pytest.approx(run.std, rel=0.1)
    policy.save("p.csv")
    assert Path("p.csv").read_text().splitlines()[0].endswith(",hold")


@pytest.mark.parametrize("change", [{"blocks": {"steps": 0, "oldest": None}}, {"rounding": "exact"}, {"exposures": 1}])
def test_damaged_blocks_are_refused(change, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.json").write_text(json.dumps(saved("time")[1] | change))
    with pytest.raises(BadInput, match="damaged"):
        load_policy("p.json")


def test_an_estimate_that_simulation_contradicts_is_not_the_headline(monkeypatch):
    monkeypatch.setattr("mdp_lp.policy.catalogue._link_rules", lambda *_: [])  # or a pipeline would be the answer
    problem = Problem(m=3, p=1e-3, f0=0.85, ft=0.9, max_age=300)  # the table's model leaves out so large an age
    solution = solve(problem, effort=Effort(work_limit=1))
    run = simulate(problem, solution.policy, runs=3000, seed=5)
    assert solution.status == evaluate(problem, solution.policy).status == "simulated"
    assert abs(solution.expected_time - run.mean) < 4 * (run.std_error + solution.std_error)

"""Bounds that need few states or none, and answers for links past exact reach."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from mdp_lp import Effort, Problem, evaluate, load_policy, simulate, solve
from mdp_lp.network.worths import least_use
from mdp_lp.networks import network_for
from mdp_lp.physics.fidelity_levels import exact_levels
from mdp_lp.search.loop import Search
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers import AgedLevels
from tests.oracles.network import optimum
from tests.strategies import problems


@settings(max_examples=12)
@given(problems(memories=(2, 3, 5, 7), reach=0.8))
def test_the_bound_with_no_states_is_below_the_optimum_and_worth_having(problem):
    for each in (problem, replace(problem, objective="rate", clock="elapsed")):
        solution = solve(each)
        time = solution.expected_time if solution.rate is None else 1 / solution.rate
        assert 0.2 * time * (each.clock == "elapsed") <= network_for(each).least_time() <= time


@pytest.mark.parametrize(
    "options",
    [
        {"protocol": "dejmps", "m": 3, "f0": 0.75, "ft": 0.88},
        {"protocol": "dejmps", "m": 3, "f0": 0.8, "objective": "six-state"},
        {"m": 3, "f0": 0.82, "objective": "bb84"},
        {"m": 2, "f0": 0.95, "objective": "six-state"},
        {"m": 3, "f0": 0.8, "ft": 0.85, "objective": "rate", "protocol": "dejmps"},
        {"nodes": 3, "m": 2, "f0": 0.9, "ft": 0.83, "p_swap": 0.8},
        {"nodes": 4, "m": 1, "f0": 0.99, "ft": 0.9, "objective": "rate"},
    ],
)
def test_that_bound_holds_for_other_pairs_objectives_and_processes(options):
    problem = Problem(p=0.4, **options)
    best = optimum(problem.to_dict(), depth=4)
    assert 0 < network_for(problem).least_time() <= (best if problem.objective == "time" else 1 / best)


def test_no_policy_uses_less_than_the_least_use():
    problem = Problem(m=5, p=0.5, f0=0.7, ft=0.76)
    least, solution = least_use(problem), solve(problem)
    assert 0.5 * solution.expected_attempts < least["budget_attempts"] <= solution.expected_attempts
    assert 0.5 * solution.expected_distillations < least["budget_distill"] <= solution.expected_distillations


@settings(max_examples=12)
@given(problems(memories=(7, 9), chances=(0.5, 0.1, 1e-3), reach=0.7))
def test_a_cap_on_stored_pairs_bounds_the_optimum_from_either_side(problem):
    levels = exact_levels(problem, 20)
    for each in (problem, replace(problem, objective="rate", clock="elapsed")):
        lower, upper = (
            ModelSeries(each, Effort(), Requirements(), relaxes).solve(levels, 5).time for relaxes in (True, False)
        )
        exact = ModelSeries(each, Effort(), Requirements()).solve(levels).time
        assert lower * (1 - 1e-8) * (each.objective == "time") <= exact <= upper * (1 + 1e-8)  # no cap ends a long run


def grid_bound(problem, work):
    search = Search(Task(problem, Effort(work_limit=work), Requirements()), [AgedLevels])
    search.run()
    return search.incumbent.lower_bound


@pytest.mark.parametrize("seed", range(3))
def test_grids_of_ages_bound_the_exact_optimum_under_decay(seed):
    rng = np.random.default_rng(seed)
    problem = Problem(
        m=2, p=rng.choice([0.05, 0.1]), f0=0.85, ft=rng.uniform(0.86, 0.87), coherence_time=rng.uniform(300, 800),
        t_distill=rng.choice([1, 2, 5]), objective=["time", "rate"][seed % 2],
    )  # fmt: skip
    exact = optimum(problem.to_dict(), depth=1, life=45)
    exact = 1 / exact if seed % 2 else exact
    coarse, fine = (grid_bound(problem, work) for work in (0.5, 3.0))
    assert coarse <= exact * (1 + 1e-8)
    assert 0.95 * exact <= fine <= exact * (1 + 1e-8)


def test_a_thousand_memories_with_few_arrivals_are_solved_exactly():
    solution = solve(Problem(m=1000, p=0.001, f0=0.85, ft=0.9))
    assert solution.status == "optimal"
    assert solution.lower_bound <= 10.848609847 * (1 + 1e-9) <= solution.upper_bound * (1 + 2e-9)


@pytest.mark.parametrize("options", [{}, {"protocol": "dejmps", "coherence_time": 300}])
def test_past_exact_reach_there_is_a_policy_to_save_and_a_bound(options, tmp_path):
    problem = Problem(m=150, p=0.1, f0=0.8, ft=0.93, **options)
    solution = solve(problem, effort=Effort(work_limit=1.5))
    assert solution.status in ("simulated", "bounded", "estimate")
    assert (solution.std_error is not None) == (solution.status == "simulated")
    assert 0.1 * solution.expected_time < solution.lower_bound < solution.expected_time + 4 * (solution.std_error or 0)
    solution.policy.save(tmp_path / "policy.json")
    run = simulate(problem, load_policy(tmp_path / "policy.json"), runs=400, seed=5)
    assert run.mean == pytest.approx(solution.expected_time, rel=0.15)
    greedy = evaluate(problem, "greedy", effort=Effort(work_limit=0.5))
    assert solution.expected_time < 1.05 * greedy.expected_time


def test_the_lower_bound_uses_a_least_fidelity():
    problem = Problem(m=4, p=0.5, f0=0.7, ft=0.8)
    limited = solve(replace(problem, min_fidelity=0.8045), effort=Effort(work_limit=1))
    assert solve(problem).expected_time * 1.001 < limited.lower_bound <= limited.expected_time

"""Links whose free memories go on trying while a step lasts, and links whose two nodes differ."""

import math
from dataclasses import replace

import numpy as np
import pytest

from mdp_lp import Effort, Problem, evaluate, simulate, solve
from mdp_lp.core.bellman import ListedSweep
from mdp_lp.link.actions import ActionSet
from mdp_lp.link.counting import least_time
from mdp_lp.link.factored import FactoredSweep
from mdp_lp.link.model import LinkMdp
from mdp_lp.physics.fidelity_levels import exact_levels
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.task import Requirements
from tests.oracles.network import optimum

LINK = Problem(m=3, p=0.3, f0=0.75, ft=0.8, t_distill=4.5, repeat_attempts=True)
CASES = {
    "time": LINK,
    "rate": replace(LINK, objective="rate"),
    "a brief distillation": replace(LINK, t_gen=2, t_distill=0.7),
    "a limit on attempts": replace(LINK, max_generate=1, p=0.6),
    "a budget": replace(LINK, budget_attempts=18),
    "dejmps": replace(LINK, protocol="dejmps", ft=0.83, error_z=2, error_x=1, error_y=1),
    "an age limit": replace(LINK, max_age=2),
    "unequal nodes": replace(LINK, ft=0.79, gate_fidelity=[0.99, 1], readout_fidelity=[1, 0.985], max_distill=[1, 2]),
}


@pytest.mark.parametrize("case", CASES)
def test_the_optimum_is_that_of_brute_force_and_simulation_agrees(case):
    problem = CASES[case]
    solution = solve(problem, effort=Effort(work_limit=5))
    figure, best = solution.rate or solution.expected_time, optimum(problem.to_dict(), 4)
    assert (solution.status, figure) == ("optimal", pytest.approx(best, rel=1e-6))
    assert least_time(problem) <= (1 / best if solution.rate else best)
    run = simulate(problem, solution.policy, runs=100 if solution.rate else 10_000, seed=1)
    assert abs(run.mean - figure) < 4 * run.std_error
    assert run.attempts == pytest.approx(solution.expected_attempts, rel=0.03)


def test_it_helps_only_if_a_step_outlasts_an_attempt():
    def gain(problem):
        return solve(replace(problem, repeat_attempts=False)).expected_time / solve(problem).expected_time

    assert gain(LINK) > 1.02
    assert gain(CASES["a brief distillation"]) == pytest.approx(1)


@pytest.mark.parametrize(("m", "slots"), [(5, None), (8, 4)])
def test_the_compiled_sweep_equals_the_listed_one(m, slots):
    problem, prices = replace(LINK, m=m), {"time": 1.0, "attempts": 0.3, "distillations": 0.7}
    for ends in (False, True)[: 1 + bool(slots)]:
        mdp = LinkMdp(problem, exact_levels(problem, 50), ActionSet.of(problem, slots=slots, overflow_ends=ends))
        listed, values = ListedSweep(*mdp.listed), np.zeros(len(mdp.states))
        for _ in range(400):
            values = listed.values(values, prices)
        assert FactoredSweep(mdp).values(values, prices) == pytest.approx(values, rel=1e-9)


def test_a_cap_on_stored_pairs_bounds_the_optimum_from_either_side():
    problem = replace(LINK, m=8, p=0.05, t_distill=12)
    levels = exact_levels(problem, 20)
    lower, upper = (ModelSeries(problem, Effort(), Requirements(), ends).solve(levels, 5) for ends in (True, False))
    assert lower.time < solve(problem).expected_time < upper.time


@pytest.mark.parametrize("name", ["pumping", "nested", "greedy"])
def test_each_baseline_simulates_as_it_solves(name):
    problem = replace(LINK, m=4)
    exact, run = evaluate(problem, name), simulate(problem, name, runs=10_000, seed=2)
    assert abs(run.mean - exact.expected_time) < 4 * run.std_error
    assert run.attempts == pytest.approx(exact.expected_attempts, rel=0.03)


@pytest.mark.parametrize(
    "memories",
    [{"coherence_time": [math.inf, 150]}, {"protocol": "dejmps", "t1": [400, math.inf], "t2": [800, 250]}],
)
def test_with_two_different_memories_the_bounds_hold(memories):
    problem = Problem(m=2, p=0.4, f0=0.85, ft=0.87, **memories)
    solution, best = solve(problem, effort=Effort(work_limit=1)), optimum(problem.to_dict(), 2, 14, idles=False)
    assert 0.97 * best < solution.lower_bound <= best * (1 + 1e-7)
    run = simulate(problem, solution.policy, runs=10_000, seed=3)
    assert abs(run.mean - best) < 4 * run.std_error + 0.01 * best

"""Routes whose segments and nodes differ, against brute force, their mirror images and simulation."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest

from mdp_lp import Effort, NoSolution, Problem, evaluate, load_policy, simulate, solve
from mdp_lp.physics.exposure_grid import exposure_grid
from mdp_lp.physics.reach import require_reachable
from mdp_lp.physics.rounding import Rounding
from mdp_lp.policy.table import table_policy
from mdp_lp.problem.problem import listed_fields
from mdp_lp.search.loop import Search
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers import AgedLevels, DecayEstimate, OneMemoryPolicy, Relaxation, Restriction
from mdp_lp.simulator.sampling import sample, time_and_error
from tests.oracles.network import Network, Pair, optimum

INF = math.inf
SLACK = 1 + 1e-6
"""The error of the brute-force LP."""
SWAPPING = Problem(m=1, p=[0.3, 0.8, 0.5], p_swap=[0.9, 0.5], f0=0.99, ft=0.9)
DISTILLING = Problem(m=[2, 1], p=[0.7, 0.4], p_swap=0.8, f0=[0.85, 0.99], ft=0.86)
CASES = {
    "chances": (SWAPPING, 3),
    "rate": (replace(SWAPPING, objective="rate"), 3),
    "an age limit": (replace(SWAPPING, max_age=2), 3),
    "only swaps": (replace(SWAPPING, max_age=1, swaps_only=True, f0=[0.99, 0.96, 1]), 3),
    "a budget on swaps": (replace(SWAPPING, p=[0.9, 0.8, 0.95], budget_swaps=3.8), 3),
    "repeats": (replace(SWAPPING, distance_km=[10, 25, 18], repeat_attempts=True, budget_attempts=13), 3),
    "key": (
        replace(
            SWAPPING, ft=Problem.ft, objective="six-state", f0=[0.99, 0.96, 0.98], error_x=[1, 0, 2], error_y=[0, 1, 1],
            error_z=[3, 1, 0], gate_fidelity=[0.5, 0.99, 0.995, 0.5], readout_fidelity=[0.6, 1, 0.99, 0.7],
        ),
        3,
    ),
    "limits on attempts": (Problem(m=[1, 3], max_generate=[None, 2], max_distill=0, p=0.4, f0=1, objective="rate"), 2),
    "memories": (DISTILLING, 3),
    "lengths": (replace(DISTILLING, distance_km=[10, 30], t_distill=2.4), 3),
    "long distillations": (replace(DISTILLING, distance_km=[20, 30], t_distill=5, repeat_attempts=True), 3),
    "noise": (
        replace(
            DISTILLING, protocol="dejmps", gate_fidelity=[0.999, 0.995, 1], readout_fidelity=[0.99, 1, 0.9], ft=0.85,
        ),
        3,
    ),
    "nodes that cannot distil": (replace(DISTILLING, m=2, max_distill=[1, 1, 0], objective="rate"), 3),
}  # fmt: skip


def time_of(solution):
    return 1 / solution.rate if solution.rate else solution.expected_time


@cache
def least_time(problem, depth, life=None):
    """By brute force, the time to a delivery, or in the long run for one pair or secret bit; None if there is none."""
    figure = optimum(problem.to_dict(), depth, life)
    return figure if problem.objective == "time" or not figure else 1 / figure


def mirrored(problem):
    return replace(problem, **{name: getattr(problem, name)[::-1] for name in listed_fields(problem)})


@pytest.mark.parametrize("case", CASES)
def test_the_optimum_is_that_of_brute_force_and_survives_a_file_and_a_simulation(case, tmp_path):
    problem, depth = CASES[case]
    solution = solve(problem, effort=Effort(work_limit=5))
    assert (solution.status, time_of(solution)) == ("optimal", pytest.approx(least_time(problem, depth), rel=1e-6))
    solution.policy.save(tmp_path / "policy.json")
    policy = load_policy(tmp_path / "policy.json")
    assert time_of(evaluate(problem, policy)) == pytest.approx(time_of(solution))
    run = simulate(problem, policy, runs=100 if solution.rate else 10_000, seed=1)
    assert abs(run.mean - (solution.rate or solution.expected_time)) < 4 * run.std_error
    assert run.attempts == pytest.approx(solution.expected_attempts, rel=0.04)


@pytest.mark.parametrize("case", ["an age limit", "key", "long distillations", "noise"])
def test_a_mirrored_route_has_the_same_figure(case):
    problem, depth = CASES[case]
    assert time_of(solve(mirrored(problem))) == pytest.approx(least_time(problem, depth), rel=1e-6)


def test_equal_lists_are_the_equal_chain_and_nearly_equal_ones_are_near_it():
    equal = Problem(nodes=4, m=1, p=0.4, p_swap=0.7, f0=0.98, ft=0.9, max_age=2)
    assert replace(equal, m=[1] * 3, p=[0.4] * 3, p_swap=[0.7] * 2, f0=[0.98] * 3, gate_fidelity=[1] * 4) == equal
    for change in ({"p": [0.4, 0.4, 0.4 + 1e-10]}, {"p": [0.4, 0.4 + 1e-10, 0.4]}, {"f0": [0.98, 0.98, 0.981]}):
        assert solve(replace(equal, **change)).expected_time == pytest.approx(solve(equal).expected_time, rel=1e-8)


def test_a_constraint_on_each_segments_attempts_is_the_budget():
    problem, depth = CASES["repeats"]

    def few_attempts(model):
        attempts = model.actions[["attempts_0", "attempts_1", "attempts_2"]].sum(axis=1)
        model.few = pyo.Constraint(expr=model.total(attempts) <= 13)

    free = problem.without("budget_attempts")
    assert solve(free, constraints=few_attempts).expected_time == pytest.approx(least_time(problem, depth), rel=1e-6)
    assert solve(free).expected_time < least_time(problem, depth) * 0.999


def decaying(seed):
    """A route that cannot distil, with nodes that decay at very different rates. No pair outlives `max_age`."""
    rng, nodes = np.random.default_rng(seed), 3 + seed % 2
    t2 = rng.permutation([60, *rng.choice([60, 150, 3000, INF], nodes - 1)])
    ratios = rng.choice([0.5, 1, 10], nodes if seed % 3 == 0 else 1)
    goal = [{"ft": 0.9}, {"objective": "bb84"}, {"ft": 0.88, "objective": "rate"}, {"objective": "six-state"}]
    return Problem(
        m=1, p=rng.uniform(0.1, 0.6, nodes - 1), p_swap=rng.uniform(0.6, 1, nodes - 2), t1=t2 * ratios, t2=t2,
        f0=rng.uniform(0.985, 1, nodes - 1), max_age=8 if nodes == 3 else 2, **goal[seed // 2 % 4],
    )  # fmt: skip


@pytest.mark.parametrize("seed", range(7))
def test_exposures_bracket_the_optimum_where_nodes_decay_differently(seed):
    problem = decaying(seed)
    best = least_time(problem, problem.nodes)
    for count in (1, 3, 12):
        grid = exposure_grid(problem, count, Rounding.UP)
        bound = ModelSeries(problem, Effort(), Requirements(), relaxation=True).solve(grid).time
        assert 0.5 * best * (count == 12) < bound <= best * SLACK
    if grid := exposure_grid(problem, 6, Rounding.DOWN):
        found = ModelSeries(problem, Effort(), Requirements()).solve(grid)
        simulator = table_policy(found.policy).simulator(problem)
        time, error = time_and_error(sample(simulator, 5000 if problem.objective == "time" else 100, seed))
        assert best <= found.time * SLACK
        assert best - 4 * error < time < found.time + 4 * error


@pytest.mark.parametrize("worker", [AgedLevels, DecayEstimate])
def test_pairs_may_be_distilled_between_nodes_that_do_not_decay(worker):
    problem = replace(DISTILLING, coherence_time=[INF, INF, 200], max_age=3)
    search = Search(Task(problem, Effort(work_limit=0.5), Requirements()), [worker])
    search.run()
    best, found = least_time(problem, 3), search.incumbent
    if worker is AgedLevels:
        assert 0.8 * best < found.lower_bound <= best * SLACK
    else:
        assert found.best_time == pytest.approx(best, rel=0.05)


def test_a_longer_t1_is_no_relaxation_where_it_loses_key():
    problem = Problem(m=1, f0=0.93, error_x=1, error_y=1, objective="six-state", t2=200, t1=[100, 104, 100])
    assert exposure_grid(problem, 4, Rounding.UP) is None
    assert exposure_grid(replace(problem, objective="bb84"), 4, Rounding.UP) is not None


def test_pairs_that_are_lost_at_once_need_no_grid():
    problem = Problem(m=1, p=[0.3, 0.6], f0=0.97, ft=0.9, coherence_time=[700, INF, 9000], max_age=0)
    assert solve(problem).expected_time == pytest.approx(1 / 0.18)


@pytest.mark.parametrize("seed", range(4))
def test_a_target_that_some_pair_meets_is_never_called_unreachable(seed):
    rng = np.random.default_rng(seed)
    problem = Problem(
        m=[[2, 1], [1, 2], [2, 2]][seed % 3], f0=rng.uniform(0.85, 0.97, 2), error_z=rng.uniform(0, 3, 2), error_x=1,
        error_y=rng.uniform(0, 1, 2), readout_fidelity=rng.uniform(0.995, 1, 3), protocol="dejmps", ft=1,
        distance_km=[10, 4], **({"t2": rng.choice([900, 5000, INF], 3), "t1": [INF, 3000, INF]} if seed % 2 else {}),
    )  # fmt: skip
    true, parts = Network(problem.to_dict(), 9, None), []
    for segment, m in enumerate(true.m):
        raw = Pair(segment, segment + 1, true.raw[segment])
        parts.append(true.aged(true.distilled(raw, raw)[1], problem.t_distill) if m > 1 else raw)
    *_, (_, _, outcomes) = true.swaps(parts)
    reached = outcomes[0][1][0].weights[0]
    require_reachable(replace(problem, ft=reached - 1e-9))


def test_a_segment_that_cannot_be_distilled_puts_a_target_out_of_reach():
    with pytest.raises(NoSolution, match=r"unreachable.*m=\[1,2\]"):
        solve(replace(DISTILLING, m=[1, 2]))


def searched(problem, workers, work):
    search = Search(Task(problem, Effort(work_limit=work), Requirements()), workers)
    return search.incumbent.result(search.run())


@pytest.mark.parametrize("more", [{}, {"max_age": 3}, {"coherence_time": [300, INF, 100]}])
def test_the_table_for_one_memory_is_a_true_policy_and_claims_no_more(more):
    problem = Problem(m=[2, 3], p=[0.2, 0.4], p_swap=0.8, f0=0.98, ft=0.9, **more)
    found = searched(problem, [OneMemoryPolicy], 0.5)
    assert found.status == "bounded"
    assert found.optimum.time == pytest.approx(solve(replace(problem, m=1)).expected_time, rel=0.03)
    simulator = table_policy(found.optimum.policy).simulator(problem)
    time, error = time_and_error(sample(simulator, 5000, 1))
    assert time < found.optimum.time + 4 * error


def test_the_search_for_recipes_goes_on_when_the_table_for_one_memory_leads():
    problem = Problem(nodes=3, m=2, p=0.3, f0=0.99, objective="bb84", protocol="dejmps", max_age=2)
    alone = searched(problem, [OneMemoryPolicy], 0.5).optimum.time
    assert searched(problem, [OneMemoryPolicy, Restriction, Relaxation], 1).optimum.time < alone

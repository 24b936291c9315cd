"""Nodes with few emitters, attempts that dephase and swaps that take time, against closed forms and brute force."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

from mdp_lp import Effort, LimitReached, NoSolution, Problem, evaluate, load_policy, simulate, solve
from mdp_lp.chain.counting import least_time as counted_time
from mdp_lp.explain.cutoffs import cutoffs
from mdp_lp.physics.exposure_grid import exposure_grid
from mdp_lp.physics.rounding import Rounding
from mdp_lp.policy.table import table_policy
from mdp_lp.search.loop import Search
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers import WORKERS, DecayEstimate
from mdp_lp.simulator.sampling import sample, time_and_error
from tests.chain.test_routes import SLACK, least_time, time_of

INF = math.inf
THREE = Problem(m=1, p=[0.3, 0.6], p_swap=0.8, f0=0.99, ft=0.9)
FOUR = Problem(m=1, p=[0.3, 0.8, 0.5], p_swap=[0.9, 0.5], f0=0.99, ft=0.9)
DISTILLING = Problem(m=[2, 1], p=[0.7, 0.4], p_swap=0.8, f0=[0.85, 0.99], ft=0.86)
CASES = {
    "one emitter": replace(FOUR, emitters=1),
    "one node short of emitters": replace(FOUR, emitters=[None, 1, None, None], max_age=2),
    "only swaps": replace(FOUR, emitters=1, max_age=2, swaps_only=True),
    "two emitters for four memories": replace(THREE, m=2, emitters=2, max_distill=0, objective="rate"),
    "emitters and a budget": replace(FOUR, emitters=1, p=[0.9, 0.8, 0.95], budget_swaps=3.8),
    "emitters beside distillation": replace(DISTILLING, emitters=1, t_distill=0.4),
    "slow swaps": replace(FOUR, t_swap=[3, 0.5]),
    "slow swaps and an age limit": replace(FOUR, t_swap=2, max_age=1, objective="rate"),
    "slow swaps that age pairs": replace(THREE, t_swap=2, coherence_time=150, max_age=6),
    "slow swaps beside distillation": replace(DISTILLING, t_swap=1.5, emitters=[2, 2, 1]),
    "dephasing": replace(THREE, dephasing_attempts=20, emitters=1),
    "dephasing at three rates": replace(THREE, dephasing_attempts=[30, 60, INF], max_age=5),
    "dephasing on four nodes": replace(FOUR, dephasing_attempts=25, emitters=1, max_age=2),
    "dephasing and time": replace(THREE, dephasing_attempts=50, t2=100, t_swap=1, emitters=1, max_age=7),
}


@pytest.mark.parametrize("case", CASES)
def test_the_optimum_is_that_of_brute_force_and_survives_a_file_and_a_simulation(case, tmp_path):
    problem = CASES[case]
    solution, best = (
        solve(problem, effort=Effort(work_limit=5)),
        least_time(problem, 3, 12 if case == "dephasing" else None),
    )
    assert (solution.status, time_of(solution)) == ("optimal", pytest.approx(best, rel=1e-6))
    solution.policy.save(tmp_path / "policy.json")
    policy = load_policy(tmp_path / "policy.json")
    assert time_of(evaluate(problem, policy)) == pytest.approx(best, rel=1e-6)
    run = simulate(problem, policy, runs=100 if solution.rate else 10_000, seed=1)
    assert abs(run.mean - (solution.rate or solution.expected_time)) < 4 * run.std_error
    assert counted_time(problem) <= best * SLACK


@pytest.mark.parametrize("p", [(0.3, 0.1), (1e-4, 3e-5)])
def test_one_emitter_makes_one_pair_after_the_other(p):
    problem = Problem(m=1, p=p, p_swap=0.5, f0=1, emitters=1, t_swap=7)
    assert solve(problem).expected_time == pytest.approx((1 / p[0] + 1 / p[1] + 7) / 0.5, rel=1e-9)


def test_counting_sees_shared_emitters_and_slow_swaps():
    many = Problem(m=1000, p=[0.01, 0.04], p_swap=0.5, f0=1, objective="rate", emitters=10)
    assert counted_time(many) == pytest.approx((1 / 0.01 + 1 / 0.04) / (10 * 0.5))
    one = Problem(m=1, p=[0.3, 0.1], p_swap=0.5, f0=1, emitters=1, t_swap=7)
    assert counted_time(one) == pytest.approx((1 / 0.3 + 1 / 0.1 + 7) / 0.5)


def test_attempts_cannot_harm_a_pair_that_is_delivered_at_once():
    solution = solve(Problem(m=2, p=1e-4, f0=0.9, ft=0.8, dephasing_attempts=100, emitters=1))
    assert (solution.status, solution.expected_time) == ("optimal", pytest.approx(1e4))
    assert not cutoffs(solve(Problem(m=200, p=1e-4, f0=0.9, ft=0.8, dephasing_attempts=100)).policy)


@pytest.mark.parametrize(
    ("node", "kept_xx", "kept_zz"),
    [
        ({"emitters": 1, "dephasing_attempts": 3}, math.exp(-1 / 3), 1),
        ({"coherence_time": 10, "t_swap": 5}, math.exp(-1 / 2), math.exp(-1 / 2)),
    ],
)
def test_the_best_fidelity_that_is_given_for_an_unreachable_target_is_true(node, kept_xx, kept_zz):
    best = (1 + (2 * kept_xx + kept_zz) * ((4 * 0.99 - 1) / 3) ** 2) / 4
    with pytest.raises(NoSolution) as refusal:
        solve(Problem(nodes=3, m=1, p=0.6, f0=0.99, ft=0.9, **node), effort=Effort(work_limit=0.1))
    assert best - 1e-6 <= float(re.search(r"at most ([0-9.]+[0-9])", str(refusal.value))[1]) < 0.9


def test_an_estimate_is_refined_where_steps_differ_in_their_harm():
    problem = replace(FOUR, emitters=1, dephasing_attempts=60, coherence_time=200, max_age=2)
    search = Search(Task(problem, Effort(work_limit=2), Requirements()), [DecayEstimate])
    search.run()
    assert search.incumbent.best_time == pytest.approx(least_time(problem, 3), rel=0.02)


def test_no_policy_is_given_that_keeps_a_limit_only_in_its_model():
    route = Problem(nodes=4, m=1, p=0.6, f0=0.99, ft=0.85, emitters=1, dephasing_attempts=15, coherence_time=60)
    with pytest.raises((NoSolution, LimitReached)):  # no pair passes 0.8996
        solve(replace(route, min_fidelity=0.905), effort=Effort(work_limit=1))


def harmed(seed):
    """A route that cannot distil, with a random mix of the nodes' limits. No pair outlives `max_age`."""
    rng, nodes = np.random.default_rng(seed), 4 if seed % 3 == 2 else 3
    goal = [{"ft": 0.9}, {"objective": "bb84"}, {"ft": 0.88, "objective": "rate"}, {"objective": "six-state"}]
    t2 = rng.choice([80, 300, INF], nodes)
    return Problem(
        m=1, p=rng.uniform(0.03, 0.5, nodes - 1), p_swap=rng.uniform(0.6, 1, nodes - 2), t2=t2,
        t1=t2 * rng.choice([1, INF]), f0=rng.uniform(0.985, 1, nodes - 1), max_age=9 if nodes == 3 else 2,
        emitters=1 if seed % 5 else None, dephasing_attempts=rng.choice([25, 70, INF], nodes),
        t_swap=rng.choice([0, 0, 1.7], nodes - 2), **goal[seed % 4],
    )  # fmt: skip


@pytest.mark.parametrize("seed", range(10))
def test_blocks_bracket_the_optimum_where_attempts_are_chosen(seed):
    problem = harmed(seed)
    best = least_time(problem, problem.nodes)
    for count in (1, 3, 12):
        grid = exposure_grid(problem, count, Rounding.UP)
        bound = ModelSeries(problem, Effort(), Requirements(), relaxation=True).solve(grid).time
        assert 0.3 * best * (count == 12) < bound <= best * SLACK
    if grid := exposure_grid(problem, 12, Rounding.DOWN):
        found = ModelSeries(problem, Effort(), Requirements()).solve(grid)
        simulator = table_policy(found.policy).simulator(problem)
        time, error = time_and_error(sample(simulator, 3000 if problem.objective == "time" else 100, seed))
        assert best <= found.time * SLACK
        assert best - 4 * error < time < found.time + 4 * error


def test_a_level_for_each_step_closes_the_gap_on_one_repeater():
    problem = Problem(m=1, p=[0.073, 0.075], f0=0.995, ft=0.9, t1=1148, t2=953, emitters=1, dephasing_attempts=71)
    grid = exposure_grid(problem, 100, Rounding.UP)
    bound = ModelSeries(problem, Effort(), Requirements(), relaxation=True).solve(grid).time
    assert bound == pytest.approx(least_time(problem, 2, 12), rel=1e-6)


HARD = {
    "a link": (Problem(m=2, p=0.4, f0=0.85, ft=0.88, protocol="dejmps", dephasing_attempts=40, max_age=4), 2),
    "a chain that distils": (
        replace(DISTILLING, protocol="dejmps", dephasing_attempts=300, emitters=1, t_swap=1, max_age=3),
        3,
    ),
    "six nodes": (Problem(nodes=6, m=1, p=0.5, p_swap=0.9, f0=1, emitters=1, t_swap=1), 5),
}


@pytest.mark.parametrize("case", HARD)
def test_no_worker_proves_more_than_is_true(case):
    problem, depth = HARD[case]
    best, bounds = least_time(problem, depth), []
    for worker in WORKERS:
        search = Search(Task(problem, Effort(work_limit=0.3), Requirements()), [worker])
        if search.workers:
            search.run()
            bounds.append(search.incumbent.lower_bound)
    assert (0.45 if problem.nodes == 6 else 0.8) * best < max(bounds) <= best * SLACK

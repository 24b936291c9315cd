from dataclasses import replace

import pytest
from hypothesis import given, settings

from mdp_lp import (
    CheckFailed,
    Effort,
    LimitReached,
    NoSolution,
    Problem,
    compare,
    evaluate,
    simulate,
    solve,
    value_iteration,
)
from mdp_lp.errors import NeverDelivers
from mdp_lp.link.model import LinkMdp
from mdp_lp.lp.generation import generate
from mdp_lp.lp.value import ValueForm
from mdp_lp.physics.ceiling import pumping_limit
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.rounding import Rounding
from mdp_lp.search.loop import Search
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers import Relaxation, Restriction
from tests.strategies import problems

EASY = Problem(m=3, p=0.5, f0=0.7, ft=0.8)


def rounded(problem, fidelities, rounding):
    try:
        return generate(LinkMdp.of(problem, FidelityLevels.of(problem, fidelities, rounding)), ValueForm).time
    except NeverDelivers:
        return float("inf")


@pytest.mark.parametrize(
    ("problem", "time"),
    [(EASY, 49.8375499781), (replace(EASY, m=4), 36.9758642203), (Problem(m=4, p=0.9, f0=0.9, ft=0.96), 17.45095315)],
)
def test_the_bounds_meet_at_values_from_a_separate_implementation(problem, time):
    solution = solve(problem)
    assert (solution.lower_bound, solution.expected_time, solution.upper_bound) == pytest.approx((time,) * 3, rel=1e-4)
    assert (solution.status, solution.rounding) == ("optimal", "down")


def test_the_hard_case_is_closed():
    solution = solve(Problem(m=4, p=0.5, f0=0.7, ft=0.85), effort=Effort(work_limit=60))
    assert 159.39 < solution.lower_bound <= solution.expected_time <= 159.41


@settings(max_examples=12)
@given(problems(memories=(2, 3, 4)))
def test_coarse_levels_enclose_the_exact_optimum_and_refining_never_loosens_them(problem):
    exact, step = solve(problem).expected_time, (problem.ft - problem.f0) / 12
    lower, upper = 0, float("inf")
    for stride in (12, 6, 3, 1):
        grid = [problem.f0 + k * step for k in range(0, 12, stride)]
        low, high = rounded(problem, grid, Rounding.UP), rounded(problem, grid, Rounding.DOWN)
        assert lower * (1 - 1e-9) <= low <= exact * (1 + 1e-9)
        assert exact * (1 - 1e-9) <= high <= upper * (1 + 1e-9)
        lower, upper = low, high


@settings(max_examples=10)
@given(problems(memories=(3, 4)))
def test_the_search_finds_the_exact_optimum_where_that_is_known(problem):
    search = Search(Task(problem, Effort(rel_gap=0), Requirements()), [Restriction, Relaxation])
    found = search.incumbent.result(search.run())
    assert (found.lower_bound, found.optimum.time) == pytest.approx((solve(problem).expected_time,) * 2, rel=1e-8)


def test_the_time_never_falls_as_the_target_crosses_the_pumping_limit():
    limit = pumping_limit(EASY, 0.7)
    solutions = [solve(replace(EASY, ft=limit + step)) for step in (-0.01, -1e-3, -1e-9, 0, 1e-9, 1e-3, 0.01)]
    times = [round(solution.expected_time, 6) for solution in solutions]
    assert times == sorted(times)
    assert [solution.rounding for solution in solutions[::3]] == ["exact", "down", "down"]


def test_a_target_just_under_the_pumping_limit_takes_the_same_path():
    solution = solve(replace(EASY, m=7, ft=pumping_limit(EASY, 0.7) - 1e-9))
    assert (solution.status, solution.rounding) == ("optimal", "down")


def test_a_coarse_policy_achieves_its_bound_on_true_fidelities():
    solution = solve(EASY, effort=Effort(bins=16))
    assert (solution.lower_bound, solution.upper_bound) == pytest.approx((38.0, 61.1), abs=0.05)
    run = simulate(EASY, solution.policy, runs=20_000)
    assert 49.83 - 4 * run.std_error < run.mean < solution.upper_bound


def test_bins_too_coarse_do_not_call_the_target_unreachable():
    with pytest.raises(LimitReached, match="`bins` 2 is too coarse"):
        solve(EASY, effort=Effort(bins=2))


def test_stopping_early_gives_a_valid_policy_that_is_marked():
    problem, lines = Problem(m=4, p=0.5, f0=0.8, ft=0.95), []
    solution = solve(problem, effort=Effort(max_actions=1e5, progress=lines.append))
    assert (solution.status, solution.stopped) == ("bounded", "size limit")
    assert 0 < solution.lower_bound < 340.4 < solution.upper_bound
    assert any("<= T <=" in line for line in lines)
    run = simulate(problem, solution.policy, runs=2000)
    assert run.mean < solution.upper_bound + 4 * run.std_error


def test_a_round_that_fails_a_check_leaves_the_checked_rounds_standing(monkeypatch):
    def only_rounded_down(mdp, *arguments):
        if mdp.levels.rounding is Rounding.UP:
            raise CheckFailed("residual")
        return generate(mdp, *arguments)

    monkeypatch.setattr("mdp_lp.search.model_series.generate", only_rounded_down)
    solution = solve(EASY)
    assert (solution.status, solution.stopped, solution.lower_bound) == ("bounded", "precision limit", 0)
    assert solution.upper_bound >= 49.8375


def test_other_commands_say_what_their_figure_means():
    iterated, policies = value_iteration(EASY), compare(EASY, effort=Effort(work_limit=1)).policies
    assert (iterated.meaning, iterated.expected_time) == ("upper bound", pytest.approx(49.83755, rel=1e-5))
    assert (policies["pumping"].status, policies["nested"].status) == ("never", "deadlock")


def test_nested_is_exact_on_true_fidelities_whatever_the_bins():
    problem = replace(EASY, m=4)
    nested = compare(problem, effort=Effort(bins=20, work_limit=0.5)).policies["nested"]
    assert (nested.status, nested.expected_time) == ("exact", evaluate(problem, "nested").expected_time)


def test_limits_and_budgets():
    problem = replace(EASY, m=4)
    free = solve(problem)
    for limits in ({"max_distill": 1}, {"budget_attempts": 0.97 * free.expected_attempts}):
        limited = solve(replace(problem, **limits))
        assert free.upper_bound < limited.lower_bound == pytest.approx(limited.upper_bound, rel=1e-4)
    choosy = solve(replace(problem, min_fidelity=free.delivered_fidelity + 0.002), effort=Effort(work_limit=1))
    assert free.upper_bound < choosy.lower_bound <= choosy.upper_bound
    with pytest.raises(NoSolution, match="even with fidelities rounded up"):
        solve(replace(problem, budget_distill=3))

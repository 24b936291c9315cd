import functools
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from mdp_lp import BadInput, NoSolution, Problem, evaluate, frontier, solve, value_iteration
from mdp_lp.api.iteration import cross_check
from mdp_lp.api.solution import optimum_of
from tests.lp.test_optimum import WAYS
from tests.oracles.labelled import least_time
from tests.strategies import problems

USE = {
    "budget_attempts": "expected_attempts",
    "budget_distill": "expected_distillations",
    "min_fidelity": "delivered_fidelity",
}


@functools.cache
def corners_of(problem, name):
    return frontier(problem, name).corners


def binding(problem, name, share=0.4):
    """A bound part of the way from what the free optimum uses to the tightest that can be met."""
    corners = corners_of(problem, name)
    return corners[-1][0] + share * (corners[0][0] - corners[-1][0])


@pytest.mark.parametrize(
    "limits",
    [
        {"max_distill": 1},
        {"max_generate": 1},
        {"budget_attempts": 11.5},
        {"budget_distill": 6.95},
        {"min_fidelity": 0.65},
        {"max_distill": 1, "max_generate": 3, "budget_attempts": 15, "min_fidelity": 0.647},
    ],
)
def test_the_brute_force_model_agrees(limits):
    options = {"m": 4, "p": 0.9, "f0": 0.6, "ft": 0.64} | limits
    expected = least_time(**options)
    for method, form in WAYS:
        if expected is None:
            with pytest.raises(NoSolution):
                solve(Problem(**options), method=method, form=form)
        else:
            assert solve(Problem(**options), method=method, form=form).expected_time == pytest.approx(
                expected, rel=1e-7
            )


@pytest.mark.parametrize(
    ("limits", "time"),
    [
        ({"budget_attempts": 17}, 18.4970154584),
        ({"budget_distill": 9.9}, 18.461422693),
        ({"min_fidelity": 0.725}, 22.3598453262),
        (
            {"m": 6, "p": 0.7, "f0": 0.9, "ft": 0.94, "max_distill": 2, "budget_distill": 3.9, "budget_attempts": 9},
            6.44404141543,
        ),
    ],
)
def test_values_from_a_separate_implementation(limits, time):
    assert solve(Problem(**limits)).expected_time == pytest.approx(time, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "p"), [*((name, 0.9) for name in USE), ("budget_attempts", 1e-6), ("min_fidelity", 1e-6)]
)
def test_a_binding_budget(name, p):
    free = Problem(p=p)
    bound = binding(free, name)
    problem, step = replace(free, **{name: bound}), 1e-4 * abs(bound - binding(free, name, 0))
    above, below = (solve(replace(free, **{name: bound + sign * step})).expected_time for sign in (1, -1))
    for method, form in WAYS:
        solution = solve(problem, method=method, form=form)
        assert solution.expected_time == pytest.approx((above + below) / 2, rel=1e-9)
        assert solution.shadow_prices[name] == pytest.approx((above - below) / (2 * step), rel=1e-3)
        evaluated = evaluate(problem, solution.policy)
        assert evaluated.expected_time == pytest.approx(solution.expected_time, rel=1e-9)
        assert getattr(evaluated, USE[name]) == pytest.approx(bound, rel=1e-9) == solution.used[name]
        assert np.count_nonzero(np.bincount(optimum_of(solution).policy.actions.state) > 1) == 1
        assert cross_check(optimum_of(solution))["agree"]


@settings(max_examples=8)
@given(problems(memories=(3, 4, 5), reach=0.8))
def test_generation_equals_the_full_lp_under_budgets(problem):
    for name in ("min_fidelity", "budget_attempts"):
        problem = replace(problem, **{name: binding(problem, name)})
    times = [solve(problem, method=method, form=form).expected_time for method, form in WAYS]
    assert times == pytest.approx([times[0]] * 4, rel=1e-7)


def test_the_factored_sweep_prices_budgets():
    problem = Problem(m=11, p=0.5, f0=0.6, ft=0.64, budget_attempts=25, min_fidelity=0.647)
    solution = solve(problem)
    assert optimum_of(solution).process.size.factored
    assert solution.used == pytest.approx(problem.budgets)
    assert cross_check(optimum_of(solution))["agree"]


def test_a_budget_that_does_not_bind_is_free():
    assert solve(Problem(budget_attempts=100)).shadow_prices == {"budget_attempts": 0}
    assert solve(Problem(f0=0.8, budget_distill=0)).shadow_prices == {"budget_distill": 0}


@pytest.mark.parametrize(("method", "form"), WAYS)
@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ({"budget_attempts": 15}, ["`budget_attempts` 15."]),
        ({"budget_distill": 1, "p": 1e-6}, ["`budget_distill` 1."]),
        (
            {"budget_distill": 100, "budget_attempts": 16, "min_fidelity": 0.725},
            ["`min_fidelity` 0.725 together with `budget_attempts` 16."],
        ),
    ],
)
def test_a_conflict_is_named_with_the_tightest_value(limits, named, method, form):
    with pytest.raises(NoSolution) as caught:
        solve(Problem(**limits), method=method, form=form)
    assert all(words in str(caught.value) for words in named)
    name, value = re.search(r"can be met is `(\S+)` (\S+)\.$", str(caught.value)).groups()
    assert solve(Problem(**limits | {name: float(value)})).used[name] == pytest.approx(float(value), rel=1e-6)
    with pytest.raises(NoSolution):
        solve(Problem(**limits | {name: float(value) * (1 + (2e-6 if name == "min_fidelity" else -2e-6))}))


def test_limits_that_play_no_part_in_a_conflict_are_not_blamed():
    with pytest.raises(NoSolution, match=r"meets `min_fidelity` 0\.9\. The proof.* With the other limits as they are"):
        solve(Problem(budget_attempts=17, min_fidelity=0.9, max_generate=1))


@pytest.mark.parametrize(("method", "form"), WAYS)
@pytest.mark.parametrize(
    ("problem", "name"),
    [
        (Problem(m=3, p=1e-6, max_distill=1, t_distill=50), "min_fidelity"),
        (Problem(m=5, p=0.01, f0=0.75, ft=0.79, max_distill=1), "budget_attempts"),
    ],
)
def test_the_very_tightest_bound_can_be_met(problem, name, method, form):
    bound, time = corners_of(problem, name)[0]
    assert solve(replace(problem, **{name: bound}), method=method, form=form).expected_time == pytest.approx(
        time, rel=1e-3
    )


def test_value_iteration_explains_that_it_takes_no_budget():
    with pytest.raises(BadInput, match="cannot take `budget_distill`"):
        value_iteration(Problem(budget_distill=10))


@pytest.mark.parametrize(("name", "m"), [("budget_attempts", 4), ("budget_distill", 5), ("min_fidelity", 4)])
def test_the_frontier_is_the_lp_at_every_bound(name, m):
    problem = Problem(m=m, max_generate=m - 1)
    table = frontier(problem, name).table
    assert len(table) > 1
    assert table["expected_time"].iloc[-1] == pytest.approx(solve(problem).expected_time, rel=1e-9)
    for left, right in list(zip(table.itertuples(), table.iloc[1:].itertuples(), strict=False))[:: 1 + len(table) // 6]:
        middle = solve(replace(problem, **{name: (left.bound + right.bound) / 2}))
        assert middle.expected_time == pytest.approx((left.expected_time + right.expected_time) / 2, rel=1e-8)
        assert middle.shadow_prices[name] == pytest.approx(left.shadow_price, rel=1e-4)

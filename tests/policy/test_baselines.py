import pytest
from hypothesis import given

from mdp_lp import Action, BadInput, Problem, compare, evaluate, solve, value_iteration
from mdp_lp.policy.link_baselines import LinkBaseline, greedy, nested, pumping
from tests.strategies import problems


def test_the_rules():
    assert pumping((0.7, 0.68, 0.6, 0.6, 0.6, 0.6, 0.6), 0.6) == [(0, 2), (1, 3), (4, 5)]
    assert nested((0.7, 0.7, 0.7, 0.65, 0.6, 0.6)) == [(0, 1), (4, 5)]
    assert greedy((0.75, 0.7, 0.69, 0.6)) == [(1, 2), (0, 3)]
    assert greedy((0.7, 0.65, 0.6)) == [(0, 1)]
    assert greedy((0.75, 0.7, 0.69, 0.6), [0.7]) == [(0, 1), (2, 3)]
    capped = LinkBaseline.of("greedy", Problem(m=7, max_distill=1, max_generate=2))
    assert capped.choices((0.7, 0.65, 0.64, 0.5)) == [(1.0, Action([(1, 2)], 2))]


def test_values_from_a_separate_implementation():
    times = {name: policy.expected_time for name, policy in compare(Problem()).policies.items()}
    assert [times[name] for name in ("pumping", "nested", "greedy")] == pytest.approx(
        [64.7467694863, 46.4782584112, 24.2282558459], rel=1e-10
    )


@given(problems())
def test_no_baseline_beats_the_optimum(problem):
    policies = compare(problem).policies
    best = policies["optimal"].expected_time
    assert all(
        policy.expected_time >= best * (1 - 1e-10) for policy in policies.values() if policy.status != "deadlock"
    )
    assert policies["banded"].status == "exact"


@given(problems(memories=(2,)))
def test_with_two_memories_pumping_is_optimal(problem):
    assert evaluate(problem, "pumping").expected_time == pytest.approx(solve(problem).expected_time, rel=1e-10)


@given(problems())
def test_banded_runs_from_greedy_to_nested(problem):
    assert evaluate(problem, "banded", bands=[]).expected_time == evaluate(problem, "greedy").expected_time
    assert (
        evaluate(problem, "banded", bands=solve(problem).levels).expected_time
        == evaluate(problem, "nested").expected_time
    )


@pytest.mark.parametrize("p", [1, 0.5, 1e-10])
def test_a_deadlock_shows_its_state(p):
    stuck = evaluate(Problem(m=2, p=p, f0=0.75, ft=0.79), "nested")
    assert (stuck.status, stuck.expected_time, stuck.waiting_time) == ("deadlock", None, None)
    assert stuck.stuck_in == pytest.approx((0.788461538, 0.75))


def test_both_ratios():
    row = compare(Problem(clock="paper")).table.loc["nested"]
    assert row["paper_advantage"] == pytest.approx(44.4782584112 / 16.4527697064 - 1)
    assert row["time_saved"] == pytest.approx(1 - 18.4527697064 / 46.4782584112)


def test_a_baseline_that_breaks_a_budget_is_marked():
    policies = compare(Problem(budget_attempts=17, budget_distill=1000)).policies
    assert (policies["optimal"].breaks, policies["greedy"].breaks) == ((), ("budget_attempts",))


def test_a_users_function_is_evaluated():
    problem = Problem()
    policy = solve(problem).policy
    assert evaluate(problem, lambda pairs, empty: policy.choices(pairs)[0][1]).expected_time == pytest.approx(
        18.4527697064
    )
    assert evaluate(problem, lambda pairs, empty: Action(generate=empty)).stuck_in == (0.648,) * 4


@pytest.mark.parametrize("action", [Action(generate=9), Action(distil=[(0, 0)]), Action(use=[0]), None])
def test_a_users_impossible_action_is_refused(action):
    with pytest.raises(BadInput, match="the policy returned"):
        evaluate(Problem(), lambda pairs, empty: action if len(pairs) > 1 else Action(generate=empty))


@pytest.mark.parametrize("tol", [1, 1e-2, 1e-6])
@pytest.mark.parametrize("p", [0.9, 1e-7])
def test_value_iterations_error_bound_is_true(p, tol):
    iterated, exact = value_iteration(Problem(p=p), tol=tol), solve(Problem(p=p)).expected_time
    assert -1e-13 * exact <= exact - iterated.expected_time <= iterated.error_bound
    assert iterated.sweeps < 2000

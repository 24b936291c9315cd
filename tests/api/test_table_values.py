"""`solve_table` with a start, goals and a discount, against every policy of small processes."""

import numpy as np
import pytest

from mdp_lp import BadInput, NoSolution, solve_table
from tests.oracles.policies import best_rate, least_mixture, policies, totals

STATES = 4
SEEDS = range(16)
WAYS = [{}, {"method": "full"}, {"method": "generate", "form": "occupancy"}, {"form": "value", "method": "full"}]


def process(seed, ending=0.4):
    """Sparse enough that states are often out of reach, absorbing or without an action."""
    rng = np.random.default_rng(seed)
    state = rng.choice(STATES, size=8)
    chances = rng.integers(1, 5, (8, STATES + 1)) * (rng.random((8, STATES + 1)) < [0.25] * STATES + [ending])
    empty = np.flatnonzero(chances.sum(axis=1) == 0)
    chances[empty, state[empty]] = 1
    return rng, state, (chances / chances.sum(axis=1, keepdims=True))[:, :STATES], rng.integers(1, 5, 8).astype(float)


def from_state(first, state, transitions):
    """The same process, numbered so that `first` is state 0."""
    return (state - first) % STATES, np.roll(transitions, -first, axis=1)


def best_totals(state, transitions, cost):
    found = (totals(*from_state(first, state, transitions), cost[:, None]) for first in range(STATES))
    return np.array([min((point[0] for point in points), default=np.nan) for points in found])


def some_start(rng, seed):
    chances = np.eye(STATES)[rng.integers(STATES)]
    if seed % 2:
        chances = 0.25 * chances + 0.75 * np.eye(STATES)[rng.integers(STATES)]
    return (chances if seed % 2 else int(chances.argmax())), chances


def solved_or_refused(chances, expected, **given):
    if np.isnan(expected[chances > 0]).any():
        with pytest.raises(NoSolution) as refusal:
            solve_table(**given)
        assert "target" not in str(refusal.value) and "`m`" not in str(refusal.value)
        return None
    solution = solve_table(**given)
    assert solution.values == pytest.approx(expected, abs=1e-8, nan_ok=True)
    figures = [each for each in (solution.expected_time, solution.rate, solution.expected_reward) if each is not None]
    assert figures == pytest.approx([chances @ np.nan_to_num(expected)], abs=1e-8)
    return solution


def total_of(solution, state, transitions, cost):
    """The total of the returned policy from each state."""
    choose = (state == np.arange(STATES)[:, None]) * solution.policy
    return np.linalg.solve(np.eye(STATES) - choose @ transitions, choose @ cost)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_state_has_its_least_time_to_a_goal(seed):
    rng, state, transitions, time = process(seed, ending=0.15)
    (start, chances), goal = some_start(rng, seed), int(rng.integers(STATES))
    ending = transitions * (np.arange(STATES) != goal) * (state != goal)[:, None]
    expected = best_totals(state, ending, time)
    expected[goal] = 0
    given = {"state": state, "transitions": transitions, "time": time, "start": start, "goal": goal}
    if solution := solved_or_refused(chances, expected, **given, **WAYS[seed // 2 % 4]):
        assert total_of(solution, state, ending, time) == pytest.approx(np.nan_to_num(expected))


@pytest.mark.parametrize("seed", SEEDS)
def test_every_state_has_its_greatest_discounted_reward(seed):
    rng, state, transitions, time = process(seed)
    (start, chances), rewards = some_start(rng, seed), rng.integers(-4, 5, 8).astype(float)
    discounted = transitions * 0.9 ** time[:, None]
    expected = -best_totals(state, discounted, -rewards)
    given = {"state": state, "transitions": transitions, "time": time, "start": start, "rewards": rewards}
    if solution := solved_or_refused(chances, expected, **given, discount=0.9, **WAYS[seed // 2 % 4]):
        assert total_of(solution, state, discounted, rewards) == pytest.approx(np.nan_to_num(expected), abs=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_state_has_its_best_rate(seed):
    rng, state, transitions, time = process(seed, ending=0.1)
    (start, chances), rewards = some_start(rng, seed), rng.integers(-2, 6, 8).astype(float)
    restarting = transitions + np.outer((1 - transitions.sum(axis=1)).round(12), chances)
    restarting /= restarting.sum(axis=1, keepdims=True)
    rates = [best_rate(*from_state(first, state, restarting), time, rewards) for first in range(STATES)]
    expected = np.array(rates, dtype=float)
    given = {"state": state, "transitions": transitions, "time": time, "start": start, "rewards": rewards}
    if solution := solved_or_refused(chances, expected, **given, **WAYS[seed // 2 % 4]):
        taken = solution.policy > 0
        for first in np.flatnonzero(~np.isnan(expected)):
            attained = best_rate(*from_state(first, state[taken], restarting[taken]), time[taken], rewards[taken])
            assert attained == pytest.approx(expected[first], abs=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_budgets_hold_with_a_start_and_a_discount(seed):
    rng, state, transitions, time = process(seed)
    state[:STATES] = range(STATES)
    (start, chances), fuel = some_start(rng, seed), rng.integers(0, 6, 8).astype(float)
    rewards = rng.integers(-4, 5, 8).astype(float) if seed % 3 else None
    sign, cost = (1, time) if rewards is None else (-1, -rewards)
    amounts = np.column_stack([cost, fuel])
    points = [
        chances @ np.linalg.solve(np.eye(STATES) - 0.8 * matrix, amounts[list(rows)])
        for rows, matrix in policies(state, transitions)
    ]
    bound = 0.01 + 0.6 * min(points, key=tuple)[1] + 0.4 * min(point[1] for point in points)
    solution = solve_table(
        state=state,
        transitions=transitions,
        **({"time": time} if rewards is None else {"rewards": rewards}),
        start=start,
        discount=0.8,
        quantities={"fuel": fuel},
        budgets={"fuel": bound},
        **WAYS[seed // 2 % 4],
    )
    least = least_mixture(points, [bound])
    figure = solution.expected_time if rewards is None else solution.expected_reward
    assert (figure, chances @ solution.values) == pytest.approx((sign * least, sign * least), abs=1e-7)
    assert sign * solution.values == pytest.approx(total_of(solution, state, 0.8 * transitions, cost), abs=1e-7)
    slope = (least_mixture(points, [bound + 1e-5]) - least) / 1e-5
    assert solution.shadow_prices["fuel"] == pytest.approx(sign * slope, rel=1e-3, abs=1e-4)
    charged = best_totals(state, 0.8 * transitions, cost + solution.certificate.multipliers["fuel"] * fuel)
    assert sign * solution.certificate.values == pytest.approx(charged, abs=1e-7)


@pytest.mark.parametrize("way", WAYS)
def test_a_budget_on_a_rate_works_with_a_start_and_a_goal(way):
    # State 1 works slowly or fast, and reaches the goal 2. State 0 leads to it, and state 3 earns alone.
    solution = solve_table(
        state=[0, 1, 1, 3],
        transitions=np.eye(4)[[1, 2, 2, 3]],
        time=[5, 2, 1, 1],
        rewards=[0, 1, 1, 7],
        quantities={"heat": [0, 0, 1, 0]},
        budgets={"heat": 0.5},
        start=1,
        goal=2,
        **way,
    )
    assert (solution.rate, solution.shadow_prices["heat"]) == pytest.approx((0.75, 0.5))
    assert solution.values == pytest.approx([0.75, 0.75, 0.75, 7])
    biases = solution.certificate.values
    assert biases[0] - biases[1] == pytest.approx(-5 * (0.75 - 0.5 * 0.5))  # five units of the charged rate


@pytest.mark.parametrize("way", WAYS)
def test_a_discount_of_one_gives_the_total_reward_until_the_goal(way):
    given = {"state": [0, 0, 1, 1], "transitions": [[0, 1, 0], [0, 0, 1], [0.5, 0, 0.5], [0, 1, 0]], "goal": 2}
    solution = solve_table(**given, rewards=[-1, 3, 5, 0], discount=1, **way)
    assert solution.values == pytest.approx([8, 9, 0])
    with pytest.raises(BadInput, match="no limit"):
        solve_table(**given, rewards=[-1, 3, 5, 1], discount=1, **way)


@pytest.mark.parametrize("way", WAYS)
def test_a_loop_that_earns_for_ever_spoils_only_the_states_that_reach_it(way):
    transitions = [[0, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0]]
    given = {"state": [0, 1, 2, 2, 3], "transitions": transitions, "rewards": [2, 1, 1, 0, 3], "discount": 1} | way
    assert solve_table(**given).values == pytest.approx([2, np.nan, np.nan, 5], nan_ok=True)
    with pytest.raises(BadInput, match="no limit"):
        solve_table(**given, start=1)


def test_a_run_that_starts_in_a_goal_takes_no_time():
    solution = solve_table(transitions=[[1, 0], [0.25, 0.75]], goal=0)
    assert (solution.expected_time, *solution.values) == pytest.approx((0, 0, 4))


def test_a_discount_of_zero_counts_the_first_reward_alone():
    solution = solve_table(transitions=[np.eye(2), np.eye(2)[::-1]], rewards=[[1, 2], [-3, -4]], discount=0)
    assert solution.values == pytest.approx([2, -3])

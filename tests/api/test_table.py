"""Anyone's process, through `solve_table`."""

import numpy as np
import pytest
from scipy import sparse

from mdp_lp import BadInput, NoSolution, solve_table
from tests.oracles.policies import best_rate, least_mixture, totals


def process(seed, instant=0.3, ending=0.5):
    """Five states, of which some have no action, and some actions take no time."""
    rng = np.random.default_rng(seed)
    state = np.append([0, 0], rng.choice(5, size=8, p=[0.1, 0.3, 0.3, 0.25, 0.05]))
    chances = rng.integers(1, 5, (10, 6)) * (rng.random((10, 6)) < [0.3] * 5 + [ending])
    chances[chances.sum(axis=1) == 0, 0] = 1
    transitions = (chances / chances.sum(axis=1, keepdims=True))[:, :5]
    return rng, state, transitions, rng.integers(1, 9, 10) * (rng.random(10) >= instant).astype(float)


@pytest.mark.parametrize("seed", range(60))
def test_it_equals_the_best_of_all_policies(seed):
    rng, state, transitions, time = process(seed, ending=0.5)
    fuel = rng.integers(0, 6, len(state)).astype(float)
    points = list(totals(state, transitions, np.column_stack([time, fuel])))
    fastest = min(points, key=tuple, default=[0, 1])
    budgets = {"fuel": fastest[1] * rng.uniform(0.6, 1)} if seed % 2 else {}
    expected = least_mixture(points, [budgets.get("fuel", 1e9)])
    given = {"state": state, "transitions": transitions, "time": time, "quantities": {"fuel": fuel}, "budgets": budgets}
    given |= {"transitions": sparse.coo_matrix(transitions)} if seed % 3 == 0 else {}
    given |= [{}, {"method": "full"}, {"form": "occupancy"}, {"form": "value", "method": "full"}][seed // 2 % 4]
    if expected is None:
        with pytest.raises(NoSolution):
            solve_table(**given)
        return
    solution = solve_table(**given)
    assert solution.expected_time == pytest.approx(expected, rel=1e-8, abs=1e-9)
    leaving = np.bincount(state, solution.occupancy, 5) - solution.occupancy @ transitions
    assert leaving == pytest.approx([1, 0, 0, 0, 0], abs=1e-8)
    assert solution.used["fuel"] == pytest.approx(solution.occupancy @ fuel)
    assert solution.certificate.residual < 1e-8
    if budgets:
        slope = (least_mixture(points, [budgets["fuel"] + 1e-5]) - expected) / 1e-5
        assert budgets["fuel"] == 0 or solution.shadow_prices["fuel"] == pytest.approx(slope, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("seed", range(60))
def test_the_long_run_rate_equals_the_best_of_all_policies(seed):
    rng, state, transitions, time = process(seed, instant=0, ending=0.1)
    rewards = rng.integers(0, 6, len(state)).astype(float)
    expected = best_rate(state, transitions, time, rewards)
    given = {"state": state, "transitions": transitions, "time": time, "rewards": rewards}
    given["form"] = ["value", "occupancy"][seed % 2]
    if expected is None:
        with pytest.raises(NoSolution):
            solve_table(**given)
    else:
        solution = solve_table(**given)
        assert (solution.rate, solution.occupancy.sum()) == pytest.approx((expected, 1), abs=1e-8)


def test_a_run_that_may_fall_into_either_of_two_periodic_classes_earns_their_mean():
    transitions = [[0, 0.25, 0, 0.75, 0], [0, 0, 1, 0, 0], [0, 1, 0, 0, 0], [0, 0, 0, 0, 1], [0, 0, 0, 1, 0]]
    solution = solve_table(state=range(5), transitions=transitions, time=[1, 1, 3, 1, 1], rewards=[0, 8, 0, 1, 0])
    assert solution.rate == pytest.approx(0.25 * 2 + 0.75 * 0.5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"state": [0, 2]}, "`state`"),
        ({"state": [0, 0.5]}, "`state`"),
        ({"state": [0]}, "`"),
        ({"transitions": [[0.7, 0.7], [0, 0]]}, "`transitions`"),
        ({"transitions": [[-0.1, 0.7], [0, 0]]}, "`transitions`"),
        ({"transitions": [[np.nan, 0], [0, 0]]}, "`transitions`"),
        ({"transitions": [0.5, 0.5]}, "`transitions`"),
        ({"time": [1, -1]}, "`time`"),
        ({"time": [1, "soon"]}, "`time`"),
        ({"quantities": {"fuel": [1]}}, "fuel"),
        ({"budgets": {"fuel": 3}}, "fuel"),
    ],
)
def test_bad_arrays_are_named(change, words):
    with pytest.raises(BadInput, match=words):
        solve_table(**{"state": [0, 1], "transitions": [[0, 0.5], [0, 0]], "time": [1, 1]} | change)

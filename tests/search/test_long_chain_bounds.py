"""The bounds for long chains, each run alone on short ones whose optimum is known."""

import numpy as np
import pytest

from mdp_lp import Effort, Problem, solve
from mdp_lp.chain.counting import least_time
from mdp_lp.search.loop import Search
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers import ShorterChain
from tests.oracles.network import optimum

SLACK = 1 + 1e-7
GOALS = ({"ft": 0.85}, {"ft": 0.85, "objective": "rate"}, {"objective": "bb84"})


def window_bounds(problem):
    """The bound after each window, from two segments on."""
    task = Task(problem, Effort(work_limit=50), Requirements())
    worker, bounds = ShorterChain(task, Search(task, []).incumbent), []
    while len(bounds) + 2 <= problem.nodes - 1 and not worker.stopped:
        worker.work()
        bounds.append(worker.incumbent.lower_bound)
    return bounds


def achieved(problem):
    """The time of the best policy that the search proves."""
    solution = solve(problem, effort=Effort(work_limit=2, rel_gap=1e-3))
    return 1 / solution.lower_bound if solution.rate else solution.upper_bound


def brute_force(problem, depth):
    figure = optimum(problem.to_dict(), depth)
    return figure if problem.objective == "time" else 1 / figure


@pytest.mark.parametrize("seed", range(6))
def test_on_random_routes_the_bounds_are_below_the_optimum_and_worth_having(seed):
    rng = np.random.default_rng(seed)
    problem = Problem(
        m=1, p=rng.uniform(0.05, 0.6, 4), p_swap=rng.uniform(0.5, 1, 3), f0=rng.uniform(0.98, 1, 4),
        distance_km=rng.uniform(10, 20, 4), repeat_attempts=seed > 3, max_age=[None, 2][seed % 2], **GOALS[seed % 3],
    )  # fmt: skip
    best, bounds = achieved(problem), window_bounds(problem)
    assert (0.6 if problem.max_age else 0.9) * best < bounds[-1] <= best * SLACK
    assert 0.3 * best < bounds[1]
    assert 0.2 * best * (problem.max_age is None) < least_time(problem) <= best


@pytest.mark.parametrize("objective", ["time", "rate"])
@pytest.mark.parametrize(
    ("p", "p_swap"), [([1, 0.1, 0.1, 0.1, 1], [1, 0.5, 0.5, 1]), ([0.1, 0.1, 0.1, 1], [0.5, 0.5, 1])]
)
def test_a_swap_out_of_the_window_frees_a_memory_in_it(objective, p, p_swap):
    problem = Problem(m=1, p=p, p_swap=p_swap, f0=1, objective=objective)
    best = achieved(problem)
    assert 0.97 * best < window_bounds(problem)[1] <= best * SLACK


@pytest.mark.parametrize("objective", ["time", "rate"])
def test_with_distillation_the_bounds_are_below_the_optimum(objective):
    problem = Problem(
        m=[1, 2, 1], p=[0.3, 0.9, 0.6], p_swap=[0.7, 0.9], f0=[1, 0.85, 1], ft=0.86, t_distill=0.3, objective=objective
    )
    best = brute_force(problem, 4)
    assert 0.6 * best < max(window_bounds(problem)) <= best
    assert 0.3 * best < least_time(problem) <= best

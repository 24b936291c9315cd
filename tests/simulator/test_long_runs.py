"""A simulated figure is what the policy achieves, however slowly a run settles and wherever it is cut off."""

import math

import numpy as np
import pytest

from mdp_lp import Action, Effort, Problem, evaluate, simulate, solve
from mdp_lp.errors import LimitReached
from mdp_lp.policy.rule import FunctionRule
from mdp_lp.simulator.sampling import sample, started
from mdp_lp.watch import metered


def test_rare_stale_pairs_that_block_a_chain_for_long_are_counted():
    p, life, oldest = 0.2, 250, 6000
    problem = Problem(
        nodes=3, m=1, p=p, f0=0.99, ft=0.9, coherence_time=life, swaps_only=True, max_age=oldest, objective="rate"
    )
    apart = np.arange(400)  # the steps between the two raw pairs
    chance = p / (2 - p) * (1 - p) ** apart * np.where(apart, 2, 1)
    is_good = 0.25 + 0.75 * (2.96 / 3) ** 2 * np.exp(-apart / life) >= 0.9
    rate = chance @ is_good / ((3 - 2 * p) / (p * (2 - p)) + chance @ (~is_good * (oldest - apart)))
    run = simulate(problem, "swap_asap", runs=4000, seed=2)
    assert abs(run.mean - rate) < 4 * run.std_error < 0.15 * rate


@pytest.mark.parametrize("seed", range(4))
def test_a_nearly_periodic_run_has_no_bias_from_its_end(seed):
    problem = Problem(m=3, p=1, f0=0.96, ft=0.97, t_distill=4.3, objective="rate")
    run = simulate(problem, "greedy", runs=3000, seed=seed)
    assert abs(run.mean - evaluate(problem, "greedy").rate) < 4 * run.std_error


@pytest.mark.parametrize(("nodes", "life", "oldest"), [(4, 25, 5), (3, 12, 3)])
def test_on_an_exact_grid_a_stale_pair_is_read_as_stale(nodes, life, oldest):
    problem = Problem(nodes=nodes, m=1, p=0.5, f0=0.99, ft=0.9, coherence_time=life, swaps_only=True, max_age=oldest)
    solution = solve(problem)
    run = simulate(problem, solution.policy, runs=20_000)
    assert solution.status == "optimal" and abs(run.mean - solution.expected_time) < 4 * run.std_error


def test_a_run_that_never_ends_is_not_left_out_of_a_mean():
    def rule(pairs, empty):
        """Three pairs at once are rare, and then it never distils again."""
        if len(pairs) == 2:
            return Action(distil=[(0, 1)])
        return Action(generate=empty) if empty else Action(drop=[3], generate=1)

    problem = Problem(m=4, p=0.02, f0=0.8, ft=0.83)
    simulator = FunctionRule(problem, rule).simulator(problem)
    runs = started(simulator, 0)
    runs.begin(10**6)
    with metered(math.inf) as meter:  # until well into the first such run
        while runs.run.events - runs.run.last_delivery < 1e5:
            runs.advance()
    assert runs.run.ended > 20
    with pytest.raises(LimitReached, match="delivered nothing"), metered(meter.spent):
        sample(simulator, 10**6, 0)


def test_a_confirmed_estimate_says_to_what_tolerance(cli):
    options = "--m 2 --p 0.5 --f0 0.8 --ft 0.86 --protocol dejmps --t2 400 --budget-attempts 100 --work-limit 1"
    found = solve(
        Problem(m=2, p=0.5, f0=0.8, ft=0.86, protocol="dejmps", t2=400, budget_attempts=100),
        effort=Effort(work_limit=1),
    )
    tolerance = f"to {300 * found.simulation.std_error / found.simulation.mean:.2g}%"
    assert f"confirmed by simulation {tolerance}" in repr(found)
    assert f"simulation confirms {tolerance}" in " ".join(cli(f"lp {options}").out.split())

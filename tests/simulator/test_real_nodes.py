"""Swaps that take time, few emitters and attempts that dephase, against figures that are worked out here."""

import math

import pytest

from mdp_lp import Action, Problem, simulate
from mdp_lp.policy.catalogue import baseline
from mdp_lp.simulator.sampling import history


def eager(seen):
    return Action(swap=[(0, 1)]) if seen.swapping else Action(generate=seen.free)


@pytest.mark.parametrize("policy", ["swap_asap", eager])
def test_each_swap_adds_its_time(policy):
    p, q = 0.2, 0.5
    run = simulate(Problem(nodes=3, m=1, p=p, p_swap=q, f0=1, ft=0.9, t_swap=2.5), policy, runs=20_000)
    assert abs(run.mean - (2 / p - 1 / (1 - (1 - p) ** 2) + 2.5) / q) < 4 * run.std_error


def test_the_slowest_swap_counts_and_its_output_ages_before_it_is_delivered():
    problem = Problem(nodes=4, m=1, p=1, f0=1, ft=0.9, t_swap=[2, 3], coherence_time=100)
    run = simulate(problem, "swap_asap", runs=10)
    assert (run.mean, run.delivered_fidelity) == pytest.approx((4, 0.25 + 0.75 * math.exp(-3 / 100)))
    steps = history(baseline(problem, "swap_asap").simulator(problem), 0)
    assert [(step.start, step.end, step.swapping) for step in steps] == [(0, 1, False), (1, 4, True)]
    assert steps[-1].after[0].fidelity == pytest.approx(run.delivered_fidelity)

"""Protocols on chains with many memories."""

from dataclasses import replace

import numpy as np

from mdp_lp import Problem, simulate
from mdp_lp.api.policy import Policy
from mdp_lp.policy import protocol as protocols
from mdp_lp.policy.protocol import ChainProtocol, Cutoffs, Stage
from mdp_lp.policy.protocol_policy import ProtocolPolicy
from mdp_lp.simulator.trials import trial
from mdp_lp.watch import metered

HALVES = (Stage(0, 2), Stage(2, 4))


def rate(problem, protocol):
    return trial(ProtocolPolicy(problem, protocol).simulator(problem), 0, 0.05).rate


def test_the_largest_chain_delivers_a_pair_for_each_memory_in_each_step():
    problem = Problem(nodes=33, m=1000, p=1, f0=1, ft=0.9, objective="rate")
    with metered(np.inf) as meter:
        run = trial(ProtocolPolicy(problem, ChainProtocol(baseline="swap_asap")).simulator(problem), 0, 0.15)
    assert run.deliveries >= max(1000 * (run.elapsed - 1), 2000) and meter.spent < 0.05 * run.elapsed


def test_a_repeater_with_many_memories_has_the_rate_of_its_queue():
    m, p, q = 12, 0.1, 0.5
    # The state is how many more pairs wait on the left than on the right.
    arrivals = [np.polynomial.polynomial.polypow([1 - p, p], free) for free in range(m + 1)]
    moves, swaps = np.zeros((2 * m + 1, 2 * m + 1)), np.zeros(2 * m + 1)
    for lead in range(-m, m + 1):
        left, right = max(lead, 0), max(-lead, 0)
        for (a, b), chance in np.ndenumerate(np.outer(arrivals[m - left], arrivals[m - right])):
            moves[m + lead, m + lead + a - b] += chance
            swaps[m + lead] += chance * min(left + a, right + b)
    run = simulate(Problem(nodes=3, m=m, p=p, p_swap=q, f0=1, ft=0.9, objective="rate"), "swap_asap", runs=400)
    assert abs(run.mean - q * np.linalg.matrix_power(moves, 4096)[m] @ swaps) < 4 * run.std_error


def test_weighing_only_the_freshest_pairs_loses_nothing_when_swaps_are_nested(monkeypatch):
    problem = Problem(nodes=5, m=12, p=0.1, f0=0.99, ft=0.9, coherence_time=300)
    protocol, rng = ChainProtocol((*HALVES, Stage(0, 1, 2, True)), Cutoffs(), stock=4), np.random.default_rng(0)
    places = [(0, 1), (1, 2), (2, 3), (3, 4), (0, 2), (2, 4)] * 5
    states = [[(*place, rng.uniform(0.93, 0.98)) for place in places if rng.random() < 0.7] for _ in range(10)]

    def actions():
        policy = Policy(ProtocolPolicy(problem, protocol))
        return [policy.choices(pairs, swapping=swapping)[0][1] for pairs in states for swapping in (False, True)]

    quick = actions()
    monkeypatch.setattr(protocols, "FEW_TO_WEIGH", 12)
    assert quick == actions() and all(any(getattr(each, part) for each in quick) for part in ("swap", "distil", "drop"))


def test_slow_distillations_are_saved_up_until_a_batch_is_ready_or_the_memories_are_full():
    problem = Problem(nodes=3, m=40, p=0.02, f0=0.9, ft=0.82, t_distill=5, objective="rate")
    eager = ChainProtocol((Stage(0, 1, 1), Stage(1, 2, 1)))
    patient = replace(eager, batching=2)

    def distilled(raw_left, raw_right, finished=0):
        pairs = [(0, 1, 0.9)] * raw_left + [(1, 2, 0.9)] * raw_right + [(0, 1, 0.926)] * finished
        return len(Policy(ProtocolPolicy(problem, patient)).choices(pairs)[0][1].distil)

    assert [distilled(7, 7), distilled(8, 3), distilled(2, 0, 37), distilled(2, 0, 38)] == [0, 5, 0, 1]
    assert "its batch (4 on 0-1, 1-2)" in ProtocolPolicy(problem, patient).in_words()
    assert rate(problem, patient) > 1.3 * rate(problem, eager)

"""The simulator under signalling, against closed forms; and what a node may know."""

import itertools
import math

import numpy as np
import pytest

from mdp_lp import Problem, evaluate, simulate
from mdp_lp.errors import CheckFailed
from mdp_lp.physics.route import route_of
from mdp_lp.policy.catalogue import baseline
from mdp_lp.simulator.local.layout import DISTILLING
from mdp_lp.simulator.local.trace import watched_steps
from mdp_lp.simulator.sampling import sample, started
from tests.local.protocols import random_policy

PERFECT = {"m": 1, "f0": 1, "ft": 0.9, "signalling": True}


def agrees(run, expected):
    return abs(run.mean - expected) <= 4 * run.std_error + 1e-9 and run.std_error < 0.01 * expected


def both(first, second):
    """The mean of the longer of two geometric waits."""
    return 1 / first + 1 / second - 1 / (first + second - first * second)


@pytest.mark.parametrize(
    ("nodes", "p", "p_swap", "exact"),
    [(3, 0.3, 0.5, 11.4117647), (5, 0.3, 0.5, 41.2479443), (5, 0.9, 0.5, 18.9805348), (7, 0.5, 0.9, 11.4903996)],
)
def test_swap_asap_takes_the_time_that_its_markov_chain_gives(nodes, p, p_swap, exact):
    assert agrees(simulate(Problem(nodes=nodes, p=p, p_swap=p_swap, **PERFECT), "swap_asap", runs=12_000), exact)


@pytest.mark.parametrize("objective", ["time", "rate"])
@pytest.mark.parametrize(("t_gen", "t_swap", "idle"), [(1, 0, 1), (0.3, 0.7, 4 + 3), (5, 0.1, 1 + 1)])
def test_each_try_on_three_nodes_waits_for_the_swap_and_its_word(objective, t_gen, t_swap, idle):
    problem = Problem(
        nodes=3,
        p=[1e-4, 3e-4] if t_gen == 5 else [0.2, 0.6],
        p_swap=0.7,
        t_gen=t_gen,
        t_swap=t_swap,
        objective=objective,
        **PERFECT,
    )
    time = t_gen * (both(*problem.p) + idle) / 0.7
    run = simulate(problem, "swap_asap", runs=12_000 if objective == "time" else 200)
    assert agrees(run, time if objective == "time" else 1 / time)


def test_a_pair_decays_until_the_farther_end_has_heard():
    problem = Problem(p=1, distance_km=[10, 50], t_gen=0.25, t2=[40, 50, 100], t1=math.inf, **PERFECT)
    run = simulate(problem, "swap_asap", runs=10)
    assert run.mean == 1.25
    assert run.delivered_fidelity == pytest.approx((1 + math.exp(-1 / 40 - 1 / 100)) / 2, rel=1e-12)


def test_an_attempt_that_finds_the_other_node_busy_still_counts():
    run = simulate(Problem(nodes=3, p=1, t_gen=0.25, **PERFECT), "swap_asap", runs=10)
    assert (run.mean, run.attempts) == (1.25, 2 + 2 * 4)


def test_one_emitter_serves_one_side_and_then_the_other():
    problem = Problem(p=[0.1, 0.25], emitters=1, dephasing_attempts=50, **PERFECT | {"ft": 0.4})
    run, kept = simulate(problem, "swap_asap", runs=12_000), math.exp(-1 / 50)
    assert agrees(run, 10 + 4 + 1)
    assert run.delivered_fidelity == pytest.approx((1 + 0.25 * kept / (1 - 0.75 * kept)) / 2, abs=1e-3)


@pytest.mark.parametrize(("t_distill", "steps"), [(0.1, 2), (2.2, 5)])
def test_a_distillation_lasts_whole_steps_and_no_less_than_light_takes(t_distill, steps):
    problem = Problem(m=2, p=1, f0=0.8, ft=0.83, t_gen=0.5, t_distill=t_distill, signalling=True)
    success = 0.8**2 + 2 * 0.8 * 0.2 / 3 + 5 * (0.2 / 3) ** 2
    assert agrees(simulate(problem, "distil_then_swap", runs=5000), 0.5 * (1 + steps) / success)


def test_a_pair_must_be_delivered_by_max_age():
    """Only pairs that come together will do. A lone one waits a step; if it is then swapped, one end is blocked.

    With those three states, T = 1 + 1/4 + T/4 + L/2, L = 1 + B/2 + T/2, and B = 1 + L/2 + T/2.
    """
    assert agrees(simulate(Problem(nodes=3, p=0.5, max_age=1, **PERFECT), "swap_asap", runs=20_000), 9)


def first_change(problem, policy, changed_at, place, seed):
    """For each node, the first step at which it acts differently once chance is changed in one place."""
    histories = []
    for is_changed in (False, True):
        runs, history = started(policy.simulator(problem), seed), {}
        runs.begin(1, 1e9, tracing=True)
        for step in itertools.takewhile(lambda step: step.end < changed_at + 25, watched_steps(runs)):
            for node, site in enumerate(runs.world.sites):
                own = [event[1:3] for event in step.events if event.node == node and event.what != "delivered"]
                history[step.end, node] = own, runs.world.memories.tries[site.first : site.last].tolist()
            if step.end <= changed_at:
                untouched, streams = runs.paused(), runs.world.streams.copy()
            elif is_changed:  # go back to the last step before the change, and on from there with other luck
                runs.resume(untouched, 1)
                runs.world.streams[:] = streams
                runs.world.streams[place] += np.uint64(12345)
                history, is_changed = {key: each for key, each in history.items() if key[0] <= changed_at}, False
        histories.append(history)

    def by_step(history, node):
        tries = None
        for time in range(changed_at + 25):
            events, tries = history.get((time, node), ([], tries))
            yield events, tries

    differs = [
        [one != other for one, other in zip(*(by_step(each, node) for each in histories), strict=True)]
        for node in range(problem.nodes)
    ]
    return [each.index(True) if any(each) else math.inf for each in differs]


@pytest.mark.parametrize("options", [{"m": 1}, {"m": 2, "emitters": 2, "f0": 0.98, "ft": 0.87}], ids=["swaps", "all"])
def test_no_node_acts_on_an_event_before_light_could_bring_word_of_it(options):
    problem = Problem(nodes=8, p=0.5, p_swap=0.6, objective="rate", protocol="dejmps", **PERFECT | options)
    policy, soonest = baseline(problem, "distil_then_swap"), set()
    if problem.m == 1:
        policy = type(policy)(problem, type(policy.protocol)(one_at_a_time=True))
    for seed, node in itertools.product(range(2), (1, 4, 6)):
        changes = first_change(problem, policy, 10, node, seed)
        origin = min(changes)
        assert 10 < origin < math.inf
        # A distillation's outcome is seen at both its nodes at once, so it spreads from two.
        sources = [at for at, step in enumerate(changes) if step == origin]
        assert set(sources) <= {node, node + (problem.m > 1)}
        leads = [step - origin - min(abs(at - source) for source in sources) for at, step in enumerate(changes)]
        assert min(leads) >= 0
        soonest |= {abs(at - node) for at, lead in enumerate(leads) if lead == 0}
    assert max(soonest) >= 2  # news does travel at the speed of light, so the check can fail


@pytest.mark.parametrize("seed", range(30))
def test_a_protocol_keeps_to_the_hardware_and_its_nodes_agree(seed):
    if (policy := random_policy(seed)) is None:
        return
    problem, route = policy.problem, route_of(policy.problem)
    assert not policy.may_deadlock()
    runs = started(policy.simulator(problem), seed)
    runs.begin(1, 1e9, tracing=True)
    memories, node = runs.world.memories.view(np.ndarray), runs.world.qubits.node
    for _ in range(150):
        runs.advance()
        assert (np.bincount(node, memories["tries"]) <= route.emitters).all()
        assert (np.bincount(node, memories["state"] == DISTILLING) <= 2 * route.max_distill).all()
        assert (runs.world.sites.tried[:-1] <= route.most_attempts).all()
    runs.begin(1, 1e15)
    for _ in range(5):
        runs.advance()
    assert runs.run.last_delivery > runs.run.events / 2


def test_nodes_that_choose_differently_fail_a_check():
    problem = Problem(m=4, p=1, f0=0.8, ft=0.83, signalling=True)
    simulator = baseline(problem, "distil_then_swap").simulator(problem)
    simulator.local.sections.at_once[0, 1] = 1
    with pytest.raises(CheckFailed, match="disagreed"):
        sample(simulator, 10, 0)


def test_a_baseline_can_deadlock_where_pairs_cross():
    problem = Problem(p=0.3, objective="rate", **PERFECT | {"m": [1, 2, 2, 1]})
    assert baseline(problem, "swap_asap").may_deadlock() and not baseline(problem, "nested_doubling").may_deadlock()
    assert evaluate(problem, "swap_asap").status == "deadlock"

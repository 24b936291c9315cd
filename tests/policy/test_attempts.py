"""Rules on nodes with few emitters, or whose attempts harm what they store; against figures worked out here."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from mdp_lp import Action, BadInput, Effort, Problem, evaluate, load_policy, simulate, solve
from mdp_lp.api.policy import Policy
from mdp_lp.policy.catalogue import baseline
from mdp_lp.policy.pipeline_plans import first_cutoffs
from mdp_lp.policy.protocol import AppliedProtocol, Attempts, ChainProtocol, Cutoffs, Stage, ValueFunction
from mdp_lp.policy.protocol_estimate import rough_estimate
from mdp_lp.policy.protocol_policy import ProtocolPolicy
from mdp_lp.simulator.controller_runs import ControllerRuns

REPEATER = Problem(m=1, p=[0.004, 0.001], p_swap=0.5, f0=1, ft=0.9, emitters=1, dephasing_attempts=2000)


def tried(problem, attempts, pairs=()):
    policy = Policy(ProtocolPolicy(problem, ChainProtocol(attempts=attempts)))
    return policy.choices([(*pair, 1.0) for pair in pairs])[0][1].generate


def time_with_one_emitter(first, second, risked, p_swap=0.5):
    """A round waits for the side that is tried first, and then makes up to so many attempts on the other."""
    met = 1 - (1 - second) ** risked
    return (1 / first + met / second) / (met * p_swap)


def test_one_emitter_makes_the_two_waits_add():
    problem = Problem(m=1, p=[0.3, 0.1], p_swap=0.5, f0=1, ft=0.9, emitters=1)
    time, run = (1 / 0.3 + 1 / 0.1) / 0.5, simulate(problem, "swap_asap", runs=20_000)
    assert evaluate(problem, "swap_asap").expected_time == pytest.approx(time)
    assert abs(run.mean - time) < 4 * run.std_error


def test_each_choice_of_side():
    problem = Problem(m=1, p=[0.3, 0.2, 0.1, 0.4], f0=1, ft=0.9, emitters=1)
    assert tried(problem, None) == (1, 0, 1, 0) and tried(problem, Attempts(slowest_first=False)) == (1, 0, 0, 1)
    assert tried(problem, Attempts(finishes_first=False), [(0, 1)]) == (0, 0, 1, 0)
    assert tried(problem, Attempts(), [(0, 1)]) == (0, 1, 0, 1)


def test_each_way_to_spare_a_stored_pair():
    problem = Problem(nodes=3, m=4, f0=1, ft=0.9, dephasing_attempts=50)
    assert tried(problem, Attempts(), [(0, 1)]) == (3, 4)
    assert tried(problem, Attempts(holds_back=True), [(0, 1)]) == (0, 4)
    assert tried(problem, Attempts(most_beside=2), [(0, 1)]) == (0, 2)
    assert tried(replace(problem, swaps_only=True), Attempts(holds_back=True, most_beside=2), [(0, 1)]) == (3, 4)


def test_under_swaps_only_a_function_may_make_any_fullest_set_of_attempts():
    problem = Problem(nodes=4, m=1, p=1, f0=1, ft=0.9, emitters=1, swaps_only=True)

    def starting_with(first):
        def policy(seen):
            if not seen.swapping:
                return Action(generate=seen.free if seen.pairs else first)
            return Action(swap=[(0, 1), (1, 2)][: len(seen.pairs) - 1])

        return policy

    assert [simulate(problem, starting_with(first), runs=5).mean for first in ((0, 1, 0), (1, 0, 1))] == [2, 2]
    with pytest.raises(BadInput, match="every free memory that it has emitters for"):
        simulate(problem, starting_with((1, 0, 0)), runs=5)


@pytest.mark.parametrize("slowest_first", [True, False])
def test_a_cutoff_in_attempts_has_its_closed_form_its_words_and_its_estimate(slowest_first):
    protocol = ChainProtocol(cutoffs=Cutoffs(0.5, 0), attempts=Attempts(slowest_first))
    policy, risked = ProtocolPolicy(REPEATER, protocol), math.ceil(0.5 * -2000 * math.log(2 * 0.9 - 1))
    time = time_with_one_emitter(*REPEATER.p[:: -1 if slowest_first else 1], risked)
    run = simulate(REPEATER, Policy(policy), runs=20_000)
    assert abs(run.mean - time) < 4 * run.std_error
    assert f"beside a lone raw pair to {risked} on" in policy.in_words()
    assert ("slower side" if slowest_first else "faster side") in policy.in_words()
    assert rough_estimate(AppliedProtocol(REPEATER, protocol), 200).time == pytest.approx(time, rel=0.05)


def test_tuning_finds_the_side_and_the_attempts_to_risk():
    best = time_with_one_emitter(0.001, 0.004, math.floor(-2000 * math.log(2 * 0.9 - 1)))
    found = solve(REPEATER, effort=Effort(max_actions=1, work_limit=0.3))
    assert best - 4 * found.std_error < found.expected_time < 1.05 * best


@pytest.mark.parametrize(
    ("problem", "protocol"),
    [
        (Problem(nodes=3, m=1, f0=1, ft=0.9, emitters=1), ChainProtocol(cutoffs=Cutoffs())),
        (Problem(nodes=6, m=1, f0=1, ft=0.7, emitters=1), ChainProtocol((), Cutoffs(), ValueFunction())),
        (Problem(nodes=5, m=1, f0=1, ft=0.7), ChainProtocol(cutoffs=Cutoffs(1, 0), baseline="swap_asap")),
        (Problem(m=3, f0=0.9, ft=0.91), None),
    ],
)
def test_the_events_of_a_run_do_not_grow_with_its_attempts(problem, protocol):
    def events(p):
        scaled = replace(problem, p=p, dephasing_attempts=(1 if protocol else 10) / p)
        rule = ProtocolPolicy(scaled, protocol) if protocol else baseline(scaled, "nested").with_cutoff(0.2 / p)
        runs = ControllerRuns(rule.simulator(scaled), np.random.default_rng(0))
        runs.begin(1500)
        while runs.advance():
            pass
        return runs.run.events

    assert events(1e-8) == pytest.approx(events(1e-3), rel=0.15)


def test_a_link_skips_the_pairs_that_wait_alone_and_still_harms_the_one_that_does_not():
    p, life, attempts = 1e-5, 500, 4000
    problem = Problem(m=2, p=p, f0=0.9, ft=0.95, error_z=1, protocol="dejmps", dephasing_attempts=attempts)
    # Under DEJMPS, a pair with the phase error z and a new one give 0.9 (1 - z) / success. Both nodes attempt.
    age = np.arange(1, life + 1)
    z = 0.5 - 0.4 * np.exp(-2 * age / attempts)
    good, comes = 0.9 * (1 - z), p * (1 - p) ** (age - 1)
    success = good + 0.1 * z
    assert (good / success).min() > problem.ft
    rule = baseline(problem, "nested").with_cutoff(life)
    run = simulate(problem, Policy(rule), runs=20_000)
    assert abs(run.mean - (0.5 + comes.sum()) / p / (comes @ success)) < 4 * run.std_error
    assert run.delivered_fidelity == pytest.approx(comes @ good / (comes @ success), abs=2e-4)
    runs = ControllerRuns(rule.simulator(problem), np.random.default_rng(0))
    runs.skip_lone_pairs()
    runs.begin(100)
    while runs.advance():
        pass
    assert runs.run.events < 500
    assert rule.cutoffs()[0].fidelity == pytest.approx(1 - z[-1]) and first_cutoffs(problem)[0] < attempts


def test_the_choice_of_attempts_and_the_batching_are_saved(tmp_path):
    problem, path = Problem(nodes=3, m=12, f0=0.95, ft=0.91, dephasing_attempts=900), tmp_path / "p.json"
    protocol = ChainProtocol((Stage(0, 2, 1),), attempts=Attempts(False, True, True, 3), batching=2.5)
    Policy(ProtocolPolicy(problem, protocol)).save(path)
    document = json.loads(path.read_text())
    assert document["version"] == 4 and load_policy(path)._policy.protocol == protocol
    saved = document["rule"]["protocol"]
    for change in ({"batching": -1}, {"attempts": []}, {"attempts": saved["attempts"] | {"most_beside": 0}}):
        document["rule"]["protocol"] = saved | change
        path.write_text(json.dumps(document))
        with pytest.raises(BadInput, match="damaged"):
            load_policy(path)

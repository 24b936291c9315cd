"""Local protocols in SeQUeNCe, against exact values and against our own simulator."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from mdp_lp import Effort, Problem, load_policy, simulate, solve
from mdp_lp.api.named import network_policy_for
from mdp_lp.errors import BadInput, CheckFailed, LimitReached, NoSolution
from mdp_lp.sequence import bridge, chain_driver
from tests.link.test_sequence import assert_same_mean, needs_sequence

PERFECT = {"m": 1, "f0": 1, "ft": 0.9}
UNEQUAL = {
    "distance": "[20,35,10]km",
    "f0": [0.98, 0.97, 0.99],
    "error_z": [3, 1, 2],
    "error_x": 1,
    "t1": [900, 500, 700, 1200],
    "t2": [300, 200, 400, 150],
    "gate_fidelity": [1, 0.99, 0.98, 1],
    "readout_fidelity": [1, 0.99, 0.995, 1],
}
DISTILLED = {"nodes": 3, "m": 2, "p": 0.8, "f0": 0.9, "ft": 0.83, "gate_fidelity": [0.999, 0.998, 0.997]}


def local(**options):
    return Problem.from_options(signalling=True, **options)


def both(problem, policy, runs):
    return simulate(problem, policy, runs=runs, engine="sequence"), simulate(problem, policy, runs=20 * runs)


def protocol_of(problem, policy):
    rules = network_policy_for(problem, policy, None, None, Effort()).simulator(problem).local
    return chain_driver.LocalProtocol(bridge._chain(problem), rules, lambda weights: float(weights[0] >= problem.ft))


def runs_of(protocol, count):
    return np.array(list(itertools.islice(chain_driver.first_pairs(protocol, np.random.SeedSequence(0)), count)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"signalling": False}, "add `signalling`"),
        ({"signalling": False, "nodes": 2, "objective": "rate"}, "`objective` only for a local.*add `signalling`"),
        ({"signalling": False, "nodes": 2, "t2": [50, 60]}, "add `signalling`, give one value of `t2`"),
        ({"dephasing_attempts": 100}, "leave out `dephasing_attempts`"),
        ({"repeat_attempts": True}, "leave out `repeat_attempts`"),
        ({"protocol": "clifford"}, "give `protocol` dejmps or bbpssw"),
        ({"t_gen": 0.5}, "give `t_gen` 1 or more"),
        ({"f0": [0.9, 0.4], "ft": 0.3}, "give `f0` 0.5 or more"),
        ({"m": [1, 10_001]}, "give `m` 10000 or less"),
        ({"gate_fidelity": [1, 0, 1]}, "give `gate_fidelity` above 0"),
    ],
)
def test_what_cannot_be_expressed_is_refused_with_a_remedy(options, words):
    problem = Problem(**PERFECT | {"nodes": 3, "signalling": True} | options)
    with pytest.raises(BadInput, match=words):
        simulate(problem, engine="sequence")


def test_a_policy_with_its_own_rotations_is_refused_on_other_hardware():
    options = {"nodes": 3, "m": 2, "f0": 0.9, "ft": 0.85, "error_y": 1}
    policy = network_policy_for(local(protocol="clifford", **options), "distil_then_swap", None, None, Effort())
    with pytest.raises(BadInput, match="chooses its rotations"):
        bridge.sample_in_sequence(local(protocol="dejmps", **options), policy, 10, 0)


@needs_sequence
@pytest.mark.parametrize(
    ("nodes", "p", "exact", "runs"), [(3, 0.3, 11.4117647, 1500), (5, 0.3, 41.2479, 400), (5, 0.9, 18.9805, 600)]
)
def test_swapping_at_once_takes_its_exact_time(nodes, p, exact, runs):
    result = simulate(local(nodes=nodes, p=p, p_swap=0.5, **PERFECT), "swap_asap", runs=runs, engine="sequence")
    assert abs(result.mean - exact) < 4 * result.std_error


@needs_sequence
@pytest.mark.parametrize(
    ("options", "time"),
    [
        ({"nodes": 2}, 1),
        ({"nodes": 5}, 1 + 3),
        ({"nodes": 5, "t_gen": 1.5}, 1.5 + 3),
        ({"nodes": 5, "t_gen": 2}, 2 + 4),
        ({"nodes": 3, "t_swap": 2.5}, 1 + 3 + 1),
        ({"distance": "[10,20,30]km"}, 1 + 2),
        ({"distance": "[30,10,20]km"}, 1 + 2),
        ({"distance": "[20,10,30,20.001,10]km"}, 1 + 3),
        ({"distance": "[10,10,10,30,10,10,10]km", "t_gen": 4 / 3}, 4 / 3 + 8 / 3),
        ({"distance": "[10,10,10,30,10,10,10.0001]km", "t_gen": 4 / 3}, 4 / 3 + 4),
    ],
)
def test_with_no_chance_a_pair_takes_one_attempt_and_the_last_word(options, time):
    result = simulate(local(p=1, **PERFECT, **options), "swap_asap", runs=3, engine="sequence")
    assert result.times == pytest.approx(time)


@needs_sequence
@pytest.mark.parametrize(
    ("policy", "options"),
    [
        ("swap_asap", {}),
        ("swap_asap", {"t_swap": [3.5, 0], "t_gen": 1.25}),
        ("swap_asap", {"m": 2, "emitters": 1}),
        ("nested_doubling", {"t_swap": 1, "protocol": "dejmps"}),
    ],
)
def test_with_no_chance_both_simulators_agree_to_the_last_digits(policy, options):
    theirs, ours = both(local(**UNEQUAL | {"m": 1, "p": 1, "ft": 0.6} | options), policy, 3)
    for name in ("mean", "delivered_fidelity", "attempts", "swaps"):
        assert getattr(theirs, name) == pytest.approx(getattr(ours, name), abs=1e-9), name


@needs_sequence
@pytest.mark.parametrize(
    ("policy", "options"),
    [
        ("swap_asap", UNEQUAL | {"m": 1, "p": [0.5, 0.3, 0.7], "p_swap": [0.8, 0.9], "t_swap": [1.5, 0], "ft": 0.8}),
        ("distil_then_swap", DISTILLED | {"protocol": "dejmps", "t2": 3000, "distance": "[10,25]km"}),
        ("distil_then_swap", DISTILLED | {"protocol": "bbpssw", "p_swap": 0.9}),
    ],
    ids=["unequal", "dejmps", "bbpssw"],
)
def test_time_fidelity_and_counts_are_those_of_our_simulator(policy, options):
    problem = local(**options)
    rows, ours = runs_of(protocol_of(problem, policy), 400), simulate(problem, policy, runs=50_000)
    expected = ours.mean, ours.paper_time, ours.delivered_fidelity, ours.distillations, ours.attempts, ours.swaps
    for column, value in zip(rows.T, expected, strict=False):
        assert abs(column.mean() - value) <= 4 * column.std(ddof=1) / math.sqrt(len(rows)) + 1e-9
    assert (ours.distillations > 0) == (policy == "distil_then_swap")


@needs_sequence
def test_a_tuned_protocol_runs_from_its_file(tmp_path):
    problem = local(nodes=4, m=1, p=0.4, p_swap=0.7, f0=0.99, ft=0.88, coherence_time=100)
    solve(problem, effort=Effort(work_limit=1)).policy.save(tmp_path / "tuned.json")
    assert_same_mean(*both(problem, load_policy(tmp_path / "tuned.json"), 300))


@needs_sequence
@pytest.mark.parametrize("options", [{"objective": "rate", "ft": 0.8, "max_age": 4}, {"objective": "six-state"}])
def test_a_long_run_has_the_rate_of_our_simulator(options):
    problem = local(nodes=3, m=2, p=0.5, p_swap=0.8, f0=0.97, coherence_time=100, **options)
    theirs, ours = both(problem, "swap_asap", 250)
    assert theirs.runs == 250
    assert_same_mean(theirs, ours)


@needs_sequence
@pytest.mark.parametrize(("objective", "unit"), [("time", "l/c"), ("rate", "pairs per l/c")])
def test_our_figure_stands_beside_it_with_the_same_cut_off(cli, monkeypatch, objective, unit):
    monkeypatch.setattr("mdp_lp.simulator.sampling.DEFAULT_RUNS", 500)
    line = (
        f"simulate --signalling --engine sequence --policy swap_asap --nodes 3 --m 1 --p 0.3 --f0 0.99 --ft 0.8 "
        f"--coherence-time 100 --cutoff 1 --objective {objective}"
    )
    ours = cli(f"{line} --runs 150 --json").json["ours"]
    problem = local(nodes=3, m=1, p=0.3, f0=0.99, ft=0.8, coherence_time=100, objective=objective)
    assert ours["mean"] == simulate(problem, "swap_asap", cutoff=1).mean
    assert abs(ours["standard_errors_apart"]) < 4
    assert f" {unit} (simulated); SeQUeNCe is" in cli(f"{line} --runs 8").out


@needs_sequence
def test_a_seed_fixes_the_runs_and_nothing_is_printed(capfd):
    problem = local(nodes=4, p=0.5, p_swap=0.5, **PERFECT)
    first, again, other = (simulate(problem, "swap_asap", runs=10, seed=seed, engine="sequence") for seed in (1, 1, 2))
    assert np.array_equal(first.times, again.times)
    assert not np.array_equal(first.times, other.times)
    assert capfd.readouterr().out == ""


@needs_sequence
def test_rules_that_outrun_light_fail_the_check():
    protocol = protocol_of(local(**DISTILLED), "distil_then_swap")
    longer = tuple(segment._replace(length=3) for segment in protocol.chain.segments)
    with pytest.raises(CheckFailed, match="In SeQUeNCe"):
        runs_of(protocol._replace(chain=replace(protocol.chain, segments=longer)), 5)


@needs_sequence
def test_a_protocol_that_cannot_deliver_is_stopped(monkeypatch):
    protocol = protocol_of(local(nodes=3, p=0.5, **PERFECT), "swap_asap")
    monkeypatch.setattr(chain_driver, "_PATIENCE", 100)
    with pytest.raises(LimitReached, match="delivered nothing"):
        runs_of(protocol._replace(worth=lambda _: 0.0), 1)
    protocol.rules.sections.may_swap = False
    with pytest.raises(NoSolution, match="deadlocks"):
        runs_of(protocol, 1)

"""Protocols for chains of any length: their compiled decisions, their tuning, their estimate and their files."""

import json
import math
from dataclasses import replace

import pytest

from mdp_lp import BadInput, Effort, Problem, compare, evaluate, load_policy, simulate, solve
from mdp_lp.api.policy import Policy
from mdp_lp.policy.protocol import AppliedProtocol, ChainProtocol, Cutoffs, Stage, ValueFunction
from mdp_lp.policy.protocol_estimate import rough_estimate
from mdp_lp.policy.protocol_plans import plans
from mdp_lp.policy.protocol_policy import ProtocolPolicy
from mdp_lp.search.tuning import EvolutionStrategy, Setting, finished, race
from mdp_lp.simulator.trials import Trial
from tests.conftest import ROOT

NO_TABLES = Effort(max_actions=1, work_limit=1.5)
PATIENT = ValueFunction(short_pair_ratio=0.6)


@pytest.mark.parametrize(
    ("problem", "protocol"),
    [
        (Problem(nodes=5, m=1, p=0.3, p_swap=0.6, f0=0.99, ft=0.9), ChainProtocol(value=PATIENT, one_at_a_time=True)),
        (Problem(nodes=5, m=1, p=0.6, p_swap=0.6, f0=1, max_age=2), ChainProtocol(value=PATIENT, one_at_a_time=True)),
        (
            Problem(m=[3, 2], p=[0.5, 0.2], f0=[0.85, 0.99], ft=0.87, p_swap=0.8, protocol="dejmps", objective="rate"),
            ChainProtocol((Stage(0, 1, 2, True),), stock=1),
        ),
        (
            Problem(nodes=4, m=2, p=0.4, f0=0.95, objective="bb84", max_distill=1, repeat_attempts=True),
            ChainProtocol((Stage(0, 2, 1), Stage(2, 3, 1))),
        ),
    ],
)
def test_the_compiled_protocol_agrees_with_a_linear_solve_of_its_choices(problem, protocol):
    policy = Policy(ProtocolPolicy(problem, protocol))
    exact, run = (
        evaluate(problem, policy),
        simulate(problem, policy, runs=1000 if problem.objective != "time" else 40_000),
    )
    assert exact.status == "exact"
    assert abs(run.mean - (exact.rate or exact.expected_time)) < 4 * run.std_error
    assert run.attempts == pytest.approx(exact.expected_attempts, rel=0.03)


def test_a_cutoff_on_three_nodes_gives_the_closed_form():
    p, q = 0.01, 0.5
    problem = Problem(nodes=3, m=1, p=p, p_swap=q, f0=0.99, ft=0.8, coherence_time=500)
    policy = ProtocolPolicy(problem, ChainProtocol(cutoffs=Cutoffs(0.3, 0)))
    steps = math.ceil(policy.cutoffs()[0].time)
    # A round ends when both pairs are there, or the first has waited in vain for so many steps.
    first, alone, joined = 1 - (1 - p) ** 2, 2 * p * (1 - p), 1 - (1 - p) ** steps
    time = (1 + alone * joined / p) / (p * p + alone * joined) / q
    assert first == pytest.approx(p * p + alone)
    run = simulate(problem, Policy(policy), runs=60_000)
    assert abs(run.mean - time) < 4 * run.std_error


def test_with_tables_ruled_out_the_tuned_protocol_is_near_the_optimum():
    problem = Problem(nodes=4, m=1, p=0.04, p_swap=0.6, f0=0.99, ft=0.89, coherence_time=250)
    best, tuned = solve(problem), solve(problem, effort=NO_TABLES)
    assert (best.status, tuned.status, tuned.states) == ("optimal", "simulated", None)
    assert best.expected_time - 4 * tuned.std_error < tuned.expected_time < 1.05 * best.expected_time


def test_a_long_chain_gets_a_policy_that_is_saved_whole_and_beats_the_tuned_baselines(tmp_path):
    problem = Problem(nodes=12, m=1, p=1e-4, p_swap=0.7, f0=0.998, ft=0.85, coherence_time=3e6)
    result = compare(problem, effort=Effort(work_limit=0.7))
    solution, asap = result.solution, result.policies["swap_asap"]
    assert solution.status == "simulated" and 0.3 * solution.expected_time < solution.lower_bound
    assert solution.expected_time < 0.9 * asap.expected_time and "cut-off" in asap.note
    solution.policy.save(tmp_path / "p.json")
    loaded = load_policy(tmp_path / "p.json")
    assert simulate(problem, loaded, runs=200).mean == simulate(problem, solution.policy, runs=200).mean
    [(_, action)] = loaded.choices([(0, 1, 0.998), (5, 6, 0.5)])
    assert action.drop == (1,) and action.generate == (0, *[1] * 10)


def test_more_memories_never_lose_the_answer():
    problem = Problem(nodes=7, m=1, p=1e-3, p_swap=0.8, f0=0.99, ft=0.88, coherence_time=1e5, max_generate=1)
    few, many = (solve(replace(problem, m=m), effort=Effort(work_limit=0.7)) for m in (1, 6))
    assert many.expected_time < few.expected_time + 4 * ((many.std_error or 0) + (few.std_error or 0))
    assert many.status != "estimate"


def test_a_plan_distils_on_the_poor_segment_alone():
    problem = Problem(m=3, p=0.01, f0=[0.999, 0.999, 0.85, 0.999, 0.999], ft=0.87, p_swap=0.5, protocol="dejmps")
    assert [stage[:2] for stage in plans(problem, 1)[0] if stage.rounds] == [(2, 3)]


@pytest.mark.parametrize("m", [1, 2])
def test_the_rough_estimate_is_near_a_simulation_where_most_tries_fail(m):
    problem = Problem(nodes=5, m=m, p=1e-3, p_swap=0.5, f0=0.99, ft=0.9 if m == 1 else 0.965, coherence_time=5e3 * m**6)
    protocol = ChainProtocol(plans(replace(problem, ft=problem.ft + 0.005), 1)[0], Cutoffs(0.8, 1.0))
    estimate = rough_estimate(AppliedProtocol(problem, protocol), 2000)
    run = simulate(problem, Policy(ProtocolPolicy(problem, protocol)), runs=400)
    assert estimate.time == pytest.approx(run.mean, rel=0.35)
    assert estimate.figures.delivered_fidelity == pytest.approx(run.delivered_fidelity, abs=0.01)


def test_deliveries_too_rare_to_simulate_get_a_policy_a_marked_estimate_and_a_bound(cli):
    line = "--nodes 33 --m 1 --p 1e-5 --p-swap 0.5 --f0 0.999 --ft 0.9 --coherence-time 1e5 --work-limit 1"
    result = cli(f"lp {line} --json --policy p.json").json
    assert (result["status"], result["simulation"], result["upper_bound"]) == ("estimate", None, None)
    assert 0 < result["lower_bound"] < result["expected_time"] and load_policy("p.json").problem.nodes == 33
    assert "NOT confirmed" in cli(f"lp {line}").out


@pytest.mark.parametrize(
    "change",
    [
        {
            "stages": [
                {"left": 0, "right": 2, "rounds": 0, "pumps": False},
                {"left": 1, "right": 3, "rounds": 0, "pumps": False},
            ]
        },
        {"stages": [{"left": 0, "right": 9, "rounds": 0, "pumps": False}]},
        {"stages": [{"left": 0, "right": 1, "rounds": 1, "pumps": False}]},
        {"cutoffs": {"scale": -1, "power": 1, "unfinished": 1}},
        {"stock": 0},
        {"cutoffs": []},
        {"value": []},
        {"one_at_a_time": []},
        {"longest_storage": "soon"},
    ],
)
def test_a_damaged_protocol_is_refused(change, tmp_path):
    path = tmp_path / "p.json"
    Policy(ProtocolPolicy(Problem(nodes=4, m=1, f0=0.99), ChainProtocol())).save(path)
    document = json.loads(path.read_text())
    document["rule"]["protocol"] |= change
    path.write_text(json.dumps(document))
    with pytest.raises(BadInput, match="damaged"):
        load_policy(path)


@pytest.mark.parametrize(
    ("m", "p", "protocol"),
    [
        ([2, 2, 2, 2], 0.5, ChainProtocol(one_at_a_time=True, value=PATIENT)),
        ([1, 2, 2, 2], 0.3, ChainProtocol((Stage(3, 4, 2, True),), stock=1)),
        ([2, 1, 2, 2], 0.3, ChainProtocol((Stage(3, 4, 2, True),), value=ValueFunction(swap_threshold=1.4))),
    ],
)
def test_no_state_that_a_protocol_can_reach_is_a_deadlock(m, p, protocol):
    problem = Problem(m=m, p=p, f0=0.999, ft=0.6, p_swap=0.8, objective="rate")
    assert evaluate(problem, Policy(ProtocolPolicy(problem, protocol))).status == "exact"


def test_crossing_pairs_never_jam_a_tuned_protocol():
    problem = Problem(nodes=7, m=2, p=0.4, f0=0.99, p_swap=0.9, ft=0.9)
    found = solve(problem, effort=Effort(work_limit=0.5))
    run = simulate(problem, found.policy, runs=10_000)
    assert run.runs == 10_000 and abs(run.mean - found.expected_time) < 4 * math.hypot(run.std_error, found.std_error)


def test_a_fixed_cutoff_is_saved_with_a_protocol(tmp_path):
    problem, path = Problem(nodes=3, m=1, p=0.1, f0=0.99, ft=0.9, coherence_time=100), tmp_path / "p.json"
    Policy(ProtocolPolicy(problem, ChainProtocol(longest_storage=4.0))).save(path)
    assert json.loads(path.read_text())["version"] == 4
    assert (
        simulate(problem, load_policy(path), runs=500).mean == simulate(problem, "swap_asap", cutoff=4, runs=500).mean
    )


def test_a_version_3_protocol_opens_with_every_setting():
    value = load_policy(ROOT / "tests" / "fixtures" / "policy_v3_protocol.json")._policy.protocol.value
    assert value == ValueFunction(
        power=1.1, staleness_power=2.2, swap_threshold=0.9, short_pair_ratio=0.4, delay_loss=0.15,
        cutoff_extension=1.5, joint_cutoff=0.7,
    )  # fmt: skip


def test_a_race_gives_the_most_work_to_the_best():
    worked = dict.fromkeys(range(8), 0.0)

    def run(entrant, work):
        worked[entrant] += work
        return Trial(entrant * work, work, 1)

    assert [entrant for entrant, _ in finished(race(range(8), run, 3.0))] == list(range(7, -1, -1))
    assert sum(worked.values()) == pytest.approx(3.0) and worked[7] == 7 * worked[0]


def test_the_evolution_strategy_finds_a_peak_within_its_limits():
    strategy = EvolutionStrategy([Setting(0, 0.5, -5, 5), Setting(0, 0.5, -5, 0.5)])
    for _ in range(25):
        list(strategy.generation(lambda point: -((point - 1.5) ** 2).sum()))
    assert strategy.centre == pytest.approx([1.5, 0.5], abs=0.2)

"""`lp` and the other commands under signalling: the tuned protocol, its bound, its files, and what is refused."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from mdp_lp import BadInput, Effort, NoSolution, Problem, evaluate, load_policy, simulate, solve
from mdp_lp.search.loop import Search
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers import RelaxedController, RelaxedCounting
from mdp_lp.simulator.sampling import sample, time_and_error
from tests.conftest import ROOT
from tests.local.protocols import random_policy
from tests.oracles.network import optimum

ROUTE = "--nodes 3 --m 1 --p 0.3 --p-swap 0.5 --f0 1 --ft 0.9"
STORED = ROOT / "tests" / "fixtures" / "policy_v4_local.json"


def bound(problem, work=0.5):
    search = Search(Task(problem, Effort(work_limit=work), Requirements()), [RelaxedCounting, RelaxedController])
    search.run()
    return search.incumbent.lower_bound


def test_the_tuned_protocol_waits_for_word_where_that_pays():
    problem = Problem(nodes=5, m=1, p=0.9, p_swap=0.5, f0=1, ft=0.9, signalling=True)
    solution = solve(problem, effort=Effort(work_limit=1))
    assert solution.status == "simulated" and solution.expected_time < 15.94 + 4 * solution.std_error < 0.9 * 18.98
    assert solution.methods["lower_bound"].startswith("a relaxed controller")


@pytest.mark.parametrize(("lengths", "t_gen", "word"), [([1, 1, 1], 1, 2), ([4, 1, 2], 0.3, 1.2), ([1, 1], 3, 3)])
@pytest.mark.parametrize("objective", ["time", "rate"])
def test_the_bound_is_the_relaxed_optimum_and_the_last_word(lengths, t_gen, word, objective):
    free = Problem(nodes=len(lengths) + 1, m=1, p=0.4, p_swap=0.7, f0=1, ft=0.9, t_gen=t_gen, objective=objective)
    best = optimum(free.to_dict())
    local = replace(free, signalling=True, distance_km=lengths, t_swap=2, max_age=30, swaps_only=True)
    assert bound(local) == pytest.approx(best + word if objective == "time" else 1 / best, rel=1e-6)


def test_a_local_protocol_can_beat_a_controller_whose_steps_hold_the_chain_up():
    problem = Problem(m=[1, 1, 1], p=[0.5, 0.5, 0.02], f0=1, ft=0.9, t_swap=[30, 0])
    controller, local = (
        solve(each, effort=Effort(work_limit=0.5)) for each in (problem, replace(problem, signalling=True))
    )
    assert local.lower_bound < local.expected_time < 0.9 * controller.lower_bound


@pytest.mark.parametrize("seed", range(102, 107))
def test_no_protocol_passes_the_bound(seed):
    policy = random_policy(seed)
    time, error = time_and_error(sample(policy.simulator(policy.problem), None, seed, 0.05))
    assert 0 < bound(policy.problem, 0.3) < time + 4 * error


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"max_age": 1}, "max_age"),
        ({"max_age": 2, "t_swap": [0, 1e-6]}, "3 steps"),
        ({"coherence_time": 10}, "fidelity is then"),
    ],
)
def test_word_that_comes_too_late_is_a_proof(more, cause):
    problem = Problem(nodes=4, m=1, p=1, f0=1, ft=0.9, **more)
    assert solve(problem).expected_time == pytest.approx(1, rel=1e-5)
    with pytest.raises(NoSolution, match=cause):
        solve(replace(problem, signalling=True), effort=Effort(work_limit=0.3))


@pytest.mark.parametrize(
    "command",
    [
        *("vi", "frontier", "export m.lp", "export m.mps", "export m.nm", "lp --form value", "lp --method full"),
        *("lp --budget-attempts 50", "lp --bins 4", f"lp --constraints {ROOT}/models/constraints/no_overlap.py"),
        *("lp --p [0.5,1e-10]", "lp --clock paper"),
    ],
)
def test_what_needs_a_controller_is_refused(cli, command):
    name, _, more = command.partition(" ")
    assert cli(f"{name} --nodes 3 --m 1 --f0 1 --ft 0.9 --signalling {more}").refused(
        2, "signalling" if ".nm" not in more else "PRISM"
    )


def test_no_one_is_asked_about_all_the_pairs():
    policy = load_policy(STORED)
    with pytest.raises(BadInput, match="no one sees"):
        policy.choices([(0, 1, 0.9)])
    with pytest.raises(BadInput, match="function sees"):
        evaluate(policy.problem, lambda seen: None)
    with pytest.raises(BadInput, match="another problem"):
        simulate(replace(policy.problem, signalling=False), policy, transfer=True)


def test_rules_for_each_node_need_signalling(cli):
    assert cli(f"export r.md {ROUTE}").refused(2, "--signalling")
    assert cli(f"lp {ROUTE} --policy r.md").refused(2, "--signalling")


@pytest.mark.parametrize(("p", "is_noted"), [(0.3, True), (0.001, False)])
def test_a_note_says_when_signalling_could_matter(cli, p, is_noted):
    assert ("--signalling" in cli(f"lp {ROUTE} --p {p}").err) == is_noted


def test_a_stored_protocol_opens_and_is_written_as_it_was(tmp_path):
    load_policy(STORED).save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(STORED.read_text())


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file["sections"][0].update(cutoff=5),
        lambda file: file["nodes"][1].update(wear=999),
        lambda file: file["every_node"].update(announces=not file["every_node"]["announces"]),
        lambda file: file.pop("nodes"),
        lambda file: file["problem"].pop("signalling"),
        lambda file: file["rule"]["protocol"].update(batching=2),
    ],
)
def test_no_change_to_a_stored_protocol_is_ignored(cli, damage):
    file = json.loads(STORED.read_text())
    damage(file)
    Path("p.json").write_text(json.dumps(file))
    assert cli("simulate --policy p.json").refused(2, "damaged")


def test_the_answer_is_no_worse_than_a_bare_baseline():
    problem = Problem(nodes=3, m=2, p=0.9, f0=0.9, ft=0.79, objective="rate", emitters=1, signalling=True)
    assert solve(problem, effort=Effort(work_limit=0.3)).rate > 0.99 * simulate(problem, "swap_asap", runs=100).rate


def test_the_baselines_run_locally_in_a_comparison_and_a_sweep(cli):
    policies = cli(f"compare {ROUTE} --signalling --work-limit 0.2 --json").json["policies"]
    assert policies["swap_asap"]["expected_time"] == pytest.approx(11.4118, abs=4 * policies["swap_asap"]["std_error"])
    assert cli(f"sweep {ROUTE} --signalling --work-limit 0.2 --jobs 1 --out s.csv --json").json["statuses"] == {
        "simulated": 1
    }


def test_a_run_shows_its_messages_and_its_blocked_qubits(cli):
    steps = cli(f"simulate {ROUTE} --signalling --policy swap_asap --runs 5 --seed 2 --trace --plot r.svg --json").json[
        "trace"
    ]
    failed = next(at for at, step in enumerate(steps) if any(each["what"] == "swap fails" for each in step["events"]))
    assert steps[failed]["blocked"] == [[0, 1], [2, 0]] and not steps[failed]["pairs"]
    heard = [(each["node"], each["message"], each["sent"]) for each in steps[failed + 1]["events"] if each["message"]]
    assert sorted(heard) == [(0, "lost", steps[failed]["end"]), (2, "lost", steps[failed]["end"])]
    assert all(words in Path("r.svg").read_text() for words in ("word of a loss", "qubit blocked"))

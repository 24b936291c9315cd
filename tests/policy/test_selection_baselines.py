"""Double selection, EXPEDIENT and STRINGENT, against their known figures and the simulator."""

from dataclasses import replace

import pytest

from mdp_lp import Action, BadInput, Problem, evaluate, simulate
from mdp_lp.physics import bell
from mdp_lp.physics.circuit import Circuit
from mdp_lp.physics.circuits import number_of
from mdp_lp.policy.catalogue import SELECTION_NAMES, baseline, baseline_names
from mdp_lp.policy.selection_baselines import ROUNDS
from mdp_lp.step.action import Operation, action_of
from mdp_lp.step.observation import Observation, Pair
from mdp_lp.step.words import StateWords

NOISY = Problem(m=3, p=1, f0=0.9, ft=0.99, protocol="dejmps", gate_fidelity=0.99, readout_fidelity=0.99)
KNOWN = {
    "double_selection": (0.94865289, 0.71756517),
    "expedient": (0.98049970, 0.52499178),
    "stringent": (0.99054187, 0.16941489),
}


@pytest.mark.parametrize("name", KNOWN)
def test_each_has_its_known_figures(name):
    raw = kept = bell.raw(NOISY)
    passes = 1.0
    for circuit, pumps in ROUNDS[name]:
        helper = raw
        for pump in pumps:
            chance, helper = bell.through(NOISY, pump, [helper, raw])
            passes *= chance
        chance, kept = bell.through(NOISY, circuit, [kept, helper, raw])
        passes *= chance
    assert (kept[0], passes) == pytest.approx(KNOWN[name], abs=1e-8)
    found = evaluate(replace(NOISY, ft=KNOWN[name][0] - 1e-6), name)
    assert (found.status, found.delivered_fidelity) == ("exact", pytest.approx(kept[0], abs=1e-12))


def test_stringent_takes_its_known_number_of_raw_pairs():
    found = evaluate(NOISY, "stringent")
    assert found.expected_attempts == pytest.approx(27.9, abs=0.05)
    assert 0 < found.waiting_time.std < found.expected_time < found.waiting_time.quantile(0.9)


@pytest.mark.parametrize(
    "changes",
    [
        {"m": 4, "max_generate": 1, "protocol": "clifford", "circuit_pairs": 3},
        {"m": 6, "max_distill": 1, "objective": "rate"},
        {"max_age": 12, "ft": 0.98},
    ],
)
def test_the_simulator_agrees(changes):
    problem = replace(NOISY, p=0.6, **changes)
    exact, run = evaluate(problem, "stringent"), simulate(problem, "stringent", runs=400, seed=1)
    assert exact.status == "exact"
    assert run.mean == pytest.approx(exact.rate or exact.expected_time, abs=4 * run.std_error)


def test_one_that_misses_the_target_goes_on_or_says_where_it_levels_off():
    assert evaluate(replace(NOISY, ft=0.97), "double_selection").status == "exact"
    assert "no higher than" in evaluate(replace(NOISY, ft=0.999), "expedient").note


@pytest.mark.parametrize("cutoff", [None, 40])
def test_they_deliver_under_decay(cutoff):
    problem = replace(NOISY, m=4, p=0.5, ft=0.985, coherence_time=5000)
    assert simulate(problem, "stringent", cutoff=cutoff, runs=100, seed=1).delivered_fidelity >= problem.ft


def test_they_are_listed_only_beside_an_optimum_that_has_their_circuits():
    wide = replace(NOISY, protocol="clifford", circuit_pairs=3)
    assert baseline_names(wide)[-3:] == SELECTION_NAMES
    for other in (NOISY, replace(wide, m=2), replace(wide, nodes=3), replace(wide, objective="bb84", ft=Problem.ft)):
        assert not set(baseline_names(other)) & set(SELECTION_NAMES)


@pytest.mark.parametrize(("name", "value"), [("m", 2), ("nodes", 3), ("protocol", "bbpssw")])
def test_a_problem_that_they_do_not_fit_is_refused(name, value):
    with pytest.raises(BadInput, match=f"expedient .*`{name}`"):
        evaluate(replace(NOISY, **{name: value}), "expedient")


def test_an_action_names_its_circuit():
    pairs, rule = (Pair(0, 1, 0.9),) * 3, baseline(NOISY, "double_selection")
    action, named = rule.action(Observation(NOISY, pairs)), replace(NOISY, circuit=f"mine: {ROUNDS[rule.name][0][0]}")
    words = [StateWords(problem, pairs, "ABC").step(action) for problem in (NOISY, named)]
    assert words == ["distil A + B + C by c37e4947", "distil A + B + C by mine"]


def test_a_run_shows_every_input_and_names_its_circuits(cli, tmp_path):
    flags = "--m 3 --p 1 --f0 0.9 --ft 0.98 --protocol dejmps --policy expedient --runs 10 --trace"
    assert "0.9000 + 0.9000 + 0.9000 by c" in " ".join(cli(f"simulate {flags} --plot run.svg").out.split())
    ran = {name for step in cli(f"simulate {flags} --json").json["trace"] for name in step["circuits"]}
    written = cli("export c.qasm --m 3 --f0 0.9 --ft 0.98 --protocol dejmps --baseline EXPEDIENT --json").json
    assert {each["gate"] for each in written["circuits"]} == {f"circuit_{name}" for name in ran} and len(ran) == 2
    assert all(name in (tmp_path / file).read_text() for name in ran for file in ("run.svg", "c.qasm"))


def test_a_baseline_is_exported_only_as_circuits(cli):
    assert cli("export m.lp --baseline nested").refused(2, "--baseline", ".qasm")
    assert cli("export c.qasm --protocol dejmps --baseline best").refused(2, "no baseline")


def test_one_that_levels_off_is_not_told_to_add_memories(cli):
    flags = "--m 3 --f0 0.9 --ft 0.999 --protocol dejmps --gate-fidelity 0.99"
    assert cli(f"simulate {flags} --policy stringent").refused(3, "no higher than", "lower --ft")


@pytest.mark.parametrize("cnots", [1, 3])
def test_the_simulator_charges_each_cnot_after_the_first(cnots):
    circuit = number_of(Circuit.of("H 0; H 1; " + "CNOT 0 1; " * cnots + "READ 1"))
    problem = Problem(m=2, p=1, f0=0.9, ft=0.98, error_x=0, error_y=0, error_z=1, protocol="dejmps", t_gate=0.25)

    def distils(seen):
        return action_of([Operation((0, 1), circuit)]) if seen.pairs else Action(generate=2)

    run = simulate(problem, distils, runs=50, seed=1)
    assert run.mean == pytest.approx(run.distillations * (problem.t_gen + problem.t_distill + 0.25 * (cnots - 1)))

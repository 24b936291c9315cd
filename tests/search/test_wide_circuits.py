"""Policies and bounds with circuits on three pairs and more: against brute force, known figures and simulation."""

import json
from dataclasses import replace

import pytest

from mdp_lp import BadInput, Effort, NoSolution, Problem, evaluate, frontier, load_policy, simulate, solve
from mdp_lp.physics import bell
from mdp_lp.physics.recipes import expected_raw_pairs
from mdp_lp.physics.wide_recipes import any_recipes
from mdp_lp.policy.recipe_rule import RecipeRule
from mdp_lp.simulator.sampling import sample, time_and_error
from tests.mixes import FIVE_TO_ONE, flags
from tests.oracles.recipes import of_four_raw_pairs

G, S, QUICK = 0.99**2, 0.99**2 + 0.01**2, Effort(work_limit=0.5)
OPTIONS = {"m": 3, "f0": 0.9, "gate_fidelity": 0.99, "readout_fidelity": 0.99, "protocol": "clifford"}
NOISY = Problem(**OPTIONS, p=0.5, ft=0.948, circuit_pairs=3)
ONE_AT_A_TIME = replace(NOISY, m=4, p=1e-8, max_generate=1)


def test_the_optimum_is_the_cheapest_recipe_that_brute_force_finds():
    problem = replace(ONE_AT_A_TIME, f0=0.97)
    fidelity, cost = of_four_raw_pairs(bell.raw(problem), G, S, 3).T
    targets = [fidelity[cost < most].max() - 1e-9 for most in (3.6, 4.6, 5)]
    assert len(set(targets)) > 1
    for ft in set(targets):
        found = solve(replace(problem, ft=ft))
        assert found.status == "optimal"
        assert found.expected_time * problem.p == pytest.approx(cost[fidelity >= ft].min(), rel=1e-6)


def test_a_deep_target_of_a_real_device_is_proven():
    ions = {"f0": 0.9685, "error_x": 6, "error_y": 6, "error_z": 18.5, "gate_fidelity": 0.9987}
    found = solve(replace(ONE_AT_A_TIME, **ions, readout_fidelity=0.9977, ft=0.9985))
    assert (found.status, found.expected_time * 1e-8) == ("optimal", pytest.approx(5.62725566, rel=1e-6))


def test_a_further_gate_takes_its_time():
    """At p = 1 one step fills three memories, and the next runs double selection."""
    found = solve(replace(NOISY, p=1, t_gate=0.25), effort=QUICK)
    assert found.expected_time == pytest.approx((1 + 2 + 0.25) / 0.71756517, rel=1e-7)
    assert found.expected_distillations == pytest.approx(1 / 0.71756517, rel=1e-7)
    assert 0.7 * found.expected_time < found.lower_bound <= found.expected_time


@pytest.mark.parametrize(
    "changes",
    [
        {"m": 4, "ft": 0.98, "t_gate": 0.5, "max_distill": 1},
        {"ft": 0.97, "objective": "rate", "budget_distill": 3.5},
        {"nodes": 3, "f0": 0.95, "ft": 0.94, "p_swap": 0.8},
        {"p": 1e-4, "ft": 0.947, "t2": 3e7},
    ],
)
def test_a_saved_policy_achieves_its_figure(changes, tmp_path):
    problem = replace(NOISY, **changes)
    found = solve(problem, effort=QUICK)
    found.policy.save(tmp_path / "p.json")
    assert "CNOT" in (tmp_path / "p.json").read_text()
    run = simulate(problem, load_policy(tmp_path / "p.json"), runs=1500, seed=3)
    doubt = run.std_error + (found.simulation.std_error if found.simulation else 0)
    assert run.mean == pytest.approx(found.rate or found.expected_time, abs=4 * doubt)
    assert run.delivered_fidelity >= problem.ft


def test_five_to_one_is_used_where_it_pays():
    f, q, problem = 0.8, 0.2 / 3, Problem.from_options(m=5, p=1, f0=0.8, ft=0.9, protocol="clifford")
    chance = f**5 + 30 * f**2 * q**3 + 15 * f * q**4 + 18 * q**5
    own = Problem.from_options(m=5, p=1, f0=0.8, ft=0.98, protocol="clifford", circuit=FIVE_TO_ONE)
    assert solve(own, effort=QUICK).expected_time == pytest.approx(3 / chance, rel=1e-9)
    without = solve(problem, effort=QUICK).expected_time
    assert solve(replace(own, ft=0.9), effort=QUICK).expected_time <= without * (1 + 1e-9)


def test_a_policy_on_two_pairs_is_given_where_no_wider_one_is_found(tmp_path):
    problem = replace(NOISY, m=8, ft=0.91, t_gate=50)
    found, without = (solve(each, effort=QUICK) for each in (problem, replace(problem, circuit_pairs=2)))
    assert found.lower_bound <= found.expected_time <= without.expected_time * (1 + 1e-9)
    found.policy.save(tmp_path / "p.json")
    assert evaluate(problem, load_policy(tmp_path / "p.json")).expected_time == pytest.approx(found.expected_time)


@pytest.mark.parametrize(
    "changes", [{"m": 12, "max_generate": 1}, {"nodes": 3, "f0": 0.95, "emitters": 1, "error_y": 2, "error_z": 1}]
)
def test_a_rule_takes_the_raw_pairs_of_its_recipe(changes):
    """With one attempt in a step, the time is the mean number of raw pairs over p."""
    problem = replace(NOISY, p=1e-4, ft=0.96, **changes)
    [recipe] = any_recipes(problem, 1).recipes
    time, error = time_and_error(sample(RecipeRule(problem, recipe=recipe).simulator(problem), 1500, 1))
    assert time * problem.p == pytest.approx(expected_raw_pairs(problem, recipe), abs=4 * error * problem.p)


def test_many_memories_get_a_rule_that_is_saved_whole(tmp_path):
    problem = replace(NOISY, m=30, p=0.01, ft=0.986)
    found = solve(problem, effort=Effort(work_limit=1))
    found.policy.save(tmp_path / "p.json")
    assert "CNOT" in json.dumps(json.loads((tmp_path / "p.json").read_text())["rule"]["recipes"])
    run = simulate(problem, load_policy(tmp_path / "p.json"), runs=100, seed=3)
    assert found.lower_bound < run.mean == pytest.approx(found.expected_time, abs=4 * (run.std_error + found.std_error))


def test_a_file_cannot_name_a_circuit_that_its_problem_lacks(tmp_path):
    solve(NOISY, effort=QUICK).policy.save(path := tmp_path / "p.json")
    path.write_text(path.read_text().replace("; READ 1", "; CNOT 0 2; READ 1"))
    with pytest.raises(BadInput, match="does not offer the circuit"):
        load_policy(path)


def test_a_least_fidelity_is_met_by_wider_recipes_too():
    """Pairs of 0.93 are delivered, so only poorer ones can be inputs."""
    found = solve(replace(NOISY, ft=0.93, min_fidelity=0.973), effort=QUICK)
    assert found.delivered_fidelity >= 0.973 - 1e-9


def test_a_frontier_reaches_as_far_as_without_them():
    problem, effort = replace(NOISY, ft=0.93), Effort(work_limit=2)
    wide, plain = (frontier(replace(problem, circuit_pairs=each), "fidelity", effort=effort) for each in (3, 2))
    assert wide.corners[0][0] >= plain.corners[0][0] and wide.corners[-1][1] <= plain.corners[-1][1]


def test_a_raw_pair_that_is_nearer_another_bell_state_is_not_called_separable():
    with pytest.raises(BadInput, match=r"nearer another Bell state, with weight 0\.7"):
        Problem(f0=0.3, error_x=1, ft=0.6, protocol="clifford")


def test_the_ceiling_is_proven():
    with pytest.raises(NoSolution, match=r"at most 0\.992\d+ \(a recipe reaches 0\.99\d+\).* or three by any"):
        solve(replace(NOISY, ft=0.995))


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"m": 2, "protocol": "bbpssw", "ft": 0.97}, 3, "three pairs reach it, from 6.1"),
        ({"m": 2, "protocol": "bbpssw", "ft": 0.999}, 3, "three pairs cannot reach it either"),
        ({"protocol": "clifford", "ft": 0.97}, 0, "from 6.11 raw pairs on average, against 7.35"),
    ],
)
def test_a_message_says_whether_wider_circuits_would_do(cli, changes, status, words):
    ran = cli(f"lp {flags(OPTIONS | changes)}")
    assert ran.status == status and words in ran.err and "hardware" not in ran.err


def test_the_words_the_picture_and_the_export_name_the_same_circuits(cli, tmp_path):
    line = f"{flags(OPTIONS)} --ft 0.98 --circuit-pairs 3 --work-limit 0.3"
    printed = cli(f"lp {line} --policy p.json").out
    cli("plot p.json --out p.svg")
    names = [each["gate"].removeprefix("circuit_") for each in cli(f"export c.qasm {line} --json").json["circuits"]]
    texts = [printed, *((tmp_path / file).read_text() for file in ("p.svg", "c.qasm"))]
    assert len(names) == 2 and all(name in text for name in names for text in texts)

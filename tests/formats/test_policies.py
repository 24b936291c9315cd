import csv
import json

import pytest

from mdp_lp import BadInput, Problem, evaluate, load_policy, simulate, solve
from tests.conftest import ROOT


@pytest.mark.parametrize(
    "problem",
    [
        Problem(budget_attempts=17),
        Problem(m=3, p=0.5, f0=0.7, ft=0.8),
        Problem(m=2, p=0.5, f0=0.75, ft=0.79, coherence_time=200, distance_km=3),
        Problem(m=1, f0=0.8),
    ],
)
def test_a_saved_policy_comes_back_whole(tmp_path, problem):
    solution = solve(problem)
    solution.policy.save(tmp_path / "a.json")
    loaded = load_policy(tmp_path / "a.json")
    loaded.save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()
    assert loaded.problem == problem
    assert evaluate(problem, loaded).expected_time == pytest.approx(solution.expected_time, rel=1e-9)


def test_a_version_1_file_opens():
    policy = load_policy(ROOT / "tests" / "fixtures" / "policy_v1.json")
    assert policy.randomised
    assert evaluate(policy.problem, policy).expected_attempts == pytest.approx(policy.problem.budget_attempts)


@pytest.mark.parametrize(
    ("name", "figure"),
    [("v2_dejmps", 16.5789829), ("v2_chain", 6.6565055), ("v2_key", 0.02093954), ("v2_decay", 8.3107494),
     ("v2_rule", 6.02), ("v3_clifford", 26.0315), ("v4_keep", 14.972525)],
)  # fmt: skip
def test_a_stored_file_opens_and_is_saved_again_whole(name, figure, tmp_path):
    path = ROOT / "tests" / "fixtures" / f"policy_{name}.json"
    policy = load_policy(path)
    run = simulate(policy.problem, policy, runs=200 if name == "v2_key" else 3000)
    assert abs(run.mean - figure) < 4 * run.std_error + 0.005 * figure
    policy.save(tmp_path / "again.json")
    again, stored = (json.loads(each.read_text()) for each in (tmp_path / "again.json", path))
    assert (again.keys(), again.get("states"), again.get("rule")) == (
        stored.keys(),
        stored.get("states"),
        stored.get("rule"),
    )


def test_nan_in_a_file_is_damage_and_not_a_default(tmp_path):
    text = (ROOT / "tests" / "fixtures" / "policy_v2_dejmps.json").read_text()
    (tmp_path / "policy.json").write_text(text.replace('"p": 0.5', '"p": NaN'))
    with pytest.raises(BadInput, match="NaN is not a number"):
        load_policy(tmp_path / "policy.json")


def test_the_look_up_table_has_every_state(tmp_path):
    solution = solve(Problem(m=3))
    solution.policy.save(tmp_path / "table.csv")
    with open(tmp_path / "table.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == solution.states
    row = next(row for row in rows if row["state"] == "0.6768, 0.6480")
    assert (row["pair_1"], row["pair_2"], row["distil"], row["generate"]) == ("0.648", "", "0+1", "1")


def first_choice(**changes):
    return lambda document: document["states"][0]["choices"][0].update(changes)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda document: document.update(version=5), "format version 5"),
        (lambda document: document.update(format="x"), "not an mdp-lp policy"),
        (lambda document: document.pop("levels"), "'levels' is missing"),
        (lambda document: document.update(states=7), "damaged"),
        (lambda document: document["problem"].update(f0=0.66), "levels are not those"),
        (lambda document: document["problem"].update(m=900), "it lists 64 states"),
        (lambda document: document["problem"].update(p=7), "`p` is 7"),
        (lambda document: document["states"].pop(), "it lists 63 states"),
        (lambda document: document["states"][2].update(pairs=[0]), "listed twice"),
        (lambda document: document["states"][2].update(pairs=[99]), "in state 3, a pair"),
        (first_choice(generate=4), "generates on 4"),
        (first_choice(generate=0), "does nothing"),
        (first_choice(distil=[[0, 1]]), "at most once"),
        (first_choice(distil="ab"), "malformed"),
        (first_choice(probability=0.5), "sum 1"),
        (first_choice(probability=float("nan")), "NaN"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(tmp_path, damage, words):
    path = tmp_path / "policy.json"
    solve(Problem(m=3)).policy.save(path)
    document = json.loads(path.read_text())
    damage(document)
    path.write_text(json.dumps(document))
    with pytest.raises(BadInput, match=words):
        load_policy(path)

"""The single-click source against closed forms, and through policies, scenarios and sweeps."""

import csv
import dataclasses
import re
from pathlib import Path

import pytest

from mdp_lp import BadInput, Problem, load_scenario
from mdp_lp.physics.bell import raw
from mdp_lp.plots.inputs import free_inputs
from mdp_lp.problem.notes import notes
from mdp_lp.sweep.reading import read_sweep
from tests.conftest import ROOT

SOURCE = {"bright_state": 0.05, "distance": "20km", "efficiency": 0.1, "f0": 0.995, "error_z": 1}
FIBRE = "--m 2 --distance 20km --efficiency 0.1 --error-z 1"


def chance(alpha):
    return 2 * alpha * 0.1 * 10**-0.2


@pytest.mark.parametrize(
    ("changes", "p", "weights"),
    [
        ({}, chance(0.05), [0.94525, 0.00475, 0.025, 0.025]),
        ({"efficiency": None}, 10 * chance(0.05), [0.94525, 0.00475, 0.025, 0.025]),
        ({"fibre_loss": 1, "bright_state": "10%", "f0": 1, "error_z": 0}, 0.002, [0.9, 0, 0.05, 0.05]),
        ({"f0": 0.7, "error_z": None, "bright_state": 0.2}, chance(0.2), [0.56, 0.08, 0.18, 0.18]),
        ({"f0": 0.8, "error_x": 3, "bright_state": 0.2}, chance(0.2), [0.64, 0.04, 0.22, 0.1]),
        ({"p": 0.3, "distance": None, "efficiency": None}, 0.3, [0.94525, 0.00475, 0.025, 0.025]),
        ({"bright_state": 0.5, "f0": 1, "ft": 0.5, "efficiency": 1, "fibre_loss": 0}, 1, [0.5, 0, 0.25, 0.25]),
    ],
)
def test_it_gives_p_and_the_raw_pair(changes, p, weights):
    problem = Problem.from_options(**SOURCE | changes)
    assert [problem.p, *raw(problem)] == pytest.approx([p, *weights], rel=1e-12)


def test_each_segment_may_have_its_own():
    route = Problem.from_options(**SOURCE | {"bright_state": "[0.05,0.1]"})
    assert (route.nodes, route.f0, route.error_x) == (3, (0.94525, 0.8955), (0.025, 0.05))
    assert route.p == pytest.approx((chance(0.05), chance(0.1)))


def test_a_gap_is_over_the_resulting_fidelity():
    assert Problem.from_options(**SOURCE, gap=0.01).ft == 0.95525


def test_a_copy_does_not_apply_it_again():
    problem = Problem.from_options(**SOURCE)
    assert problem == dataclasses.replace(problem) == Problem.from_options(**problem.to_dict())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bright_state": 0}, "(0, 0.5]"),
        ({"bright_state": 0.6}, "(0, 0.5]"),
        ({"distance": None}, "give `distance` too, or give `p`"),
        ({"p": 0.1}, "only one"),
        ({"f0": 1.02}, "`f0` is 1.02"),
        ({"error_z": 0}, "make one positive"),
        ({"error_z": -1}, "`error_z` is -1"),
        ({"bright_state": 0.5}, "from 0.995 to 0.4975"),
        ({"bright_state": 0.5, "f0": 0.3}, "from 0.3 to 0.15"),
        ({"bright_state": 1e-13}, "raise `bright_state`"),
        ({"bright_state": [0.1, 0.2], "gap": 0.01}, "give the target as `ft`"),
        ({"bright_state": [0.1, 0.2], "nodes": 4}, "needs 3"),
        ({"alpha": 0.1}, "Did you mean 'fibre_loss' or 'bright_state'?"),
    ],
)
def test_bad_input_is_explained(changes, words):
    with pytest.raises(BadInput, match=re.escape(words)):
        Problem.from_options(**SOURCE | changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, []),
        ({"error_z": 1}, ["shares change nothing"]),
        ({"p": 0.1}, ["changes only the raw pair's errors"]),
        ({"f0": None}, ["default fidelity, 0.648"]),
    ],
)
def test_notes_speak_of_what_was_typed(changes, words):
    said = list(notes(Problem.from_options(**{"bright_state": 0.1, "distance": "1km", "f0": 1, "ft": 0.95} | changes)))
    assert all(part in text for part, text in zip(words, said, strict=True))


def test_the_delft_scenario_has_the_published_figures():
    path = ROOT / "tests" / "fixtures" / "decaying_link.toml"
    problem = load_scenario(path)
    assert [problem.p, *raw(problem)] == pytest.approx([3.3e-5, 0.81, 0.14, 0.025, 0.025], rel=1e-6)
    device = load_scenario(ROOT / "models" / "devices" / "delft_nv.toml")
    assert (device.p, device.f0) == pytest.approx((3.3e-5, 0.81), rel=1e-5)
    assert load_scenario(path, p=0.1).f0 == problem.f0
    assert load_scenario(path, bright_state=0.1).p == pytest.approx(6.6e-5)


@pytest.mark.parametrize(("alpha", "ft", "time"), [(0.05, 0.94, 79.4954508158), (0.2, 0.95, 169.41879552)])
def test_reference_times(cli, alpha, ft, time):
    ran = cli(f"lp {FIBRE} --f0 0.995 --bright-state {alpha} --ft {ft} --protocol clifford --rel-gap 1e-9 --json")
    assert ran.json["expected_time"] == pytest.approx(time, rel=1e-9)


def test_a_saved_policy_applies_it_once(cli):
    made = cli(f"lp {FIBRE} --f0 0.995 --bright-state 0.05 --ft 0.9 --policy p.json")
    assert "bright_state=0.05 on f0=0.995 gives p, f0" in made.out
    for flags, gain in ("", 1), ("--bright-state 0.05", 1), ("--transfer --efficiency 0.2", 2):
        problem = cli(f"simulate --policy p.json --runs 10 {flags} --json").json["problem"]
        assert (problem["p"], problem["f0"]) == pytest.approx((gain * chance(0.05), 0.94525))
    assert cli("simulate --policy p.json --transfer --bright-state 0.02").refused(2, "another problem")


def test_a_sweep_keeps_what_was_given_and_plots_it(cli):
    command = f"sweep {FIBRE} --f0 0.99,1 --bright-state 0.01,0.02,0.05 --ft 0.9 --jobs 1 --out s.csv"
    assert cli(command).status == 0
    written, table = Path("s.csv").read_text(), read_sweep("s.csv")
    assert (set(table["f0"]), set(table["error_z"]), set(table["fibre_loss"])) == ({0.99, 1}, {1}, {0.2})
    assert list(table["optimal"]) == pytest.approx([1 / (1 - (1 - chance(a)) ** 2) for a in table["bright_state"]])
    assert free_inputs(table) == ["bright_state", "f0"]
    assert (cli(command).status, Path("s.csv").read_text()) == (0, written)
    assert cli("plot s.csv --out s.svg").status == 0
    assert "bright-state population" in Path("s.svg").read_text()

    inputs = ["m", "p", "f0", "ft", "error_x", "error_z", "bright_state"]
    lines = [inputs, *([row[name] for name in inputs] for row in csv.DictReader(written.splitlines()))]
    Path("cases.csv").write_text("".join(",".join(line) + "\n" for line in lines))
    assert cli("sweep --cases cases.csv --jobs 1 --out again.csv").status == 0
    assert list(read_sweep("again.csv")["delivered_fidelity"]) == pytest.approx(list(table["delivered_fidelity"]))

"""What the command line says: help, suggestions, percentages and the notes of a sweep."""

import importlib
import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from mdp_lp import Problem
from mdp_lp.search.result import Stop
from mdp_lp.step.observation import Pair
from mdp_lp.step.words import line_of_nodes
from mdp_lp.sweep.cases import Cases
from mdp_lp.sweep.notes import sweep_notes
from mdp_lp.sweep.table import read_cases
from mdp_lp.views import display


@pytest.mark.parametrize("line", ["--help", "-h", "lp --m 0 --help", "sweep -h", "plot --help", "figures --help"])
def test_help_shows_no_value_for_a_switch(cli, line):
    ran = cli(line)
    assert (ran.status, ran.err, bool(re.search(r"--help +-h +Show", ran.out))) == (0, "", True), ran.out
    assert "bool" not in ran.out.lower()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("lp --p-gen 0.5", "Did you mean --p?"),
        ("lp --p_gen=0.5", "Did you mean --p?"),
        ("sweep --eta 0.5", "Did you mean --efficiency?"),
        ("lp --distance-km 5", "Did you mean --distance?"),
        ("export -L 5km x.lp", "Did you mean --distance?"),
        ("lp --jsno", "Did you mean --json?"),
        ("plot --zzz", "mdp-lp plot --help"),
    ],
)
def test_an_unknown_flag_gets_one_suggestion(cli, line, words):
    assert cli(line).refused(2, words)


@pytest.mark.parametrize(
    ("line", "words"),
    [("sweep --m 2", "--out"), ("export", "FILE"), ("plot", "FILE"), ("lp --m", "--m"), ("simulate --runs x", "--runs"),
     ("lp 3", "extra argument"), ("solve", "No such command")],
)  # fmt: skip
def test_an_incomplete_command_line_is_refused(cli, line, words):
    ran = cli(line)
    assert (ran.status, ran.out, words in ran.err) == (2, "", True), ran.err


def test_a_column_under_another_name_gets_its_suggestion(cli):
    Path("cases.csv").write_text("m,p_gen\n2,0.5\n")
    assert cli("sweep --cases cases.csv --out grid.csv").refused(2, "Did you mean 'p'?")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("lp -m2 --m=4 -m 3", "Note: --m is given 3 times, and only the last, 3, is used.\n"),
        ("lp --m 3 --json --json", ""),
        ("lp --scenario --m --scenario --m --m 3", ""),
    ],
)
def test_a_repeated_flag_is_counted_in_any_spelling(cli, line, said):
    Path("--m").write_text("m = 2\n")
    ran = cli(line)
    assert (ran.status, ran.err) == (0, said)


def test_every_kind_of_number_may_group_its_digits(cli):
    options = "--m 3 --distance 1_000m --p 0.9 --t-distill 10_000ns --max-actions 1_000_000 --deadline 1_000"
    result = cli(f"simulate {options} --runs 1_000 --seed 1_0 --json").json
    assert (result["problem"]["t_distill"], result["runs"], result["seed"]) == (2, 1000, 10)
    assert cli("vi --m 3 --tol 0.000_1 --max-sweeps 10_000 --json").json["tol"] == 1e-4
    assert Cases.of({"t_gen": "1_000:2_000:1_000,3_000"}).count == 3
    assert cli("sweep --t-gen 10,000 --out grid.csv").refused(2, "write 10_000")


def test_a_distant_bound_is_given_as_a_ratio():
    solution = SimpleNamespace(
        problem=Problem(), status="optimal", stopped="time limit", rounding="down", rate=None, rel_gap=0.9996,
        expected_time=1e4, lower_bound=4.0, upper_bound=1e4, simulation=None,
    )  # fmt: skip
    assert "a factor of 2,500 apart" in dict(display.verdict(solution))["Bounds"]
    solution.status, solution.std_error, solution.simulation = "simulated", 1.0, SimpleNamespace(runs=10, rate=None)
    assert "a factor of 2,500 from" in dict(display.verdict(solution))["Lower bound"]


def notes_of(table=None, **options):
    return list(sweep_notes(Cases.of(options, table), options))


@pytest.mark.parametrize(
    ("options", "start", "end"),
    [
        ({"nodes": "2:4", "p_swap": "0.5"}, "in some cases, two nodes", "change nothing."),
        ({"nodes": "2:4", "p_swap": "0.5", "p": "0.001:1:0.001"}, "in some cases, two nodes", "change nothing."),
        ({"nodes": "3,2", "p_swap": "1,0.5"}, "in some cases, two nodes", "change nothing."),
        ({"m": "2,3", "p_swap": "0.5"}, "two nodes", "Give `nodes` 3 or more."),
        ({"protocol": "bbpssw,dejmps", "error_z": "1"}, "in some cases, bbpssw", "change nothing."),
        ({"f0": "0.6,0.8"}, "in some cases, no target", "Give `ft` or `gap`."),
        ({"objective": "time,bb84", "ft": "0.71"}, "in some cases, `objective` bb84", "not used."),
        ({"coherence_time": "0.1,100"}, "in some cases, `coherence_time` 0.1", "give `distance`."),
        ({"budget_attempts": "1,000"}, "`budget_attempts` 1,000 is a list", "write 1_000."),
    ],
)
def test_a_sweeps_note_is_true_of_the_sweep(options, start, end):
    (text,) = notes_of(**options)
    assert (text.startswith(start), text.endswith(end)) == (True, True), text


def test_a_note_does_not_ask_for_what_other_rows_give(tmp_path):
    (tmp_path / "cases.csv").write_text("nodes,p_swap\n,0.5\n3,0.5\n")
    (text,) = notes_of(read_cases(tmp_path / "cases.csv", ()))
    assert (text.startswith("in some cases"), "Give" in text) == (True, False)


@pytest.mark.parametrize("command", ["lp", "compare"])
def test_quantiles_are_left_out_only_if_the_time_limit_has_passed(cli, monkeypatch, command):
    def waiting(more=""):
        result = cli(f"{command} --m 2 --p 0.5 --f0 0.75 --ft 0.78 --json {more}").json
        return (result if command == "lp" else result["policies"]["optimal"])["waiting_time"]

    monkeypatch.setattr("mdp_lp.wording._LATE_SECONDS", 0.0)
    whole = waiting()
    assert whole["median"] < whole["q90"] < whole["q99"]
    solving = importlib.import_module("mdp_lp.api.solve")
    find = solving.find
    monkeypatch.setattr(
        solving, "find", lambda *given, **named: replace(find(*given, **named), stopped=Stop.TIME_LIMIT)
    )
    assert waiting() == whole | {"median": None, "q90": None, "q99": None}
    assert waiting("--plot wait.svg") == whole
    assert waiting(f"--deadline {whole['q90']}")["deadline_probability"] >= 0.9


def test_fidelities_near_1_show_their_infidelity(cli):
    shown = cli("lp --m 2 --f0 0.9999999 --ft 0.99999999999 --protocol dejmps --error-x 1").out
    assert "ft=0.99999999999 " in shown and "1-1.0e-07" in shown and "1.0000" not in shown


@pytest.mark.parametrize("command", ["lp", "sweep --out s.csv --jobs 1"])
def test_an_objective_that_is_typed_overrides_a_scenarios_target(cli, command):
    Path("link.toml").write_text("version = 1\nm = 1\np = 0.5\nf0 = 1\nft = 0.9\n")
    ran = cli(f"{command} --scenario link.toml --objective bb84")
    assert ran.status == 0 and "0.5" in (ran.out if command == "lp" else Path("s.csv").read_text())
    assert cli(f"{command} --scenario link.toml --objective bb84 --ft 0.9").status == 2


def test_a_unit_may_follow_a_list_and_mixed_units_are_noted(cli):
    route = "--m 1 --f0 0.99 --ft 0.6 --p 1 --distance [20,45]km"
    ran = cli(f"lp {route} --coherence-time [1000,2000,50ms] --work-limit 0.1 --json")
    assert ran.json["problem"]["distance_km"] == [20, 45] and "--coherence-time mixes units" in ran.err
    assert cli(f"sweep {route} --out s.csv --jobs 1").status == 0 and "45" in Path("s.csv").read_text()


def test_pairs_inside_another_are_drawn_apart_from_raw_ones():
    nested, raw = [(0, 1), (1, 4), (2, 3)], [(0, 1), (1, 2), (2, 3), (3, 4)]
    drawn = [line_of_nodes(5, [Pair(*ends, 0.9) for ends in pairs]) for pairs in (nested, raw)]
    assert drawn == ["o==o==+==+==o", "o==o==o==o==o"]

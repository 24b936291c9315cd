"""A route's list is one case of a sweep, however it is written, and is never taken for several in silence."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mdp_lp import Problem, run_sweep, solve
from mdp_lp.errors import BadInput
from mdp_lp.sweep.cases import Cases, make_case
from mdp_lp.sweep.reading import read_sweep, select
from mdp_lp.sweep.rows import inputs_of
from mdp_lp.sweep.table import read_cases

EASY = "--m 1 --f0 1 --ft 0.9 --jobs 1 --out out.csv"


def written(*names):
    return [tuple(row[name] for name in names) for row in csv.DictReader(Path("out.csv").read_text().splitlines())]


@pytest.fixture
def unsolved(monkeypatch):
    """For tests of how the input is read: every case gets its row at once."""
    monkeypatch.setattr("mdp_lp.sweep.rows._results", lambda case, settings: {"status": "optimal", "optimal": 1.0})


def test_each_route_is_one_case_and_the_table_resumes(cli):
    command = f"sweep --distance [20km,45km],[30km,30km] --efficiency 0.3 {EASY}"
    assert cli(command).err == ""
    assert written("distance_km", "nodes", "doubtful") == [("[20,45]", "3", "False"), ("30.0", "3", "False")]
    best = solve(Problem.from_options(distance=["20km", "45km"], efficiency=0.3, m=1, f0=1, ft=0.9)).expected_time
    assert list(map(float, written("optimal", "swap_asap")[0])) == pytest.approx([best, best])
    whole = Path("out.csv").read_text()
    Path("out.csv").write_text(whole[:-200])
    assert cli(f"{command} --json").json["resumed"] == 1
    assert Path("out.csv").read_text() == whole

    table = read_sweep("out.csv")
    assert table[["longest_segment", "total_distance"]].to_numpy().tolist() == [[45, 65], [30, 60]]
    assert table["swap_asap_seconds"].tolist() == pytest.approx(table["optimal_seconds"].tolist())
    for wanted, case in [("[20km,45000m]", 1), ("[20,45]", 1), ("30km", 2), ("[30,30]", 2)]:
        assert select(table, [f"distance={wanted}"])["case"].tolist() == [case]
    with pytest.raises(BadInput, match="No row has"):
        select(table, ["distance=[45,20]"])


def test_a_row_holds_every_kind_of_list_as_text():
    options = {"distance": "[20km,40km]", "f0": "[0.9,0.95]", "efficiency": "[50%,0.5]", "t2": "[1s,inf,2ms]"}
    row = inputs_of(make_case(*next(iter(Cases.of(options)))))
    assert [row[name] for name in ("f0", "gap", "efficiency")] == ["[0.9,0.95]", None, 0.5]
    assert (row["t2"], row["t2_seconds"]) == ("[5000,inf,10]", "[1,inf,0.002]")


def test_a_list_that_does_not_fit_makes_only_its_case_invalid():
    cases = Cases.of({"nodes": "3,4", "p": "[0.5,0.1]"})
    assert [make_case(*case).problem is None for case in cases] == [False, True]


def test_the_total_distance_and_a_switch_are_swept(cli, unsolved):
    cli(f"sweep --nodes 3,5 --total-distance 200km --both repeat-attempts --p 0.5 {EASY}")
    assert written("total_distance", "distance_km", "repeat_attempts") == [
        ("200", length, switch) for length in ("100.0", "50.0") for switch in ("False", "True")
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--t-distill [1,2]", "no brackets"),
        ("--p [0.5,0.1", "not closed"),
        ("--p [0.5,7]", "--p is 7"),
        ("--p []", "empty list"),
        ("--p [0.1:0.3:0.1,0.5]", "no range"),
        ("--p [[0.5,0.1],[0.2,0.3]]", "[a,b],[c,d]"),
        ("--distance [20km,45km]km", "unit"),
        ("--distance [20,45km]", "write 20km"),
        ("--total-distance 100,200km", "write 100km"),
        ("--p [0.5,0.1] --nodes 4", "needs 3"),
        ("--both p", "repeat-attempts"),
    ],
)
def test_a_faulty_route_is_refused(cli, options, words):
    assert cli(f"sweep {options} {EASY}").refused(2, words)


@pytest.mark.parametrize(
    ("text", "cases", "words"),
    [
        ("p = [0.5, 0.1]\nerror_z = [1, 2]", 4, ["for p, error_z as several", "route of 3 nodes", "p = [[0.5, 0.1]]"]),
        ("p = [0.5, 0.1]\nnodes = 2", 2, ["as several cases. For one route", 'p = "0.5,0.1"']),
        ("p = [[0.5, 0.1]]", 1, []),
        ('p = "[0.5,0.1]"', 1, []),
        ('p = ["[0.5,0.1]", [0.2, 0.3], 0.4]', 3, []),
        ('p = "0.5,0.1"\nt_distill = [1, 2]', 4, []),
    ],
)
def test_a_scenarios_array_is_several_cases_and_says_so(cli, unsolved, text, cases, words):
    Path("s.toml").write_text(f'{text}\nprotocol = "dejmps"')
    ran = cli(f"sweep --scenario s.toml {EASY} --json")
    assert (ran.json["cases"], ran.err.count("\n")) == (cases, bool(words))
    assert all(word in ran.err for word in words)


@pytest.mark.parametrize(
    ("options", "column", "warns"),
    [
        ({"p": [0.5, 0.1]}, [0.5, 0.1], False),
        ({"p": [0.5, 0.1], "nodes": 4}, [0.5, 0.1], False),
        ({"p": "0.5,0.1", "nodes": 3}, [0.5, 0.1], False),
        ({"p": [0.5, 0.1], "nodes": 3}, [0.5, 0.1], True),
        ({"p": (0.5, 0.1), "distance": "[1km,2km]"}, [0.5, 0.1], True),
        ({"p": [[0.5, 0.1], 0.3]}, ["[0.5,0.1]", 0.3], False),
        ({"p": np.array([[0.5, 0.1]]), "t1": [[10, None, 20]]}, ["[0.5,0.1]"], False),
        ({"cases": pd.DataFrame({"p": [[0.5, 0.1], (0.2, 0.3), 0.4]})}, ["[0.5,0.1]", "[0.2,0.3]", 0.4], False),
    ],
)
def test_a_python_list_is_several_cases_and_a_nested_one_is_a_route(unsolved, options, column, warns):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert run_sweep(m=1, f0=1, ft=0.9, jobs=1, **options)["p"].tolist() == column
    assert ['For one route write p="[0.5,0.1]"' in str(each.message) for each in caught] == [True] * warns


@pytest.mark.parametrize(
    "text",
    [
        'distance,m\n"[20.5km,45km]",2',
        "distance,m\n[20.5km,45km],2",
        "distance (km),m\n[20.5, 45],2",
        "distance (km),m\n[20.5;45],2",
        'distance (km);m\n"[20,5; 45]";2',
        "distance (km);m\n[20,5;45];2",
        "distance (km)\tm\n[20.5 45]\t2",
        "distance m\n[20.5km, 45km] 2",
        "distance\n[20.5km;45km]",
        "distance,m\n\"['20.5km', '45km']\",2",
        'distance_km,m\n"(20.5, 45)",2',
    ],
)
def test_a_cell_holds_a_route_however_it_is_saved(tmp_path, text):
    (tmp_path / "cases.csv").write_text(text)
    [row] = read_cases(tmp_path / "cases.csv", ()).rows
    assert Problem.from_options(**row.options).distance_km == (20.5, 45)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('distance (km),m\n"[20,5, 45,5]",2', "ambiguous"),
        ('distance,m\n"20km,45km",2', r"write \[20km,45km\]"),
        ('p,m\n"[0.5,,0.1]",2', "empty place"),
        ('p,m\n"[0.5,0.1",2', "not closed"),
        ('spans,m\n"[20,45]",2', "not an option"),
    ],
)
def test_a_doubtful_cell_is_refused(tmp_path, text, words):
    (tmp_path / "cases.csv").write_text(text)
    with pytest.raises(BadInput, match=words):
        read_cases(tmp_path / "cases.csv", ())


def test_a_rule_that_cannot_be_simulated_is_a_doubtful_estimate(cli):
    options = "--nodes 17 --p 1e-5 --p-swap 0.05 --coherence-time 1e6 --work-limit 0.5"
    cli(f"sweep {options} {EASY}")
    [(status, doubtful, simulated, gap)] = written("status", "doubtful", "simulated", "gap_to_bound")
    assert (status, doubtful, simulated) == ("estimate", "True", "") and 0 < float(gap) <= 1

"""Pictures of unequal routes, and of sweeps over them."""

import html
import itertools
import re
from pathlib import Path

import numpy as np
import pytest

from mdp_lp import Effort, Policy, Problem, solve
from mdp_lp.api.named import network_policy_for
from mdp_lp.api.policy import network_policy_of
from mdp_lp.plots.labels import caption
from mdp_lp.plots.route import bar_rows
from mdp_lp.plots.route_scale import node_positions, spread
from mdp_lp.simulator.section_use import SectionUse, section_use
from tests.conftest import ROOT

ROUTE = "--distance [20km,45km] --p [0.5,0.2] --m [2,1] --f0 [0.9,0.99] --ft 0.91"
SWEEP = "sweep --p 0.5 --f0 1 --ft 0.9 --jobs 1 --out s.csv"


def texts(path="a.svg"):
    return html.unescape("\n".join(re.findall("<!-- (.*) -->", Path(path).read_text())))


def missing(*words):
    return [word for word in words if word not in texts()]


@pytest.fixture
def unsolved(monkeypatch):
    results = {"status": "optimal", "optimal": 10, "optimal_seconds": 0.002}
    monkeypatch.setattr("mdp_lp.sweep.rows._results", lambda case, settings: results)


@pytest.fixture
def briefly(monkeypatch):
    monkeypatch.setattr("mdp_lp.simulator.section_use._MOST_PHASES", 1500)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", ["each segment's distance = [20, 45] km", "each segment's distance = 30 km", "time (s)"]),
        ("--x distance", ["each segment's distance (km)", "[10, 45, 5]", "m = 2"]),
        ("--x longest_segment", ["longest segment's distance (km)", "m = 2"]),
        ("--where distance=[20,45]", ["each segment's distance = [20, 45] km", "l/c is the longest segment's"]),
    ],
)
def test_a_sweep_over_routes_says_which_distance_it_shows(cli, unsolved, options, words):
    cli(f"{SWEEP} --distance [20km,45km],[10km,45km,5km],30km --m 1,2")
    assert cli(f"plot s.csv {options} --out a.svg").status == 0
    assert missing(*words) == []


def test_routes_are_no_axis_of_a_heat_map(cli, unsolved):
    cli(f"{SWEEP} --distance [20km,45km],[30km,35km] --m 1,2")
    assert cli("plot s.csv --kind heatmap").refused(2, "holds routes", "--kind curves", "total_distance")


def test_a_divided_distance_is_drawn_against_the_nodes(cli, unsolved):
    cli(f"{SWEEP} --nodes 3:5 --total-distance 200km")
    cli("plot s.csv --out a.svg")
    assert missing("\nnodes\n", "whole route's distance = 200 km") == []


def test_a_caption_gives_a_short_list_whole_and_a_long_one_by_its_range():
    short = caption(Problem.from_options(distance="[20km,40km]", p=0.5, t2="[1s,inf,2s]"))
    assert "each segment's distance = [20, 40] km" in short and "T2 = [1, inf, 2] s" in short
    assert "p = 0.1 to 0.9" in caption(Problem(p=np.linspace(0.1, 0.9, 32)))


def test_a_route_shows_its_segments_and_where_it_distils(cli, briefly):
    cli(f"lp {ROUTE} --policy a.json")
    assert cli("plot a.json --kind route --out a.svg --json").json["kind"] == "route"
    assert missing("20 km", "45 km", "65 km in all", "0.99", "a pair waits", "distils here") == []
    cli("simulate --policy a.json --runs 10 --plot a.svg")
    assert missing("\n20 km\n", "\n45 km\n", "node, to scale") == []


def test_a_rule_is_drawn_on_its_route(cli, briefly):
    problem = Problem(nodes=12, m=1, p=0.1, f0=1, ft=0.9)
    Policy(network_policy_for(problem, "swap_asap", None, None, Effort())).save("a.json")
    assert cli("plot a.json --out a.svg --json").json["kind"] == "route"
    assert missing("10-11", "0.1 on every segment", "No pair was distilled") == []
    assert cli("plot a.json --kind graph").refused(2, "is a rule", "leave out --kind")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("tests/fixtures/policy_v1.json --kind route --top 3", "leave it out"),
        ("tests/fixtures/policy_v1.json --kind curves", "graph or route"),
        ("data/grid.csv --kind route", "saved policy"),
    ],
)
def test_a_kind_that_does_not_suit_the_file_is_refused(cli, options, words):
    assert cli(f"plot {ROOT / options} --out a.png").refused(2, words)


@pytest.mark.parametrize("objective", ["time", "rate"])
def test_the_shares_of_time_are_those_of_two_geometric_waits(monkeypatch, objective):
    monkeypatch.setattr("mdp_lp.simulator.section_use._ENOUGH_DELIVERIES", 500)
    first, second = 0.5, 0.1
    problem = Problem(m=1, p=[first, second], f0=1, ft=0.9, objective=objective)
    use = section_use(network_policy_of(solve(problem).policy).simulator(problem))
    whole = 1 / first + 1 / second - 1 / (1 - (1 - first) * (1 - second))
    assert use.waiting == pytest.approx({(0, 1): 1 - 1 / first / whole, (1, 2): 1 - 1 / second / whole}, abs=0.03)
    assert (use.distillations, use.deliveries) == ({}, 500)


def test_bars_of_a_long_route_keep_to_few_rows_and_never_overlap():
    random = np.random.default_rng(0)
    waiting = {section: random.random() for section in itertools.combinations(range(33), 2)} | {(0, 32): 1e-4}
    rows = bar_rows(SectionUse(waiting, {(0, 32): 1}, 10), 33)
    assert len(rows) <= 12 and len(rows[0]) == 32 and [(0, 32)] in rows
    assert all(one[1] <= other[0] for row in rows for one, other in itertools.pairwise(sorted(row)))


def test_nodes_lie_to_scale_and_their_labels_stay_apart():
    positions = node_positions(Problem(distance_km=[50, 0.1, 0.1, 30]))
    assert positions == pytest.approx([0, 50, 50.1, 50.2, 80.2])
    assert spread(positions, 2) == pytest.approx([0, 48.1, 50.1, 52.1, 80.2])

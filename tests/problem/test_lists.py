"""Lists that give each segment or node its own value: every way to write one, and the message for a bad one."""

import json
import math

import numpy as np
import pandas as pd
import pytest

from mdp_lp import BadInput, Problem, load_scenario
from mdp_lp.problem.problem import OPTIONS
from tests.mixes import LISTED

ROUTE = Problem(nodes=4, p=(0.5, 0.25, 0.125))


@pytest.mark.parametrize("kind", [list, tuple, np.array, pd.Series])
def test_any_sequence_is_a_list_and_sets_the_nodes(kind):
    p, m = kind([0.5, 0.25, 0.125]), kind([1, 2, 3])
    assert Problem(p=p) == Problem.from_options(p=p) == ROUTE
    route = Problem(p=p, m=m, t2=kind([10, math.inf, 20, 30]))
    assert (route.m, route.t2) == ((1, 2, 3), (10, None, 20, 30))
    assert Problem(**json.loads(json.dumps(route.to_dict(), allow_nan=False))) == route
    assert Problem.from_options(**route.to_dict()) == route


@pytest.mark.parametrize("text", ["[0.5,0.25,0.125]", "[50%, 25%, 12.5%]", "(0.5; 0.25; 0.125)", "[0.5 0.25 0.125]"])
def test_a_list_as_text(text):
    assert Problem.from_options(p=text) == ROUTE


def test_units_are_those_of_the_longest_segment_and_p_is_each_ones_own():
    route = Problem.from_options(distance="[25km, 50000m]", efficiency=[1, 0.5], coherence_time="[1ms, inf, 8]")
    assert (route.nodes, route.distance_km, route.coherence_time) == (3, (25, 50), (4, None, 8))
    assert route.p == pytest.approx((10**-0.5, 0.05))
    assert Problem.from_options(distance="[25 km]") == Problem.from_options(distance="25km")
    assert Problem.from_options(distance="[25 km 50 km]").distance_km == (25, 50)


def test_a_total_distance_is_divided_equally():
    assert Problem.from_options(total_distance="90km", nodes=4).distance_km == 30
    assert Problem.from_options(total_distance="90km", p_swap=[0.5]).distance_km == 45


def test_a_scenario_takes_a_list_as_an_array_or_as_text(tmp_path):
    path = tmp_path / "route.toml"
    path.write_text('distance = ["20km", "40km"]\nf0 = "[0.9, 0.95]"\nt2 = [100, inf, "1ms"]')
    assert load_scenario(path) == Problem(distance_km=[20, 40], f0=[0.9, 0.95], t2=[100, None, 5])
    assert load_scenario(path, total_distance="30km").distance_km == 15
    with pytest.raises(BadInput, match="needs 4"):
        load_scenario(path, nodes=5)


def test_the_mixes_know_every_option_that_takes_a_list():
    listed = {name: spec.each.fewer_than_nodes for name, spec in OPTIONS.items() if spec.each}
    assert listed == {name: fewer for fewer, names in enumerate(LISTED) for name in names} | {"distance_km": 1}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--nodes 4 --p [0.1,0.2]", ["--p", "needs 3", "segment"]),
        ("--p [0.1,0.2] --t2 [10,20]", ["--t2", "needs 3", "node"]),
        ("--p [0.1,0.2] --p-swap [0.5,0.6]", ["--p-swap", "needs 1", "inner node"]),
        ("--t1 [10]", ["--t1", "needs 2"]),
        ("--p []", ["--p", "0 values"]),
        ("--p [0.1,0.2", ["--p", "not closed"]),
        ("--p 0.1,0.2", ["--p", "[0.1,0.2]"]),
        ("--p [0.1,,0.2]", ["--p"]),
        ("--p [0.1,2]", ["--p", "probability"]),
        ("--p [[0.1,0.2],[0.3,0.4]]", ["--p"]),
        ("--m [1,inf]", ["--m"]),
        ("--ft [0.8,0.9]", ["--ft", "whole route"]),
        ("--nodes [3,4]", ["--nodes", "whole route"]),
        ("--total-distance [1km,2km]", ["--total-distance", "whole route"]),
        ("--distance [20km,30]", ["--distance", "no unit"]),
        ("--distance 20km --total-distance 40km", ["--distance", "--total-distance"]),
        ("--f0 [0.9,0.95] --gap 0.01", ["--gap", "--ft"]),
        ("--t1 [10,10] --t2 [10,30]", ["--t2", "2 T1"]),
    ],
)
def test_a_bad_list_gets_one_clear_message(cli, line, words):
    assert cli(f"lp {line}").refused(2, *words)


@pytest.mark.parametrize("make", [Problem, Problem.from_options])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"nodes": 4, "m": (1, 2)}, "needs 3"),
        ({"p": np.array([0.1, 0.2]), "gate_fidelity": np.ones(2)}, "needs 3"),
        ({"p": []}, "0 values"),
        ({"p": [0.1, None]}, "`p`"),
        ({"p": [0.1, math.nan]}, "`p`"),
        ({"distance_km": [10, None]}, "`distance_km`"),
        ({"p": np.full((2, 2), 0.5)}, "`p`"),
        ({"t2": np.full((2, 2), 50)}, "`t2`"),
        ({"m": [1.5, 2]}, "whole number"),
        ({"ft": np.array([0.8, 0.9])}, "whole route"),
        ({"nodes": [3, 4]}, "whole route"),
    ],
)
def test_a_bad_list_in_python_is_bad_input(make, options, words):
    with pytest.raises(BadInput, match=words):
        make(**options)

"""The options of real sources and nodes in sweeps and studies, mostly on a link that only waits for one pair."""

import math
from pathlib import Path

import pytest

from mdp_lp import BadInput, NoSolution, Problem, require, sensitivity, tune
from mdp_lp.plots.inputs import free_inputs
from mdp_lp.studies.settings import VariedOption
from mdp_lp.sweep.reading import read_sweep, select

SOURCE = {"m": 1, "double_click": True, "distance": "50km", "efficiency": 0.2, "f0": 1, "ft": 0.9}
CHANCE = 0.2**2 * 0.1 / 2


def link(**changes):
    return Problem.from_options(**SOURCE | changes)


def test_a_sources_figures_are_ranked():
    problem = link(fibre_loss="10dB", midpoint="40km", visibility=0.9, dark_count=1e-9, modes=2, storage_fidelity=0.99)
    found = sensitivity(problem, jobs=1).parameters
    slopes = {
        "efficiency": -2,
        "fibre_loss": math.log(10),
        "distance": 1 + math.log(10),
        "midpoint": 1,
        "t_gen": 1,
        "modes": -1,
    }
    slopes |= dict.fromkeys(("visibility", "dark_count", "storage_fidelity"), 0)
    assert {name: found[name].elasticity for name in slopes} == pytest.approx(slopes, abs=0.005)
    assert "p" not in found and found["modes"].twice_value == 4
    assert found["visibility"].jump_value == pytest.approx(2 * (0.25 + 0.65 / 0.99**2) - 1, abs=1e-5)
    assert not found["efficiency"].jump_known


@pytest.mark.parametrize(
    ("changes", "vary", "need", "value"),
    [
        ({}, "visibility", 600, 0.8),
        ({}, "storage_fidelity", 600, math.sqrt(0.65 / 0.75)),
        ({}, "modes", 51, 10),
        ({"fibre_loss": "3dB"}, "fibre_loss", 1 / CHANCE, 10),
        ({"m": 8}, "emitters", 200, 3),
        ({"double_click": None, "efficiency": None, "p": 0.5, "modes": 2}, "p", 1 / 0.19, 0.1),
    ],
)
def test_the_worst_value_that_will_do(changes, vary, need, value):
    assert require(link(**changes), vary, need, jobs=1).value == pytest.approx(value, rel=1e-3)


def test_a_repeaters_figures_are_varied():
    route = Problem(m=1, p=[0.3, 0.1], p_swap=0.5, f0=1, ft=0.9, emitters=1, t_swap=2)
    waiting = (1 / 0.3 + 1 / 0.1) / 0.5
    found = sensitivity(route, jobs=1).parameters
    assert found["t_swap"].elasticity == pytest.approx(4 / (waiting + 4))
    assert [part.change < -0.1 for part in found["emitters"].parts] == [False, True, False]
    assert require(route, "t_swap", waiting + 1, jobs=1).value == pytest.approx(0.5, rel=1e-4)
    with pytest.raises(NoSolution, match="No value of t_swap meets"):
        require(route, "t_swap", waiting - 1, jobs=1)


def test_a_swap_of_no_time_needs_no_unit(cli):
    assert cli("lp --nodes 3 --m 1 --p 0.001 --f0 1 --ft 0.9 --t-swap 0").err == ""


def test_the_most_dark_counts_that_will_do():
    most = require(link(), "dark_count", 600, jobs=1).value
    assert link(dark_count=most).f0 == pytest.approx(0.9, abs=1e-3)


def test_a_station_is_best_halfway():
    assert tune(link(midpoint="3km"), "midpoint", jobs=1).value == pytest.approx(25)


def test_a_station_keeps_its_share_of_a_segment_that_is_varied():
    options = VariedOption.named(link(distance="[50,20]km", midpoint="[10,15]km"), "distance[1]").options_with(40)
    assert options["midpoint"] == ["10.0km", "30.0km"]


def test_a_list_of_attempt_times_stays_a_list():
    route = link(distance="[50,20]km", t_gen=[1, 2], repeat_attempts=True)
    assert Problem.from_options(**VariedOption.named(route, "t_gen[1]").options_with(1)).t_gen_shares == 1
    with pytest.raises(BadInput, match="give t_gen alone"):
        VariedOption.named(link(distance="[50,20]km"), "t_gen[1]")


def test_a_range_of_losses_has_the_unit_of_the_loss():
    with pytest.raises(BadInput, match="same unit"):
        require(link(), "fibre_loss", 500, between="1dB:20dB")


def test_a_sweep_keeps_what_was_given(cli):
    source = "--m 1 --double-click --distance 50km --efficiency 0.2 --f0 1 --ft 0.9 --midpoint 40km --visibility 0.9"
    command = f"sweep {source} --fibre-loss 10dB:30dB:10dB --modes 1,2 --jobs 1 --out s.csv"
    assert cli(command).status == 0
    written, table = Path("s.csv").read_text(), read_sweep("s.csv")
    assert (cli(command).status, Path("s.csv").read_text()) == (0, written)
    assert free_inputs(table) == ["fibre_loss_db", "modes"]
    rows = select(table, ["fibre_loss=10dB"])
    assert [*rows["p"], *rows["f0"], *rows["t_gen"]] == pytest.approx([CHANCE, CHANCE, 1, 1, 1.6, 1.6])
    assert list(rows["optimal"]) == pytest.approx([1.6 / CHANCE, 1.6 / (1 - (1 - CHANCE) ** 2)])
    assert cli("plot s.csv --x fibre_loss --out s.svg").status == 0
    assert all(words in Path("s.svg").read_text() for words in ("loss (dB)", "modes per attempt = 2", "= 40 km"))
    assert cli("sweep --fibre-loss 1dB:2dB/km --out t.csv").refused(2, "same unit")


def test_a_sweep_takes_a_list_of_attempt_times(cli):
    route = "--m 1 --f0 1 --distance [10,20]km --p 0.5 --repeat-attempts"
    assert cli(f"sweep {route} --t-gen [1,2]ms,[2,1]ms --jobs 1 --out s.csv").status == 0
    assert list(read_sweep("s.csv")["t_gen_seconds"]) == ["[0.001,0.002]", "[0.002,0.001]"]
    assert cli("plot s.csv --out s.svg").status == 0


def test_a_measured_loss_grows_with_the_length_that_is_varied():
    problem = Problem.from_options(m=1, distance="50km", fibre_loss="10dB", f0=0.99, ft=0.9)
    longer = Problem.from_options(**VariedOption.named(problem, "distance").options_with(100))
    assert (problem.p, longer.p) == pytest.approx((0.1, 0.01))

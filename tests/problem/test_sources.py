"""Sources against a listing of photons and clicks, and through policies, routes and the output."""

import re

import numpy as np
import pytest

from mdp_lp import BadInput, Problem, simulate, solve
from mdp_lp.physics.bell import raw
from mdp_lp.physics.route import route_of
from mdp_lp.problem.notes import notes
from mdp_lp.problem.options import overlay
from mdp_lp.wording import problem_facts
from tests.oracles import photons

DOUBLE = {"double_click": True, "distance": "102km", "efficiency": 0.3, "f0": 0.99, "ft": 0.9}
ERRORS = {"f0": 0.9, "error_z": 5, "error_x": 3, "error_y": 2}
WEIGHTS = (0.9, 0.05, 0.03, 0.02)


def detected(efficiency, *losses):
    return [efficiency * 10 ** (-loss / 10) for loss in losses]


@pytest.mark.parametrize(("efficiency", "dark"), [(1, 0), (0.9, 0.02), (0.01, 1e-4)])
@pytest.mark.parametrize(("midpoint", "visibility"), [(5, 1), (2, 0.8), (10, 0.3)])
def test_a_double_click_is_what_the_photons_do(efficiency, dark, midpoint, visibility):
    problem = Problem.from_options(
        double_click=True, distance="10km", midpoint=f"{midpoint}km", efficiency=efficiency, visibility=visibility,
        dark_count=dark, objective="bb84", **ERRORS,
    )  # fmt: skip
    arms = detected(efficiency, 0.2 * midpoint, 0.2 * (10 - midpoint))
    chance, weights = photons.double_click(arms, visibility, dark, WEIGHTS)
    assert [problem.p, *raw(problem)] == pytest.approx([chance, *weights], rel=1e-12)


@pytest.mark.parametrize(("efficiency", "dark"), [(1e-6, 0), (1e-6, 2e-8), (1e-3, 1e-5)])
@pytest.mark.parametrize(("midpoint", "visibility"), [(25, 1), (25, 0.8), (5, 1), (40, 0.9)])
def test_a_single_click_is_what_the_photons_do_to_first_order(efficiency, dark, midpoint, visibility):
    problem = Problem.from_options(
        bright_state=0.2, distance="50km", midpoint=f"{midpoint}km", efficiency=efficiency, visibility=visibility,
        dark_count=dark, objective="bb84", **ERRORS,
    )  # fmt: skip
    arms = detected(efficiency, 0.2 * midpoint, 0.2 * (50 - midpoint))
    chance, weights = photons.single_click([0.2 * min(arms) / arm for arm in arms], arms, visibility, dark, WEIGHTS)
    assert [problem.p, *raw(problem)] == pytest.approx([chance, *weights], rel=efficiency)


def test_a_whole_loss_is_shared_by_length():
    source = DOUBLE | {"midpoint": "83km", "dark_count": 1e-5}
    whole, by_length = (Problem.from_options(**source, fibre_loss=loss) for loss in ("25.5dB", "0.25dB/km"))
    assert [whole.p, *raw(whole)] == pytest.approx([by_length.p, *raw(by_length)], rel=1e-12)
    assert Problem.from_options(fibre_loss="[10,20]dB").p == pytest.approx((0.1, 0.01))


def test_modes_raise_a_given_p_or_a_derived_one():
    assert Problem.from_options(p=0.1, modes=[1, 3]).p == pytest.approx((0.1, 0.271))
    one, many = (Problem.from_options(**DOUBLE, dark_count=1e-4, modes=modes) for modes in (1, 500))
    assert (many.p, many.f0) == pytest.approx((1 - (1 - one.p) ** 500, one.f0))


def test_storage_depolarises_each_half():
    route = Problem.from_options(**ERRORS, storage_fidelity=[1, 0.9, 0.8])
    for segment, kept in enumerate((0.9, 0.72)):
        assert raw(route, segment) == pytest.approx(kept * np.array(WEIGHTS) + (1 - kept) / 4)
    assert Problem.from_options(f0=1, storage_fidelity=0.9, gap=0.01) == Problem(f0=0.8575, ft=0.8675)


def test_an_attempt_takes_twice_the_longer_arm():
    route = {"distance": "[100,50]km", "p": 0.1}
    assert Problem.from_options(**route, midpoint="[80,10]km") == Problem.from_options(**route, t_gen=[1.6, 0.8])
    assert Problem.from_options(**route, midpoint="[80,10]km", max_age="8ms").max_age == 10
    assert Problem.from_options(**DOUBLE, midpoint="83km", t_gen=3).t_gen == 3


@pytest.mark.parametrize(("t_gen", "attempts"), [(4, [2, 1]), ([4, 4], [1, 1]), ([4, 1], [1, 4])])
def test_a_list_of_attempt_times_does_not_scale_with_length(t_gen, attempts):
    problem = Problem(m=1, p=0.1, f0=1, distance_km=[10, 20], t_gen=t_gen, repeat_attempts=True)
    assert problem == Problem(**problem.to_dict()) == Problem.from_options(**problem.to_dict())
    first, second = 1 - 0.9 ** np.array(attempts)
    assert [problem.t_gen, *route_of(problem).step_chance] == pytest.approx([4, first, second])
    later = 4 * (1 / first + 1 / second - 1 / (first + second - first * second))
    assert solve(problem).expected_time == pytest.approx(later)
    run = simulate(problem, "swap_asap", runs=4000)
    assert run.mean == pytest.approx(later, abs=4 * run.std_error)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"double_click": False, "visibility": 0.9}, "give `double_click` or `bright_state`"),
        ({"double_click": None, "dark_count": 0}, "give `double_click` or `bright_state`"),
        ({"bright_state": 0.1}, "only one"),
        ({"efficiency": None, "p": 0.1}, "nothing to derive"),
        ({"efficiency": None, "p": 0.1, "dark_count": 1e-6}, "in place of `p`"),
        ({"distance": None}, "give `distance` too"),
        ({"distance": None, "fibre_loss": "3dB", "midpoint": "1km"}, "a place along the fibre"),
        ({"double_click": None, "midpoint": "1km", "t_gen": 2}, "Leave out one of the two"),
        ({"midpoint": "103km"}, "within its segment"),
        ({"midpoint": 50}, "no unit"),
        ({"dark_count": 20}, "not a rate"),
        ({"dark_count": 0.1}, "`dark_count` lowers the raw fidelity from 0.99"),
        ({"fibre_loss": 28}, "write 28dB"),
        ({"fibre_loss": "1e5dB", "visibility": 0.9}, "lower `fibre_loss`"),
        ({"fibre_loss": "[28dB,0.2]"}, "mixes dB and dB/km"),
        ({"modes": 2.5}, "a whole number"),
        ({"storage_fidelity": [1, 1], "visibility": [1, 0.9]}, "needs"),
        ({"storage_fidelity": [1, 1, 0.9], "ft": None, "gap": 0.001}, "give the target as `ft`"),
    ],
)
def test_bad_input_is_explained(changes, words):
    with pytest.raises(BadInput, match=re.escape(words)):
        Problem.from_options(**DOUBLE | changes)


def test_one_kind_of_click_overrides_the_other():
    assert overlay({"double_click": True}, {"bright_state": 0.1}) == {"bright_state": 0.1}
    assert "bright_state" in overlay({"bright_state": 0.1}, {"double_click": "false,true"})


def test_a_list_of_attempt_times_says_that_there_is_one_clock():
    assert ["one clock" in text for text in notes(Problem.from_options(t_gen=[1, 2], ft=0.8))] == [True]
    assert not list(notes(Problem.from_options(t_gen=[1, 2], m=1, ft=0.8, repeat_attempts=True)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (DOUBLE, "double click: the fibre gives p above"),
        (
            DOUBLE | {"visibility": 0.9, "midpoint": "83km"},
            "double click: visibility=0.9 midpoint=83km on f0=0.99 gives p, f0, t_gen and the errors above",
        ),
        ({"p": 0.01, "modes": 10}, "modes=10 on p=0.01 gives p above"),
        ({"distance": "1km", "efficiency": 0.1, "double_click": False}, None),
    ],
)
def test_the_output_says_what_was_derived(options, words):
    assert dict(problem_facts(Problem.from_options(**options))).get("Source") == words


def test_a_saved_policy_applies_its_source_once(cli):
    source = "--double-click --distance [20,30]km --midpoint [5,15]km --dark-count 1e-4 --modes 4 --repeat-attempts"
    made = cli(f"lp --m 1 {source} --storage-fidelity 0.99 --f0 1 --ft 0.9 --policy p.json --json")
    assert cli("simulate --policy p.json --runs 10 --json").json["problem"] == made.json["problem"]


def test_dark_counts_end_a_direct_links_key(cli):
    link = "lp --m 1 --protocol dejmps --double-click --efficiency 0.3 --f0 1 --objective bb84"
    assert cli(f"{link} --distance 400km").status == 0
    assert [cli(f"{link} --distance {km}km --dark-count 1e-5").status for km in (200, 400, 900)] == [0, 3, 3]

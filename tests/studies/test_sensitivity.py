"""Elasticities against closed forms and finite differences, and the jumps against solves on each side."""

import math
import random

import pytest

from mdp_lp import Effort, NoSolution, Problem, sensitivity, solve

EXACT = Effort(work_limit=2, rel_gap=1e-10)


def figure(options):
    found = solve(Problem.from_options(**options), effort=EXACT).to_dict()
    assert found["rel_gap"] < 1e-8
    return found["rate_per_second"] or found["expected_seconds"] or found["rate"] or found["expected_time"]


def scaled(name, value, factor):
    if name == "distance":
        return f"{float(value[:-2]) * factor!r}km"
    return 1 - (1 - value) * factor if name == "f0" or name.endswith("fidelity") else value * factor


def difference(options, name, part=None, step=1e-4):
    def at(factor):
        own = options[name]
        if part is None and not isinstance(own, list):
            return figure(options | {name: scaled(name, own, factor)})
        own = own if isinstance(own, list) else [own] * (options["nodes"] - 1)
        return figure(
            options | {name: [scaled(name, v, factor) if part in (at, None) else v for at, v in enumerate(own)]}
        )

    return math.log(at(math.exp(step)) / at(math.exp(-step))) / (2 * step)


@pytest.mark.parametrize("chances", [(0.3, 0.3), (1e-4, 1e-4), (0.5, 0.02)])
def test_three_nodes_match_the_closed_form(chances):
    a, b = chances
    either = a + b - a * b
    time = 1 / a + 1 / b - 1 / either  # the longer of two geometric waits
    parts = [(-1 / own + own * (1 - other) / either**2) / time for own, other in ((a, b), (b, a))]
    found = sensitivity(Problem(nodes=3, m=1, p=chances, p_swap=0.6, f0=0.98, ft=0.9), effort=EXACT, jobs=1).parameters
    assert [part.elasticity for part in found["p"].parts] == pytest.approx(parts, abs=1e-6)
    elasticities = [found[name].elasticity for name in ("p", "p_swap", "t_gen", "f0")]
    assert elasticities == pytest.approx([sum(parts), -1, 1, 0], abs=1e-6)
    assert {found[name].method for name in ("p", "p_swap", "t_gen", "f0")} == {"occupancy"}
    assert found["p_swap"].twice_value == 1 and found["p_swap"].twice.figure == pytest.approx(time)
    assert found["f0"].jump_value == pytest.approx((1 + 3 * math.sqrt((4 * 0.9 - 1) / 3)) / 4, abs=1e-7)


KINDS = {
    "link": {"m": 3, "f0": 0.75, "ft": 0.79},
    "rate": {"m": 3, "f0": 0.75, "ft": 0.79, "objective": "rate"},
    "paper": {"m": 2, "f0": 0.8, "ft": 0.83, "clock": "paper", "repeat_attempts": True},
    "budget": {"m": 3, "f0": 0.75, "ft": 0.79, "p": 0.5, "budget_attempts": 10.6},
    "clifford": {"m": 2, "f0": 0.85, "ft": 0.95, "protocol": "clifford", "error_x": 1, "error_y": 2},
    "key": {"m": 1, "f0": 0.97, "nodes": 3, "objective": "bb84", "p_swap": 0.7},
    "ages": {"m": 1, "f0": 0.99, "ft": 0.8, "nodes": 4, "max_age": 2, "swaps_only": True, "p_swap": 0.7},
    "decay": {"m": 1, "f0": 0.98, "nodes": 3, "objective": "bb84", "coherence_time": 13, "p_swap": 0.7},
    "fibre": {"m": 2, "f0": 0.8, "ft": 0.83, "p": None, "distance": "20km", "efficiency": 0.4, "fibre_loss": 0.2},
    "route": {"m": 1, "f0": [0.99, 0.96], "nodes": 3, "objective": "six-state", "p_swap": 0.7},
}


@pytest.mark.parametrize("kind", KINDS)
def test_elasticities_match_finite_differences(kind):
    rng = random.Random(kind)
    options = {"p": rng.uniform(0.05, 0.8), "t_gen": rng.uniform(0.5, 1.5), "t_distill": rng.uniform(2, 4)}
    options |= {"gate_fidelity": 1 - rng.uniform(1e-4, 1e-3), "readout_fidelity": 1 - rng.uniform(1e-4, 1e-3)}
    options |= KINDS[kind]
    found = sensitivity(Problem.from_options(**options), effort=Effort(work_limit=0.3, rel_gap=1e-10), jobs=1)
    assert found.result.is_exact and found.parameters["p"].method == "occupancy"
    assert ("budget_attempts" in options) == any(found.solution.shadow_prices.values())
    for name, parameter in found.parameters.items():
        if options[name] is not None:
            assert parameter.elasticity == pytest.approx(difference(options, name), abs=2e-5), name
    for name in ("p", "f0"):
        for at, part in enumerate(found.parameters[name].parts):
            assert part.elasticity == pytest.approx(difference(options, name, at), abs=2e-5), (name, at)
    sizes = [abs(each.elasticity) for each in found.parameters.values()]
    assert sizes == sorted(sizes, reverse=True)


@pytest.mark.parametrize("name", ["f0", "gate_fidelity"])
def test_the_result_jumps_just_where_it_is_said_to(name):
    options = {"m": 3, "p": 0.4, "f0": 0.8, "ft": 0.83, "gate_fidelity": 0.999}
    edge = sensitivity(Problem(**options), effort=Effort(work_limit=0.2), jobs=1).parameters[name].jump_value
    nearly, inside, outside = (figure(options | {name: edge + step}) for step in (2e-6, 1e-6, -1e-6))
    assert inside == pytest.approx(nearly, rel=1e-4) and outside > 1.2 * inside
    assert inside < 1.05 * figure(options)


def test_the_target_stays_when_it_was_given_as_a_gain():
    gain, target = (
        sensitivity(Problem.from_options(m=2, p=0.5, f0=0.8, **aim), jobs=1) for aim in ({"gap": 0.03}, {"ft": 0.83})
    )
    assert gain.to_dict() == target.to_dict()


def test_a_simulated_figure_says_so(cli, monkeypatch):
    studied = []

    def study_once(*arguments, **keywords):
        if not studied:
            studied.append(sensitivity(*arguments, **keywords))
        return studied[0]

    monkeypatch.setattr("mdp_lp.studies.sensitivity.sensitivity", study_once)
    line = "sensitivity --m 2 --p 0.5 --f0 0.8 --ft 0.83 --max-actions 1 --work-limit 0.15 --jobs 1"
    ran, exact = cli(f"{line} --json").json, sensitivity(Problem(m=2, p=0.5, f0=0.8, ft=0.83), jobs=1)
    found = ran["parameters"]["p"]
    assert (ran["status"], found["method"]) == ("simulated", "secant")
    assert abs(found["elasticity"] - exact.parameters["p"].elasticity) < 2 * found["uncertainty"] + 0.02
    assert "rest on simulation" in cli(f"{line} --plot s.png").out


def test_an_unreachable_target_has_no_sensitivity():
    with pytest.raises(NoSolution, match="unreachable"):
        sensitivity(Problem(m=2, f0=0.7, ft=0.95))

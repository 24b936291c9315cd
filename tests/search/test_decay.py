import math
from dataclasses import replace

import pytest

from mdp_lp import (
    BadInput,
    Effort,
    LimitReached,
    NoSolution,
    Problem,
    compare,
    load_scenario,
    simulate,
    solve,
    value_iteration,
)
from mdp_lp.link.actions import ActionSet
from mdp_lp.link.model import LinkMdp
from mdp_lp.lp.forms import FORMS
from mdp_lp.lp.generation import generate
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.rounding import Rounding
from tests.conftest import ROOT

LINK = Problem(m=3, p=0.3, f0=0.85, ft=0.885, coherence_time=300)


@pytest.mark.parametrize(
    ("p", "f0", "ft", "coherence_time", "time"),
    [(0.5, 0.75, 0.79, 200, 14.397), (0.2, 0.75, 0.78, 150, 28.101), (0.1, 0.8, 0.84, 500, 47.144)],
)
def test_values_from_a_separate_implementation(p, f0, ft, coherence_time, time):
    solution = solve(Problem(m=2, p=p, f0=f0, ft=ft, coherence_time=coherence_time))
    assert solution.expected_time == pytest.approx(time, rel=5e-3)
    assert solution.lower_bound <= time * 1.0005
    assert time * 0.9995 <= solution.upper_bound < time * 1.03


@pytest.mark.parametrize(
    "problem",
    [
        LINK,
        replace(LINK, m=4),
        replace(LINK, p=1e-3, coherence_time=1e5),
        replace(LINK, m=2, ft=0.875, p=0.05, max_generate=1, t_distill=3.3),
    ],
)
def test_the_figure_and_a_simulation_agree(problem):
    solution = solve(problem, effort=Effort(work_limit=1.5))
    run = simulate(problem, solution.policy, runs=30_000, seed=7)
    assert run.mean == pytest.approx(solution.expected_time, rel=0.02)
    assert (
        solve(problem.without("coherence_time")).expected_time * (1 - 1e-9)
        <= solution.lower_bound
        <= run.mean + 4 * run.std_error
    )
    assert solution.occupancy["action"].str.contains("drop").any()
    assert solution.lower_bound > 0.97 * solution.expected_time


def test_a_coherence_time_far_shorter_than_the_wait():
    solution = solve(
        Problem(m=3, p=1e-6, f0=0.85, ft=0.87, coherence_time=300), effort=Effort(rel_gap=1e-2, work_limit=8)
    )
    assert solution.lower_bound < solution.expected_time
    assert solution.expected_drops > 1000


def test_perfect_settings_are_the_ideal_and_long_coherence_approaches_it():
    ideal = solve(Problem(m=3)).expected_time
    assert solve(Problem(m=3, gate_fidelity=1, readout_fidelity=1)).expected_time == ideal
    lasting = solve(Problem(m=3, coherence_time=1e9), effort=Effort(work_limit=1))
    assert lasting.expected_time == pytest.approx(ideal, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "worsening"),
    [
        ("gate_fidelity", [1, 0.999, 0.99, 0.98]),
        ("readout_fidelity", [1, 0.99, 0.97, 0.95]),
        ("coherence_time", [None, 3000, 300, 100]),
    ],
)
def test_worse_hardware_is_never_faster(name, worsening):
    problems = [Problem(m=3, p=0.5, f0=0.8, ft=0.84, **{name: value}) for value in worsening]
    times = [solve(problem, effort=Effort(work_limit=1)).expected_time for problem in problems]
    assert times == sorted(times)
    assert times[-1] > 1.05 * times[0]


@pytest.mark.parametrize("limits", [{}, {"max_generate": 1}, {"t_gen": 3}, {"budget_attempts": 22}])
def test_dropping_apart_and_skipping_gainless_couples_lose_nothing(limits):
    problem = replace(LINK, coherence_time=150, **limits)
    levels = FidelityLevels.of(problem, [0.25, 0.8, 0.82, 0.84, 0.86, 0.87, 0.88], Rounding.SPLIT)
    reduced, whole = (
        generate(LinkMdp(problem, levels, ActionSet.of(problem, reduce=reduce)), FORMS["occupancy"])
        for reduce in (True, False)
    )
    assert reduced.time == pytest.approx(whole.time, rel=1e-9)


def test_baselines_gain_from_a_cutoff_and_do_not_beat_the_optimum():
    problem = Problem(m=2, p=0.1, f0=0.8, ft=0.825, coherence_time=200)
    keeping, dropping, tuned = (
        compare(problem, cutoff=cutoff, effort=Effort(work_limit=0.4)).policies for cutoff in (math.inf, 8, None)
    )
    assert tuned["greedy"].expected_time < 1.03 * dropping["greedy"].expected_time and "cut-off" in tuned["greedy"].note
    assert dropping["optimal"].expected_time < dropping["greedy"].expected_time + 4 * dropping["greedy"].std_error
    assert dropping["greedy"].expected_time < 0.9 * keeping["greedy"].expected_time


def test_value_iteration_and_budgets():
    small = replace(LINK, m=2, ft=0.875, protocol="dejmps")
    free = solve(small, method="full", effort=Effort(rel_gap=1e-2))
    iterated = value_iteration(small, effort=Effort(rel_gap=1e-2))
    assert (iterated.meaning, iterated.expected_time) == ("estimate", pytest.approx(free.expected_time, rel=1e-5))
    frugal = solve(replace(LINK, budget_attempts=14.3), effort=Effort(work_limit=1.5))  # coarse levels cannot meet it
    assert frugal.simulation.attempts == pytest.approx(14.3, rel=0.01)
    choosy = solve(replace(LINK, min_fidelity=0.893), effort=Effort(work_limit=2))
    assert choosy.shadow_prices["min_fidelity"] > 0
    assert choosy.simulation.delivered_fidelity == pytest.approx(0.893, abs=5e-4)


def test_a_budget_is_called_impossible_only_with_a_proof():
    with pytest.raises(LimitReached, match="nor a proof that there is none"):
        solve(replace(LINK, budget_attempts=14.3), effort=Effort(max_actions=150))
    with pytest.raises(NoSolution, match=r"even with less decay it takes `budget_attempts` 13\."):
        solve(replace(LINK, budget_attempts=13), effort=Effort(rel_gap=1e-3))


def test_nothing_is_silently_ignored():
    with pytest.raises(BadInput, match="`bins` cannot follow decay"):
        solve(LINK, effort=Effort(bins=8))
    with pytest.raises(BadInput, match="needs `coherence_time`"):
        compare(Problem(), cutoff=5)


@pytest.mark.parametrize("path", sorted((ROOT / "models").rglob("*.toml")), ids=lambda path: path.name)
def test_every_scenario_solves(path):
    problem = load_scenario(path)
    solution = solve(problem, effort=Effort(rel_gap=0.03, work_limit=1.5 if problem.circuit_pairs == 2 else 20))
    figure, run = solution.rate or solution.expected_time, solution.simulation
    assert solution.rel_gap < 0.03 if run is None else abs(run.mean - figure) <= 3 * run.std_error


def test_a_segment_that_gives_no_entanglement_may_still_meet_a_low_target():
    problem = Problem(nodes=3, m=1, p=0.1, f0=[1, 0.5], ft=0.45, coherence_time=200)
    solution = solve(problem, effort=Effort(work_limit=0.3))
    assert 2 / 0.1 - 1 / 0.19 <= solution.lower_bound <= solution.expected_time * 1.02

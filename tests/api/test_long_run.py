"""Pairs and secret key in the long run."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from mdp_lp import Effort, Problem, compare, export, frontier, simulate, solve, value_iteration
from tests.oracles import solvers
from tests.oracles.network import optimum, secret
from tests.oracles.storm import storm
from tests.strategies import problems

LINK = Problem(m=4, p=0.9, f0=0.648, ft=0.71, objective="rate")


def steady(problem):
    return replace(problem, objective="rate", clock="elapsed")


@given(problems(chances=(1.0, 0.5, 1e-3, 1e-8)))
def test_the_rate_is_one_over_the_time_with_two_memories_and_never_less(problem):
    rate, once = solve(steady(problem)).rate, 1 / solve(replace(problem, clock="elapsed")).expected_time
    assert rate == pytest.approx(once, rel=1e-7) if problem.m == 2 else rate >= once * (1 - 1e-8)


@settings(max_examples=12)
@given(problems(memories=(2, 3, 4), chances=(1.0, 0.5, 0.1), reach=0.8))
def test_both_forms_and_value_iteration_equal_brute_force(problem):
    problem = steady(problem)
    found = [
        solve(problem, form=form, method=method) for form in ("value", "occupancy") for method in ("full", "generate")
    ]
    assert [each.rate for each in found] == pytest.approx([optimum(problem.to_dict(), depth=6)] * 4, rel=1e-7)
    assert value_iteration(problem, tol=1e-9).rate == pytest.approx(found[0].rate, rel=1e-5)
    assert found[0].occupancy["occupancy"].sum() == pytest.approx(1)


@pytest.mark.parametrize("seed", range(6))
def test_long_simulations_agree(seed):
    rng = np.random.default_rng(seed)
    objective, f0 = ["rate", "bb84", "six-state"][seed % 3], rng.uniform(0.8, 0.86)
    problem = Problem(m=3, p=rng.uniform(0.05, 1), f0=f0, objective=objective, protocol=["bbpssw", "dejmps"][seed % 2])
    problem = replace(problem, ft=f0 + 0.04) if objective == "rate" else problem
    solution = solve(problem, effort=Effort(rel_gap=0.01))
    run = simulate(problem, solution.policy, runs=300, seed=seed)
    assert abs(run.mean - solution.rate) < 4 * run.std_error < 0.1 * solution.rate


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "bb84", "m": 3, "f0": 0.82},
        {"objective": "six-state", "m": 3, "f0": 0.77, "readout_fidelity": 0.99},
        {"objective": "six-state", "m": 3, "f0": 0.82, "p": 0.01, "gate_fidelity": 0.995},
        {"objective": "bb84", "m": 3, "f0": 0.75, "protocol": "dejmps"},
        {"objective": "six-state", "m": 2, "f0": 0.8, "protocol": "dejmps", "error_z": 4, "error_x": 1},
    ],
)
def test_key_rates_are_proven_within_a_percent_and_hold_against_brute_force(options):
    problem = Problem(**{"p": 0.5} | options)
    solution, achieved = solve(problem, effort=Effort(rel_gap=0.01)), optimum(problem.to_dict(), depth=5)
    assert solution.rel_gap <= 0.01
    assert achieved * 0.99 <= solution.rate <= achieved * 1.01
    assert achieved <= solution.upper_bound * (1 + 1e-8)


@pytest.mark.parametrize("protocol", ["bbpssw", "dejmps"])
def test_never_distilling_earns_each_raw_pair_s_secret_fraction_and_a_fixed_target_more(protocol):
    problem = Problem(m=4, p=0.05, f0=0.85, objective="bb84", protocol=protocol)
    table = compare(problem, effort=Effort(rel_gap=0.01)).table["rate"]
    assert table["never_distil"] == pytest.approx(4 * 0.05 * secret("bb84", (0.85, 0.05, 0.05, 0.05)))
    assert table["never_distil"] < table["fixed_target"] <= table["optimal"] * (1 + 1e-9)


def test_a_budget_is_for_each_delivered_pair_and_its_price_is_the_slope():
    corners = frontier(LINK, "attempts").corners
    bound = (corners[0][0] + corners[1][0]) / 2
    at, above = (replace(LINK, budget_attempts=each) for each in (bound, bound + 1e-4))
    solution = solve(at)
    assert solution.rate == pytest.approx(optimum(at.to_dict()), rel=1e-8)
    assert solution.rate < solve(LINK).rate
    assert solution.shadow_prices["budget_attempts"] == pytest.approx(
        (solve(above).rate - solution.rate) / 1e-4, rel=1e-3
    )

    def same(model):
        import pyomo.environ as pyo

        model.photons = pyo.Constraint(expr=model.total_attempts <= bound)

    assert solve(LINK, constraints=same).rate == pytest.approx(solution.rate, rel=1e-8)


def test_with_decay_the_bound_and_the_estimate_hold_against_brute_force():
    problem = Problem(m=2, p=0.5, f0=0.83, objective="bb84", coherence_time=300)
    solution, exact = solve(problem, effort=Effort(rel_gap=2e-3)), optimum(problem.to_dict(), depth=2, life=7)
    assert exact <= solution.upper_bound
    assert solution.rate == pytest.approx(exact, rel=0.02)
    assert simulate(problem, solution.policy, runs=1000).mean == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("form", ["value", "occupancy"])
def test_another_solver_finds_the_same_rate_in_an_exported_file(form, tmp_path):
    export(LINK, tmp_path / "model.lp", form=form)
    assert solvers.glpsol(tmp_path / "model.lp") == pytest.approx(solve(LINK).rate, rel=1e-6)


def test_storm_finds_the_same_long_run_average(tmp_path):
    pytest.importorskip("stormpy")
    export(LINK, tmp_path / "model.nm")
    assert storm(tmp_path / "model.nm") == pytest.approx(solve(LINK).rate, rel=1e-4)


def test_the_output_says_what_is_used_and_what_is_distilled_and_in_seconds(cli):
    out = cli("lp --objective bb84 --m 3 --p 0.5 --f0 0.82 --distance 20km").out
    assert "Distilled first pairs of 0.820" in out
    assert "Used at once    pairs of 0.8" in out
    result = cli("lp --objective rate --distance 20km --json").json
    assert result["rate_per_second"] == pytest.approx(result["rate"] * 1e4)


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("--objective bb84 --m 1 --f0 0.8", 3, "0.834958"),
        ("--objective six-state --m 2 --f0 0.6", 3, "0.810710"),
        ("--objective bb84 --ft 0.9", 2, "--ft"),
        ("--objective rate --clock paper", 2, "--clock"),
        ("--objective rate --deadline 5", 2, "--deadline"),
    ],
)
def test_what_means_nothing_is_refused(cli, line, status, words):
    ran = cli(f"lp {line}")
    assert (ran.status, ran.out) == (status, "")
    assert words in ran.err

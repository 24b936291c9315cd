""" "Optimal", "impossible" and "unreachable" are said only where they are true."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

from mdp_lp import (
    CheckFailed,
    Effort,
    LimitReached,
    NoSolution,
    Problem,
    build_model,
    export,
    load_policy,
    simulate,
    solve,
    solve_model,
)
from mdp_lp.core.reachability import closed_classes
from mdp_lp.lp import highs
from mdp_lp.physics import bell
from mdp_lp.physics.reach import require_reachable
from tests.oracles import circuit, solvers
from tests.oracles.labelled import least_time, paper_map
from tests.oracles.network import optimum

LINK = Problem(m=4, p=0.7, f0=0.7, ft=0.75)


def storage(most, column="idle"):
    def constraints(model):
        model.storage = pyo.Constraint(expr=model.total(model.actions[column] * model.actions["duration"]) <= most)

    return constraints


@pytest.mark.parametrize("method", ["full", "generate"])
def test_a_link_that_may_store_nothing_drops_each_lone_pair(method, tmp_path):
    solution = solve(Problem(m=2, p=0.3, f0=0.8, ft=0.82), constraints=storage(0), method=method)
    assert solution.expected_time == pytest.approx((1 / 0.3**2 + 2) / paper_map(0.8, 0.8)[0], rel=1e-9)
    solution.policy.save(tmp_path / "policy.json")
    run = simulate(solution.problem, load_policy(tmp_path / "policy.json"), runs=4000)
    assert abs(run.mean - solution.expected_time) < 4 * run.std_error


def test_a_large_link_prices_its_drops_without_listing_them(monkeypatch):
    listed = solve(LINK, constraints=storage(2.5))
    monkeypatch.setattr("mdp_lp.link.network._DROPPING_ACTIONS", 0)
    priced = solve(LINK, constraints=storage(2.5), method="generate")
    assert listed.expected_drops > 0.1
    assert (priced.status, priced.expected_time) == ("optimal", pytest.approx(listed.expected_time, rel=1e-9))


def test_a_model_that_is_too_large_for_drops_claims_no_proof(monkeypatch):
    def few(most):
        return lambda model: storage(most)(model) if model.actions["stored"].any() else None

    best = solve(LINK, constraints=few(3.5)).expected_time
    monkeypatch.setattr("mdp_lp.link.network._DROPPING_ACTIONS", 0)
    for method in ("auto", "generate"):
        solution = solve(LINK, constraints=few(3.5), method=method)
        assert solution.status == "bounded"
        assert solution.lower_bound < best < solution.expected_time
        with pytest.raises(LimitReached, match="policies that drop no pair"):
            solve(LINK, constraints=few(0.1), method=method)


def test_a_model_to_edit_offers_drops():
    model = build_model(LINK)
    storage(2.5)(model)
    assert solve_model(model).expected_time == pytest.approx(solve(LINK, constraints=storage(2.5)).expected_time)


def test_a_least_mean_fidelity_is_never_met_more_slowly_than_without_drops():
    problem = Problem(m=3, p=0.5, f0=0.7, ft=0.75, min_fidelity=0.772)
    assert solve(problem).expected_time <= least_time(3, 0.5, 0.7, 0.75, min_fidelity=0.772) * (1 + 1e-9)


def test_each_pair_of_a_couple_may_be_short_of_memory_at_a_different_end():
    options = {
        "nodes": 3,
        "m": 2,
        "protocol": "dejmps",
        "f0": 0.9,
        "error_x": 10,
        "error_y": 3,
        "error_z": 1,
        "gate_fidelity": 0.99,
    }

    def made(operation, u, v):
        weights = operation(*sorted([u, v], key=lambda pair: -pair[0]), 0.99, 1.0)
        return weights / weights.sum()

    raw = bell.raw(Problem(**options))
    crossed = made(circuit.swap, made(circuit.dejmps, raw, raw), raw)
    output = made(circuit.dejmps, made(circuit.dejmps, crossed, crossed), made(circuit.swap, raw, raw))
    problem = Problem(ft=output[0] - 1e-6, **options)
    require_reachable(problem)
    solution = solve(problem, effort=Effort(rel_gap=0.9))
    run = simulate(problem, solution.policy, runs=500)
    assert run.delivered_fidelity >= problem.ft
    assert abs(run.mean - solution.expected_time) < 4 * run.std_error


@pytest.mark.parametrize("p", [1e-3, 1e-6, 1e-9])
def test_a_tiny_rate_is_found_to_many_digits(p):
    """Each lone pair is kept for one more step, so a cycle is: nothing, one pair, or both."""
    q = 1 - p
    rate = (p * p + 2 * p * q * p) / (1 + 2 * p * q)
    solution = solve(Problem(nodes=3, m=1, p=p, f0=0.99, ft=0.9, max_age=1, swaps_only=True, objective="rate"))
    assert solution.rate == pytest.approx(rate, rel=1e-9, abs=0)


def test_a_rare_distillation_on_a_chain_is_not_called_impossible():
    options = {"nodes": 3, "m": 2, "f0": 0.9, "ft": 0.83, "t_distill": 0.5, "max_age": 1, "objective": "rate"}
    easy = Problem(p=0.2, **options)
    assert solve(easy).rate == pytest.approx(optimum(easy.to_dict(), depth=4), rel=1e-3)
    rare, rarer = (solve(Problem(p=p, **options)).rate for p in (1e-4, 1e-5))
    assert rare / rarer == pytest.approx(1e3, rel=0.01)  # it takes three pairs at nearly one time


@pytest.mark.parametrize(
    "options",
    [
        {"m": 5, "f0": 0.9999, "error_x": 1, "ft": 1},
        {"m": 3, "f0": 0.999, "error_z": 1, "ft": 1, "objective": "rate"},
        {"nodes": 3, "m": 3, "f0": 0.9999, "error_z": 1, "ft": 1},
        {"m": 4, "f0": 0.9999, "error_z": 1, "ft": 0.99999, "min_fidelity": 1},
    ],
)
def test_rounding_makes_no_perfect_pair(options):
    with pytest.raises(NoSolution, match="perfect pair"):
        solve(Problem(protocol="dejmps", **options))


@pytest.mark.parametrize("bounds", [(0, 400), (-400, 0), (0.5, 400)])
def test_an_exported_range_keeps_both_sides(bounds, tmp_path):
    def band(model):
        body = model.total_time - 1.1 * model.total_attempts
        model.band = pyo.Constraint(expr=(bounds[0], body if bounds[1] else -body, bounds[1]))

    problem = Problem(m=3, p=0.5, f0=0.8, ft=0.83, objective="rate")
    rate = solve(problem, constraints=band).rate
    export(problem, tmp_path / "band.lp", constraints=band)
    assert rate < 0.99 * solve(problem).rate
    assert solvers.highs(tmp_path / "band.lp") == pytest.approx(rate, rel=1e-7)


def test_the_word_of_highs_is_no_proof(monkeypatch):
    monkeypatch.setattr(highs.Solver, "_run_once", lambda solver: highs.highspy.HighsModelStatus.kInfeasible)
    monkeypatch.setattr(highs.Solver, "_duals_of_least_breach", lambda solver: np.ones(len(solver.matrix.rows)))
    for constraints in (None, storage(100)):
        with pytest.raises(CheckFailed, match="no proof of it"):
            solve(Problem(m=2, f0=0.8, ft=0.82), constraints=constraints, method="full")


def test_a_model_that_fails_its_check_is_repaired(monkeypatch):
    def fails(generator):
        raise CheckFailed("rounding error")

    monkeypatch.setattr("mdp_lp.lp.generation.RowGeneration._by_generation", fails)
    solution = solve(LINK, method="generate")
    assert solution.expected_time == pytest.approx(least_time(4, 0.7, 0.7, 0.75), rel=1e-9)


def test_an_edge_that_is_listed_twice_does_not_hang():
    twice = sparse.csr_array((np.full(5, 0.5), [1, 1, 2, 2, 1], [0, 2, 4, 5]), shape=(3, 3))
    assert closed_classes(twice).tolist() == [-1, 0, 0]


def test_threads_solve_at_once():
    problems = [Problem(m=7, p=p, f0=0.6, ft=0.64) for p in (0.3, 0.5, 0.7, 0.9)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda problem: solve(problem, method="full").expected_time, problems))
    assert together == pytest.approx([solve(problem).expected_time for problem in problems], rel=1e-9)

"""Repeater chains, against closed forms, published figures, brute force and simulation."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from mdp_lp import (
    Effort,
    NoSolution,
    Problem,
    compare,
    evaluate,
    frontier,
    load_policy,
    simulate,
    solve,
    value_iteration,
)
from mdp_lp.chain.model import ChainMdp
from mdp_lp.lp.generation import generate
from mdp_lp.lp.value import ValueForm
from mdp_lp.physics.fidelity_levels import exact_levels
from tests.oracles.network import optimum
from tests.oracles.solvers import glpsol

PERFECT = Problem(nodes=4, m=1, p=0.5, p_swap=0.6, f0=1, ft=0.9)
DISTILLING = Problem(nodes=3, m=2, p=0.5, p_swap=0.9, f0=0.95, ft=0.93, protocol="dejmps")


@pytest.mark.parametrize(("p", "p_swap"), [(1, 1), (0.3, 0.5), (1e-6, 0.9)])
def test_three_nodes_have_a_closed_form(p, p_swap):
    time = solve(replace(PERFECT, nodes=3, p=p, p_swap=p_swap)).expected_time
    assert time == pytest.approx((3 - 2 * p) / (p * (2 - p) * p_swap), rel=1e-9)


def test_the_headline_case_of_inesta_and_others():
    problem = replace(PERFECT, nodes=5, p=0.9, p_swap=0.5, max_age=6, swaps_only=True)
    times = compare(problem).table["expected_time"]
    assert (times["optimal"], times["swap_asap"]) == pytest.approx((8.2228, 9.3056), abs=1e-4)


CASES = [
    (replace(PERFECT, max_age=2), 9),
    (replace(PERFECT, f0=0.97, max_age=1, swaps_only=True, gate_fidelity=0.999), 9),
    (replace(PERFECT, objective="rate"), 9),
    (replace(PERFECT, nodes=3, m=2, max_generate=1, budget_attempts=6.8), 2),
    (replace(PERFECT, p=0.9, p_swap=0.5, budget_swaps=6.3), 9),
    (Problem(nodes=3, m=1, p=0.4, f0=0.96, objective="bb84", readout_fidelity=0.995), 9),
    (Problem(nodes=3, m=2, p=0.6, f0=0.9, ft=0.83, t_distill=0.5, max_distill=1), 4),
    (DISTILLING, 4),
]


@pytest.mark.parametrize(("problem", "depth"), CASES)
def test_the_optimum_is_that_of_brute_force_and_simulation_agrees(problem, depth):
    solution = solve(problem)
    figure = solution.rate or solution.expected_time
    assert (solution.status, figure) == ("optimal", pytest.approx(optimum(problem.to_dict(), depth), rel=1e-4))
    run = simulate(problem, solution.policy, runs=200 if solution.rate else 4000, seed=1)
    assert abs(run.mean - figure) < 4 * run.std_error


@pytest.mark.parametrize("seed", range(6))
def test_on_random_chains_each_baseline_simulates_as_it_solves_and_none_beats_the_optimum(seed):
    rng = np.random.default_rng(seed)
    problem = Problem(
        nodes=3 + seed % 3, m=1 + (seed % 3 == 0), p=rng.uniform(0.3, 1), p_swap=rng.uniform(0.5, 1), f0=0.99, ft=0.9,
        max_age=[None, 3][seed % 2], protocol=["bbpssw", "dejmps"][seed // 3],
    )  # fmt: skip
    best = solve(problem).expected_time
    assert value_iteration(problem).expected_time == pytest.approx(best, rel=1e-4)
    for name in ("optimal", "swap_asap", "nested_doubling", "distil_then_swap"):
        time = best if name == "optimal" else evaluate(problem, name).expected_time
        run = simulate(problem, name, runs=2000, seed=seed)
        assert abs(run.mean - time) < 4 * run.std_error
        assert time >= best * (1 - 1e-9)


@pytest.mark.parametrize("objective", ["time", "rate"])
def test_the_chain_process_with_two_nodes_is_the_link(objective):
    problem = Problem(m=3, objective=objective)
    chain = generate(ChainMdp.of(problem, exact_levels(problem, 20), Effort()), ValueForm)
    link = solve(problem)
    assert chain.figure == pytest.approx(link.rate or link.expected_time, rel=1e-9)


def test_with_decay_the_optimum_is_that_of_brute_force():
    problem = Problem(nodes=3, m=1, p=0.3, f0=0.97, ft=0.9, coherence_time=60)
    solution, exact = solve(problem, effort=Effort(rel_gap=2e-3)), optimum(problem.to_dict(), life=8)
    assert solution.lower_bound <= exact * (1 + 1e-9)
    assert (solution.status, solution.expected_time) == ("optimal", pytest.approx(exact, rel=1e-8))


def test_a_constraint_on_swaps_is_the_budget_and_the_frontier_passes_through_it():
    def few_swaps(model):
        model.swaps = pyo.Constraint(expr=model.total_swaps <= 6.3)

    problem = replace(PERFECT, p=0.9, p_swap=0.5)
    time, corners = solve(replace(problem, budget_swaps=6.3)).expected_time, frontier(problem, "swaps").corners
    assert solve(problem, constraints=few_swaps).expected_time == pytest.approx(time)
    assert np.interp(6.3, *np.transpose(corners)) == pytest.approx(time)


def test_a_policy_file_and_an_exported_model_give_the_same_time(cli):
    line = "--nodes 3 --m 2 --p 0.5 --p-swap 0.9 --f0 0.95 --ft 0.93 --protocol dejmps"
    time = cli(f"lp {line} --policy chain.json --check --json").json["expected_time"]
    assert evaluate(DISTILLING, load_policy("chain.json")).expected_time == pytest.approx(time)
    assert cli(f"export chain.lp {line} --form occupancy").status == 0
    assert glpsol(Path("chain.lp")) == pytest.approx(time, rel=1e-6)


def test_the_output_shows_the_nodes_and_says_who_decides(cli):
    out = cli("lp --nodes 3 --m 1 --f0 0.99 --ft 0.9").out
    assert "o==o..o" in out
    assert "it sees the whole chain" in out


def test_past_exact_reach_there_is_a_policy_and_a_bound():
    solution = solve(replace(PERFECT, nodes=12, m=3, p_swap=0.9), effort=Effort(work_limit=3))
    assert solution.status == "simulated"
    assert 1 < solution.lower_bound < solution.expected_time


def test_an_unreachable_target_names_the_best_fidelity():
    with pytest.raises(NoSolution, match=f"{0.25 + 0.75 * (0.65 / 0.75) ** 3:.6f}"):
        solve(replace(PERFECT, f0=0.9, ft=0.8))


@pytest.mark.parametrize("line", ["--p-swap 0.5", "--swaps-only", "--budget-swaps 3", "--nodes 3 --clock paper"])
def test_an_option_that_would_do_nothing_is_not_ignored(cli, line):
    ran = cli(f"lp {line}")
    assert line.split()[-2 if len(line.split()) > 1 else 0] in ran.err


def test_a_chain_past_the_size_limit_gets_a_protocol():
    problem = replace(PERFECT, nodes=5, max_age=3, swaps_only=True)
    solution = solve(problem, effort=Effort(max_actions=50, work_limit=4, rel_gap=0.03))
    assert (solution.status, solution.stopped) == ("simulated", "size limit")
    assert solution.lower_bound < solve(problem).expected_time < solution.expected_time + 4 * solution.std_error


def test_a_rate_whose_deliveries_are_rare_passes_its_checks():
    problem = replace(PERFECT, p=1e-3, max_age=2, objective="rate")
    assert solve(problem).rate == pytest.approx(1 / solve(replace(problem, objective="time")).expected_time, rel=1e-5)

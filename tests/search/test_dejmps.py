"""DEJMPS on Bell-diagonal pairs, against brute force on true pairs and against simulation."""

import numpy as np
import pytest

from mdp_lp import Effort, Problem, compare, frontier, simulate, solve, value_iteration
from mdp_lp.physics.recipe_levels import RecipeLevels
from mdp_lp.physics.wildcard_levels import WildcardLevels
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.task import Requirements
from tests.oracles.network import optimum


def random_link(seed):
    rng = np.random.default_rng(seed)
    f0, errors = rng.uniform(0.7, 0.9), rng.dirichlet([2, 2, 2])
    return Problem(
        protocol="dejmps", m=3, p=rng.choice([1, 0.5, 0.05]), f0=f0, ft=f0 + (1 - f0) * rng.uniform(0.2, 0.45),
        error_x=errors[0], error_y=errors[1], error_z=errors[2], t_distill=rng.choice([0.5, 2]),
        gate_fidelity=rng.choice([1, 0.998]), readout_fidelity=rng.choice([1, 0.99]),
    )  # fmt: skip


@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_is_that_of_brute_force_and_its_policy_achieves_it(seed):
    problem = random_link(seed)
    solution = solve(problem, effort=Effort(rel_gap=1e-9))
    assert solution.status == "optimal"
    assert solution.expected_time == pytest.approx(optimum(problem.to_dict(), depth=5), rel=1e-7)
    run = simulate(problem, solution.policy, runs=4000, seed=seed)
    assert abs(run.mean - solution.expected_time) < 4 * run.std_error


@pytest.mark.parametrize("seed", range(4))
def test_wildcards_of_any_depth_bound_the_optimum_and_deeper_ones_more_tightly(seed):
    problem = random_link(seed)
    rounds = ModelSeries(problem, Effort(), Requirements(), relaxation=True)
    bounds = [rounds.solve(WildcardLevels(problem, RecipeLevels.of(problem, []), depth)).time for depth in (1, 3, 5)]
    assert np.diff([*bounds, optimum(problem.to_dict(), depth=5)]).min() > -1e-7


@pytest.mark.parametrize("limit", [{"budget_attempts": 14}, {"max_distill": 1}, {"max_generate": 2}])
def test_limits(limit):
    problem = Problem(protocol="dejmps", m=4, p=0.5, f0=0.8, ft=0.9, **limit)
    assert solve(problem).expected_time == pytest.approx(optimum(problem.to_dict(), depth=3), rel=1e-7)


def test_with_decay_the_bound_the_estimate_and_the_simulation_surround_brute_force():
    problem = Problem(protocol="dejmps", m=2, p=0.3, f0=0.85, ft=0.875, error_z=3, error_x=1, t1=2000, t2=300)
    solution, exact = solve(problem, effort=Effort(rel_gap=1e-3)), optimum(problem.to_dict(), depth=1, life=30)
    assert solution.status == "estimate"
    assert solution.lower_bound <= exact
    assert solution.expected_time == pytest.approx(exact, rel=0.01)
    assert abs(solution.simulation.mean - exact) < 4 * solution.simulation.std_error + 0.01 * exact


def test_value_iteration_agrees_and_no_baseline_is_faster():
    problem = Problem(protocol="dejmps", m=4, p=0.5, f0=0.8, ft=0.95)
    times = compare(problem).table["expected_time"]
    assert value_iteration(problem).expected_time == pytest.approx(times["optimal"], rel=1e-5)
    assert times["optimal"] == pytest.approx(17.1617, abs=1e-4)
    assert times.drop("optimal").min() >= times["optimal"] - 1e-9


def test_an_unreachable_target_names_the_best_fidelity(cli):
    assert cli("lp --protocol dejmps --m 2 --p 0.5 --f0 0.8 --ft 0.95").refused(3, "unreachable", "0.9023")
    assert solve(Problem(protocol="dejmps", m=2, p=0.5, f0=0.8, ft=0.9)).delivered_fidelity >= 0.9


def test_bbpssw_points_to_dejmps_where_it_struggles_and_only_there(cli):
    assert "--protocol dejmps" in cli("lp --m 3 --p 0.5 --f0 0.7 --ft 0.85").err
    assert "--protocol dejmps" in cli("lp --m 3 --p 0.5 --f0 0.7 --ft 0.8").err
    assert "dejmps" not in cli("lp --m 3").err


def test_the_frontier_of_fidelity_does_not_drop_pairs_for_ever():
    problem = Problem(protocol="dejmps", m=4, p=1e-7, f0=0.812, ft=0.855, gate_fidelity=0.995, readout_fidelity=0.99)
    (best, slow), *_, (_, fast) = frontier(problem, "fidelity").corners
    assert fast == pytest.approx(solve(problem).expected_time, rel=1e-4)
    assert (best > 0.9, slow > fast) == (True, True)

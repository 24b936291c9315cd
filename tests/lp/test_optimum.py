import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from mdp_lp import CheckFailed, Problem, solve, value_iteration
from mdp_lp.api.solution import optimum_of
from mdp_lp.core.policy_iteration import PolicyIteration
from mdp_lp.link.model import LinkMdp
from mdp_lp.lp.form import Magnitudes
from mdp_lp.lp.forms import FORMS
from mdp_lp.lp.generation import RowGeneration
from mdp_lp.lp.optimum import check
from mdp_lp.lp.whole_model import WholeModel
from mdp_lp.physics.fidelity_levels import exact_levels
from tests.oracles import circuit
from tests.oracles.labelled import least_time, paper_map
from tests.strategies import problems

WAYS = list(itertools.product(["full", "generate"], ["value", "occupancy"]))

# The authors' own results at f0 = 0.75 and a gap of 0.04, on the paper's clock, for m = 2 to 6: Jigyen Bhavsar,
# github.com/jigyenbhavsar2002/Optimizing-Entanglement-Distillation-Policies (MIT licence).
AUTHORS = {
    0.3: [17.772857, 11.016717, 8.609745, 7.319623, 6.488106],
    0.6: [10.718411, 7.383213, 6.161250, 5.310518, 4.717050],
    0.9: [8.223855, 6.391556, 5.347032, 4.525895, 4.061533],
}


@pytest.mark.parametrize("p", [1, 0.5, 1e-3, 1e-10])
@pytest.mark.parametrize(("method", "form"), WAYS)
def test_closed_forms(p, method, form):
    def time(**options):
        return solve(Problem(p=p, **options), method=method, form=form).expected_time

    # The later of two geometric waits, then one distillation; a failure starts again.
    assert time(m=2, f0=0.75, ft=0.76) == pytest.approx(
        (2 / p - 1 / (p * (2 - p)) + 2) / paper_map(0.75, 0.75)[0], rel=1e-11
    )
    assert time(m=3, f0=0.9, ft=0.85) == pytest.approx(1 / (p * (3 - 3 * p + p**2)), rel=1e-11)


@settings(max_examples=15)
@given(problems(memories=(2, 3, 4), chances=(1.0, 0.9, 0.3), reach=0.7))
def test_the_brute_force_labelled_model_agrees(problem):
    options = {name: value for name, value in problem.to_dict().items() if value is not None}
    assert solve(problem).expected_time == pytest.approx(least_time(**options), rel=1e-7)


def test_the_brute_force_model_on_the_noisy_circuit_agrees():
    problem = Problem(m=3, p=0.9, f0=0.7, ft=0.745, gate_fidelity=0.995, readout_fidelity=0.98)
    noisy = functools.cache(lambda a, b: circuit.run(a, b, 0.995, 0.98))
    assert solve(problem).expected_time == pytest.approx(least_time(3, 0.9, 0.7, 0.745, distil=noisy), rel=1e-7)


@pytest.mark.parametrize("p", AUTHORS)
def test_the_authors_figures(p):
    ours = [solve(Problem(m=m, p=p, f0=0.75, ft=0.79, clock="paper")).expected_time for m in range(2, 7)]
    assert ours == pytest.approx(AUTHORS[p], abs=2e-5)


@pytest.mark.parametrize(
    ("options", "time"),
    [
        ({"m": 4, "p": 1e-10}, 37407200315.7),
        ({"m": 4, "p": 0.9, "t_gen": 3, "t_distill": 1}, 17.1956973747),
        ({"m": 16}, 7.17470430147),
        ({"m": 24}, 6.02206000844),
        ({"m": 10, "f0": 0.648, "ft": 0.71}, 12.3060312872),
        ({"m": 6, "f0": 0.58, "ft": 0.62}, 20.5750274093),
        ({"m": 32, "f0": 0.75, "ft": 0.79}, 5.01144173726),
    ],
)
def test_values_from_a_separate_implementation(options, time):
    solution = solve(Problem(**{"p": 0.5, "f0": 0.6, "ft": 0.64} | options))
    assert solution.expected_time == pytest.approx(time, rel=1e-10)
    assert solution.residual < 1e-10


@given(problems())
def test_every_method_and_form_agrees_with_value_iteration(problem):
    iterated = value_iteration(problem, tol=1e-11 / problem.p)
    for method, form in WAYS:
        solution = solve(problem, method=method, form=form)
        assert (solution.method, solution.form) == (method, form)
        assert solution.expected_time == pytest.approx(iterated.expected_time, rel=1e-9)
        assert solution.lower_bound == solution.upper_bound == solution.expected_time


@given(problems())
def test_the_duals_are_a_conserved_flow_whose_cost_is_the_time(problem):
    solution = solve(problem, method="full", form="value")
    optimum, table = optimum_of(solution), optimum_of(solution).policy.markov_chain.table
    net = np.bincount(table.owner, optimum.occupancy * table.leave) - table.moves.T @ optimum.occupancy
    assert net == pytest.approx(np.eye(1, len(net))[0], abs=1e-9)
    assert solution.occupancy["time"].sum() == pytest.approx(optimum.values[0], rel=1e-9)
    assert solution.occupancy["delivery"].sum() == pytest.approx(1)
    assert problem.ft <= solution.delivered_fidelity < 1


@given(problems(memories=(2, 3, 4)))
def test_more_memories_or_a_higher_p_never_slow_it(problem):
    time = solve(problem).expected_time
    for better in (replace(problem, m=problem.m + 1), replace(problem, p=min(1.5 * problem.p, 1))):
        assert solve(better).expected_time <= time * (1 + 1e-10)


@pytest.mark.parametrize("form", ["value", "occupancy"])
def test_highs_needs_no_warm_start(form):
    problem = Problem(m=5, p=1e-4)
    whole = WholeModel.build(LinkMdp.of(problem, exact_levels(problem, 10)), FORMS[form], editable=False)
    solver = whole.form.load(whole.form.compile(), Magnitudes(1e5, 1e5))
    assert whole.form.solve(solver).cost == pytest.approx(solve(problem).expected_time, rel=1e-9)
    assert solver.iterations > 0


def test_generation_finds_the_rows_that_a_poor_start_lacks():
    problem = Problem(m=5, p=0.5)
    iteration = PolicyIteration(LinkMdp.of(problem, exact_levels(problem, 10)))
    iteration.adopt(iteration.process.first_policy())
    generator = RowGeneration(iteration, FORMS["value"])
    assert generator.solve().time == pytest.approx(solve(problem, method="full").expected_time, rel=1e-11)
    assert generator.rounds > 1


def test_a_wrong_answer_is_withheld():
    optimum = optimum_of(solve(Problem()))
    for wrong, objective in (
        (optimum, optimum.time * (1 + 1e-6)),
        (replace(optimum, occupancy=np.roll(optimum.occupancy, 1)), optimum.time),
        (replace(optimum, residual=1e-6), optimum.time),
    ):
        with pytest.raises(CheckFailed, match="no result is shown"):
            check(wrong, objective)

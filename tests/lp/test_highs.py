import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from mdp_lp.errors import CheckFailed
from mdp_lp.lp.highs import Solver
from mdp_lp.lp.scaling import Scaling
from tests.lp.matrices import load, program


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_the_answer_is_in_the_units_and_sense_of_the_model(seed, sign):
    rng = np.random.default_rng(seed)
    entries, upper, cost = rng.random((4, 6)), 1 + rng.random(4), -rng.random(6)
    rows, columns = 2.0 ** rng.integers(-5, 5, 4), 2.0 ** rng.integers(-5, 5, 6)
    solver = Solver(program(sign * cost, entries, upper=upper, sign=sign), Scaling(rows, columns, 0.25, columns))
    assert solver.run() == "optimal"
    answer, expected = solver.answer(), linprog(cost, entries, upper)
    assert answer.primal == approx(expected.x)
    assert answer.dual == approx(sign * expected.ineqlin.marginals)
    assert (answer.objective, answer.violation) == approx((sign * expected.fun, 0), abs=1e-9)


def test_infeasible_and_unbounded_are_told_apart():
    assert load(program(1, [[1, 1], [1, 1]], [2, -np.inf], [np.inf, 1])).run() == "infeasible"
    assert load(program(-1, [[1, -1]], upper=1)).run() == "unbounded"


def test_a_claim_without_proof_is_withheld(monkeypatch):
    monkeypatch.setattr("mdp_lp.lp.highs.proves_infeasible", lambda *_: False)
    with pytest.raises(CheckFailed, match="no proof"):
        load(program(1, [[1, 1]], upper=-1)).run()


def test_a_model_is_solved_again_after_changes():
    solver = load(program([1, 2], [[1, 1]], lower=1))
    solver.run()
    solver.set_cost(np.array([5.0, 2.0]))
    solver.set_bounds(np.array([0]), 3, np.inf)
    assert solver.run() == "optimal"
    assert solver.answer().primal == approx([0, 3])


def test_an_optimal_basis_needs_no_pivot():
    solver = load(program(-1, [[2, 1], [1, 2]], upper=3))
    solver.start_from(np.arange(2), np.arange(2))
    assert (solver.run(), solver.iterations, solver.answer().objective) == ("optimal", 0, approx(-2))


def test_a_forbidden_column_is_exactly_zero_however_small_its_coefficient():
    solver = load(program([1, 2, 3], [[1, 1, 1], [1e-15, 0, 1]], [1, -np.inf], [1, 0]))
    assert (solver.run(), solver.answer().primal.tolist()) == ("optimal", [0, 1, 0])

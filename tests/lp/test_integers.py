import itertools

import numpy as np
import pytest

from mdp_lp.lp.integers import best_integers
from tests.lp.matrices import load, program


@pytest.mark.parametrize("seed", range(3))
def test_a_knapsack_matches_enumeration(seed):
    rng = np.random.default_rng(seed)
    worth, weights = rng.random(5), rng.uniform(0.2, 1, (2, 5))
    fixed = best_integers(program(worth, weights, upper=2, most=2.5, integers=True, sign=-1.0), load)
    best = max(worth @ each for each in itertools.product(range(3), repeat=5) if (weights @ each <= 2).all())
    assert not fixed.integers.any()
    assert worth @ fixed.least == pytest.approx(best)


@pytest.mark.parametrize("big", [10, 1e10, 1e14])
@pytest.mark.parametrize(("fee", "on", "least"), [(2, 1, -3), (7, 0, 0)])
def test_nothing_leaks_through_a_big_m(big, fee, on, least):
    fixed = best_integers(program([-1, fee], [[1, -big]], upper=0, most=[5, 1], integers=[False, True]), load)
    solver = load(fixed)
    assert (solver.run(), fixed.least[1], solver.answer().objective) == ("optimal", on, pytest.approx(least))


def test_a_model_with_no_best_integers_says_why():
    assert best_integers(program(1, [[2, 2]], 3, 3, most=3, integers=True), load) == "infeasible"
    assert best_integers(program(-1, [[1, -1]], upper=1, integers=True), load) == "unbounded"

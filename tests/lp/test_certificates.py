from dataclasses import replace

import numpy as np
import pytest

from mdp_lp.lp.certificates import proves_infeasible, proves_unbounded
from tests.lp.matrices import program, unscaled

CONFLICT = program(0, [[1, 1], [1, 1]], [2, -np.inf], [np.inf, 1])


@pytest.mark.parametrize(("ray", "proof"), [([1, -1], True), ([-3, 3], True), ([1, 0], False), ([0, 0], False)])
def test_a_farkas_ray_is_accepted_with_either_sign(ray, proof):
    assert proves_infeasible(CONFLICT, unscaled(CONFLICT), np.array(ray, dtype=float)) is proof


def test_a_ray_is_read_in_the_scaled_model():
    scaling = replace(unscaled(CONFLICT), rows=np.array([1.0, 8.0]))
    assert proves_infeasible(CONFLICT, scaling, np.array([8.0, -1.0]))
    assert not proves_infeasible(CONFLICT, scaling, np.array([1.0, -1.0]))


def test_no_ray_proves_a_feasible_model_infeasible():
    rng = np.random.default_rng(0)
    entries = rng.normal(size=(3, 2))
    matrix = program(0, entries, upper=entries @ [1, 2], most=3)
    assert not any(proves_infeasible(matrix, unscaled(matrix), ray) for ray in rng.normal(size=(100, 3)))


@pytest.mark.parametrize(
    ("ray", "changes", "proof"),
    [([1, 1], {}, True), ([1, 0], {}, False), ([1, 1], {"sign": -1.0}, False), ([1, 1], {"most": 9}, False)],
)
def test_an_unbounded_ray_must_improve_and_meet_no_bound(ray, changes, proof):
    matrix = program(-1, [[1, -1]], upper=1, **changes)
    assert proves_unbounded(matrix, unscaled(matrix), np.array(ray, dtype=float)) is proof

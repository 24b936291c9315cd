import numpy as np
import pytest

from mdp_lp.lp.scaling import for_flows, for_values, unit_for
from tests.lp.matrices import program


@pytest.mark.parametrize("size", [1e-9, 3, -700, 1e12])
def test_a_unit_is_a_power_of_two_that_brings_a_size_near_512(size):
    assert np.frexp(unit_for(size))[0] == 0.5
    assert 2**8.5 <= abs(size) / unit_for(size) <= 2**9.5


def test_zero_is_left_unscaled():
    assert unit_for(0) == 1


def test_values_share_one_unit_and_integers_keep_theirs():
    scaling = for_values(program(1, [[1, 8, 8]], upper=1, integers=[False, False, True]), 2048, 512)
    assert (scaling.rows.tolist(), scaling.columns.tolist(), scaling.cost) == ([0.25], [4, 0.5, 1], 1)


@pytest.mark.parametrize(("row_scale", "power"), [("bound", 2), ("middle", 15), ("largest", 30)])
def test_only_a_wide_row_follows_the_chosen_scale(row_scale, power):
    scaling = for_flows(program(1, [[1, 2**30], [8, 2]], upper=4), np.ones(2, dtype=bool), 1, row_scale)
    assert scaling.rows.tolist() == [2.0**-power, 1 / 8]
    assert (scaling.columns.tolist(), scaling.natural.tolist()) == ([1, 2.0 ** (power - 30)], [1, 1])

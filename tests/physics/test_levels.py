import itertools

import numpy as np
import pytest

from mdp_lp import Problem
from mdp_lp.physics.fidelity_levels import FidelityLevels, exact_levels
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.werner_recipes import werner_recipes
from tests.oracles.labelled import paper_map


@pytest.mark.parametrize(("f0", "ft", "count"), [(0.6, 0.64, 4), (0.648, 0.71, 7), (0.58, 0.62, 17), (0.9, 0.85, 0)])
def test_exact_levels_are_closed_under_distillation(f0, ft, count):
    levels = exact_levels(Problem(f0=f0, ft=ft), 100).array
    assert len(levels) == count
    for a, b in itertools.product(levels, repeat=2):
        output = paper_map(a, b)[1]
        assert output >= ft or np.abs(levels - output).min() < 1e-14


def test_the_search_for_exact_levels_ends():
    assert exact_levels(Problem(f0=0.7, ft=0.8), 300) is None
    assert exact_levels(Problem(f0=0.7, ft=0.77429), 12) is None
    assert exact_levels(Problem(f0=0.7, ft=0.76, gate_fidelity=0.97), 300) is None


def test_rounding():
    problem, fidelities = Problem(f0=0.7, ft=0.8), np.array([0.7, 0.72, 0.75 - 1e-16, 0.79])
    down, up = (FidelityLevels.of(problem, [0.75], rounding) for rounding in (Rounding.DOWN, Rounding.UP))
    assert down.array[down.place(fidelities[:, None], 1)[0][0]].tolist() == [0.7, 0.7, 0.75, 0.75]
    assert up.array[up.place(fidelities[:, None], 1)[0][0]].tolist() == [0.7, 0.75, 0.75, 0.8]


def test_splitting_keeps_the_mean():
    levels, fidelities = (
        FidelityLevels.of(Problem(f0=0.7, ft=0.8), [0.25, 0.6, 0.75], Rounding.SPLIT),
        np.linspace(0.25, 0.8, 23),
    )
    places = levels.place(fidelities[:, None], 1)
    assert sum(share for _, share in places) == pytest.approx(1)
    assert sum(levels.array[level] * share for level, share in places) == pytest.approx(fidelities)


def test_every_rung_of_a_ladder_is_made_from_earlier_rungs():
    for rungs in werner_recipes(Problem(m=4, f0=0.8, ft=0.95), 3):
        outputs = np.array([paper_map(a, b)[1] for a, b in itertools.product(rungs, repeat=2)])
        assert outputs.max() >= 0.95
        assert all(np.abs(outputs - rung).min() < 1e-14 for rung in rungs[1:])

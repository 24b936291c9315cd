"""Bell-diagonal pairs against density matrices."""

import numpy as np
import pytest

from mdp_lp import Problem
from mdp_lp.physics import bell, hulls
from mdp_lp.physics.distillation import distil
from mdp_lp.physics.key import most_secret, secret_fraction, threshold
from tests.oracles import circuit
from tests.oracles.network import secret


@pytest.mark.parametrize("seed", range(8))
def test_distilling_swapping_and_storing_equal_the_noisy_circuits(seed):
    rng = np.random.default_rng(seed)
    (u, v), (g, h) = rng.dirichlet([6, 1, 1, 1], 2), rng.uniform(0.85, 1, 2)
    t1, t2 = 90.0, rng.uniform(5, 180)
    problem = Problem(protocol="dejmps", gate_fidelity=g, readout_fidelity=h, t1=t1, t2=t2)
    success, output = bell.distil(problem, u, v)
    assert success * output == pytest.approx(circuit.dejmps(u, v, g, h), abs=1e-13)
    assert bell.swap(problem, u, v) == pytest.approx(circuit.swap(u, v, g, h), abs=1e-13)
    assert bell.age(problem, u, 7.0) == pytest.approx(circuit.stored(u, 7.0, t1, t2), abs=1e-13)


@pytest.mark.parametrize(("kept", "measured"), [(0.9, 0.6), (0.75, 0.75), (0.99, 0.8)])
def test_twirling_gives_the_werner_map(kept, measured):
    problem = Problem(protocol="dejmps", gate_fidelity=0.97, readout_fidelity=0.95)
    success, output = bell.distil(problem, bell.werner(kept), bell.werner(measured))
    assert (success, output[0]) == pytest.approx(distil(problem, kept, measured), abs=1e-14)


@pytest.mark.parametrize(
    ("objective", "at_09", "least"), [("bb84", 0.293281, 0.834958), ("six-state", 0.372508, 0.81071)]
)
def test_secret_fractions(objective, at_09, least):
    assert (secret_fraction(objective, bell.werner(0.9)), threshold(objective)) == pytest.approx(
        (at_09, least), abs=1e-6
    )
    pairs = np.random.default_rng(0).dirichlet([20, 2, 0.5, 1], 30)
    assert secret_fraction(objective, pairs) == pytest.approx([secret(objective, pair) for pair in pairs], abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_no_pair_inside_two_hulls_does_better_than_their_corners(seed):
    rng = np.random.default_rng(seed)
    problem = Problem(protocol="dejmps", objective="bb84", readout_fidelity=0.97, t1=100, t2=rng.uniform(10, 200))
    first, second = (rng.dirichlet([40, 2, 1, 1], 5) for _ in range(2))
    best, outputs = hulls.distilled(problem, hulls.at_any_age(problem, first), second)
    for _ in range(50):
        u = circuit.stored(rng.dirichlet([0.3] * 5) @ first, rng.exponential(10), problem.t1, problem.t2)
        kept, measured = sorted([u, rng.dirichlet([0.3] * 5) @ second], key=lambda pair: -pair[0])
        success, made = bell.distil(problem, kept, measured)
        assert success <= best + 1e-12
        assert made[0] <= outputs[:, 0].max() + 1e-12
        assert secret("bb84", made) <= most_secret("bb84", outputs) + 1e-12

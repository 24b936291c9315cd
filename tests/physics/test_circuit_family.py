"""Every circuit on three pairs, and the bounds on all that they can make, against circuits listed gate by gate."""

import numpy as np
import pytest

from mdp_lp import Problem
from mdp_lp.physics import bell, tails
from mdp_lp.physics.circuit_family import circuit_family
from mdp_lp.physics.corner_ceiling import corner_ceiling
from mdp_lp.physics.fronts import Fronts, Keeping, Place
from tests.oracles import circuit, recipes

G, S = 0.99**2, 0.99**2 + 0.01**2
NOISY = Problem(
    m=4, p=1e-9, f0=0.9, ft=0.999, error_x=1, error_y=2, error_z=4, gate_fidelity=0.99, readout_fidelity=0.99,
    protocol="clifford", circuit_pairs=3,
)  # fmt: skip


@pytest.mark.parametrize(("width", "perfect", "noisy"), [(2, 15, 54), (3, 315, 10_287)])
def test_the_circuits_are_as_many_as_is_known(width, perfect, noisy):
    counts = [len(circuit_family(width, *noise, every_basis=True).tensors) for noise in ((1, 1), (G, S))]
    assert counts == [perfect, noisy]


def test_each_is_its_gates_on_density_matrices():
    rng, family = np.random.default_rng(0), circuit_family(3, G, S)
    for index in rng.integers(len(family.tensors), size=3):
        pairs, (own, order) = rng.dirichlet([6, 1, 1, 1], 3), family.circuit(index)
        made = circuit.through(own.gates, pairs[list(order)], (0.99, 0.99), (0.99, 0.99))
        assert family.applied(list(pairs))[index] == pytest.approx(made, abs=1e-13)


def test_none_is_missing():
    pairs = list(np.random.default_rng(1).dirichlet([6, 1, 1, 1], 3))
    ours, (chance, made) = circuit_family(3, G, S).applied(pairs), recipes.distilled(pairs, G, S)
    ours, theirs = np.sort(ours[:, 0] + np.pi * ours.sum(axis=1)), chance * (made[:, 0] + np.pi)
    assert np.abs(ours[np.searchsorted(ours, theirs - 1e-12).clip(max=len(ours) - 1)] - theirs).max() < 1e-12


def random_pair(rng, raw_pairs):
    """The pair and the cost of a random recipe of good circuits, whose pairs suffer some noise while they wait."""
    if raw_pairs == 1:
        return bell.raw(NOISY), 1.0
    cuts = np.sort(rng.permutation(raw_pairs - 1)[: rng.integers(1, 3)] + 1)
    pairs, costs = zip(*(random_pair(rng, count) for count in np.diff([0, *cuts, raw_pairs])), strict=True)
    aged = [bell.harmed(pair, *rng.choice([0, 0, 0.01]) * np.array([1, rng.random()])) for pair in pairs]
    made = circuit_family(len(pairs), G, S).applied(aged)
    best = made[np.argmax(made[:, 0] / made.sum(axis=1) - rng.random() * made[:, 1:].min(axis=1))]
    return best / best.sum(), sum(costs) / best.sum()


def test_no_recipe_passes_the_corners_or_the_ceiling():
    rng, fronts = np.random.default_rng(2), Fronts(NOISY, Keeping.CORNERS)
    ceiling, closest = corner_ceiling(Problem(**NOISY.to_dict() | {"m": 9}), 0.5), 0.0
    for raw_pairs in [3, 4, 5] * 15:
        pair, cost = random_pair(rng, raw_pairs)
        least = tails.least_cost_of_mixture(fronts.front(Place(1, raw_pairs)).points, 1 - pair[0] + tails.SLACK)
        closest = max(closest, least / cost)
    assert closest == pytest.approx(1, abs=1e-7)
    assert max(random_pair(rng, 14)[0][0] for _ in range(10)) < ceiling < 0.997

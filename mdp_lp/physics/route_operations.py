"""The best that storage, a swap and a distillation can make of pairs that are known only by their tails."""

from __future__ import annotations

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics import bell, tails
from mdp_lp.physics.circuit_family import circuit_family
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.route import route_of
from mdp_lp.physics.tails import COST
from mdp_lp.problem.problem import Problem
from mdp_lp.watch import checkpoint, spend

_CIRCUIT_WORK = 3e-7


def tails_of(weights: Floats) -> Floats:
    """The three tails of each pair."""
    return np.maximum(tails.points_of(weights, 0.0)[..., :COST], 0.0)


def ageing(problem: Problem, pairs: Floats, section: int) -> Floats:
    """How fast the weights of these pairs change in storage, if its likeliest error is theirs too."""
    transverse, longitudinal = memory_of(problem).rates(section)
    rates = np.sort([max(2 * transverse - longitudinal, 0.0), longitudinal, longitudinal])[::-1] / 4
    weights = tails.weights_of(pairs)
    return sum((rate * (weights[:, np.arange(4) ^ (at + 1)] - weights) for at, rate in enumerate(rates)), 0 * weights)


def swapped(problem: Problem, first: Floats, second: Floats, node: int) -> Floats:
    """The aligned swap of each of the first pairs with each of the second, as [first, second, tail]."""
    return tails_of(bell.swap(problem, tails.weights_of(first)[:, None], tails.weights_of(second), node))


def distilled(problem: Problem, pairs: Floats, section: int) -> tuple[Ints, Floats, Floats]:
    """What any circuit makes of any two of these, as (their places, the chance, the output).

    An output is left out if it is not entangled, or if another, or one of the inputs, is as likely and no worse.
    """
    circuits = circuit_family(2, *map(float, route_of(problem).distil_noise(section))).with_every_outcome
    couples, weights = np.column_stack(np.triu_indices(len(pairs))), tails.weights_of(pairs)
    spend(_CIRCUIT_WORK * len(couples) * len(circuits))
    checkpoint()
    joint = (weights[couples[:, 0], :, None] * weights[couples[:, 1], None, :]).reshape(-1, 16)
    points = tails.points_of(np.tensordot(joint, circuits, (1, 1)), 1.0)
    is_open = (points[..., COST] < tails.NEVER) & (points[..., 0] < 0.5)
    for own in couples.T:
        is_open &= (points[..., :COST] < pairs[own, None] - 1e-13).any(axis=2)
    every, found = np.arange(len(couples)), [np.zeros((0, 2), dtype=np.int64)]
    while is_open.any():
        best = np.where(is_open, points[..., :COST].sum(axis=2), np.inf).argmin(axis=1)
        found.append(np.column_stack([every, best])[is_open.any(axis=1)])
        is_open &= (points < points[every, best][:, None] * (1 - 1e-12)).any(axis=2)
        is_open[every, best] = False
    couple, circuit = np.concatenate(found).T
    return couples[couple], 1 / points[couple, circuit, COST], np.maximum(points[couple, circuit, :COST], 0.0)

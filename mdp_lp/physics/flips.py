"""An order on Bell-diagonal pairs: a pair is no better than another if Pauli noise turns the other into it.

A pair's *flips* (Z, X, Y) say how much of each independent Pauli error turns a perfect pair into it: flip j leaves
correlation j alone, and multiplies the other two by exp(-flip). They are about twice its errors. Storage adds to them,
and a pair with no less of any is no better. docs/proofs.md has the arguments, under "Aged sets".
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics.circuits import first_free_weight
from mdp_lp.physics.memory import memory_of
from mdp_lp.problem.problem import Problem

_TO_CORRELATIONS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]], dtype=float)
"""Takes weights to <ZZ>, <XX> and -<YY>."""
_OTHERS = 1 - np.eye(3)
_FAINTEST = 1e-9
"""A smaller correlation is raised to this before its logarithm is taken."""
_ROUNDING = 1e-13
"""Flips that differ by this little do so by rounding error."""
_FEW = 0.4
"""Flips count in full up to about this share of a raw pair's infidelity."""


def _weights(correlations: Floats) -> Floats:
    return (1 + correlations @ _TO_CORRELATIONS.T) / 4


def pair_with(flips: Floats) -> Floats:
    """The Bell weights of the pairs with these flips. A negative flip may make a negative weight."""
    return _weights(np.exp(-flips @ _OTHERS))


def dephased(pairs: Floats) -> Floats:
    """What is left of each pair if it keeps only one correlation, along a new first axis."""
    return _weights(np.eye(3).reshape(3, *[1] * (pairs.ndim - 1), 3) * (pairs @ _TO_CORRELATIONS))


def flips_above(pairs: Floats) -> Floats:
    """The flips of a pair that Pauli noise can turn into each of several, which lie along the first axis.

    It is the first of them if that will do. Noise can multiply the correlations by any factors of which no two exceed
    the third by more than 1. So each flip is lowered until its own such condition holds, and then all three together.
    """
    wanted = pairs @ _TO_CORRELATIONS
    own = np.maximum(wanted[0], _FAINTEST)
    for flip, others in enumerate(_OTHERS):
        factors = wanted / own
        own = own * np.maximum((factors @ others / (1 + factors[..., flip])).max(axis=0), 1)[..., None] ** others
    excess = ((wanted / own) @ (2 * _OTHERS - 1)).max(axis=0).max(axis=-1, keepdims=True)
    return np.log(own * np.maximum(excess, 1)) @ (np.eye(3) - 0.5)


def in_one_order(problem: Problem, flips: Floats) -> Floats:
    """The flips of equivalent pairs, in falling order as far as their order is free."""
    free = first_free_weight(problem) - 1
    return np.concatenate([flips[..., :free], -np.sort(-flips[..., free:], axis=-1)], axis=-1)


def flips_of_a_step(problem: Problem, section: Any) -> Floats:
    """What a stored pair gains in a step in which it suffers one attempt."""
    memory = memory_of(problem)
    transverse, longitudinal = np.array(memory.rates(section)) * problem.t_gen + memory.least_harm(section).T
    return np.maximum(np.stack([transverse - longitudinal / 2, longitudinal / 2, longitudinal / 2], axis=-1), 0)


def steps_between(start: Any, end: Any, step: Any) -> Floats:
    """How often a step can be added to `start` with no flip passing `end`'s; negative if one is past it already.

    Here the three flips lie along the first axis.
    """
    z, x, y = (
        (last - first + _ROUNDING) / np.maximum(each, 1e-100)
        for first, last, each in zip(start, end, step, strict=True)
    )
    return np.minimum(np.minimum(z, x), y)


def wear(problem: Problem, flips: Floats) -> Floats:
    """A guess at how poor these pairs are. A rare error counts most, since it is the one to leave undetected.

    It only chooses between levels that would each be sound.
    """
    return np.arcsinh(flips / _few(problem)).sum(axis=-1) * _few(problem)


def wear_of_each(problem: Problem, flips: Floats) -> Floats:
    """The wear that a further unit of each flip adds to these pairs."""
    return 1 / np.hypot(1, flips / _few(problem))


def _few(problem: Problem) -> float:
    return _FEW * max(1 - float(np.min(problem.f0)), 0.01)


def nearest_true(pairs: Floats) -> Floats:
    """Weights in falling order, and none negative, that majorise each true pair which these pairs majorise."""
    return np.diff(np.minimum(np.cumsum(-np.sort(-pairs, axis=-1), axis=-1), 1), axis=-1, prepend=0)

"""Distillation circuits on two pairs: each pair gets a local rotation, and then come the bilateral CNOT and readout.

One node applies a rotation's gates, and the other their complex conjugates. That leaves Phi+ as it is, and permutes the
errors Z, X and Y. A circuit is a number that stands for the rotations of a couple's first and second pair.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from mdp_lp.arrays import Ints
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem

_EXCHANGES = {"I": [0, 1, 2, 3], "SX": [0, 3, 2, 1], "H": [0, 2, 1, 3], "S": [0, 1, 3, 2]}
"""The order in which each gate leaves the weights (I, Z, X, Y)."""
ROTATIONS = ("SX", "I", "H", "S", "H S", "S H")
"""Each rotation's gates, in the order of time. With the first three, the error that passes unseen is Y, Z and X."""

UNNAMED, DEJMPS = 0, 1
"""With no circuit named, `clifford` takes the one that makes the highest fidelity, and the other protocols DEJMPS."""
EVERY_CIRCUIT = np.arange(1, len(ROTATIONS) ** 2 + 1)
Rotations = tuple[str, str]


def _order(rotation: str) -> Ints:
    return functools.reduce(lambda order, gate: order[_EXCHANGES[gate]], rotation.split(), np.arange(4))


def circuit_of(rotations: Sequence[str]) -> int:
    """The circuit that gives these rotations to a couple's two pairs."""
    first, second = map(ROTATIONS.index, rotations)
    return 1 + len(ROTATIONS) * first + second


def rotations_of(circuit: int) -> Rotations:
    """The rotations that a circuit gives to a couple's two pairs."""
    first, second = divmod(max(circuit, DEJMPS) - 1, len(ROTATIONS))
    return ROTATIONS[first], ROTATIONS[second]


ORDERS = np.array([[_order(each) for each in rotations_of(circuit)] for circuit in (UNNAMED, *EVERY_CIRCUIT)])
"""The order in which a circuit's rotations leave the weights, as [circuit, which pair, weight]."""
FLIPPED = np.array([UNNAMED, *(circuit_of(rotations_of(circuit)[::-1]) for circuit in EVERY_CIRCUIT.tolist())])
"""Each circuit's number if the couple's pairs are named the other way round."""
BASIC_CIRCUITS = np.array([circuit_of((first, second)) for first in ROTATIONS[:3] for second in ROTATIONS[:3]])
"""With perfect readout, any other circuit makes the same pair as one of these, but with X and Y exchanged."""
_ONE_BASIC = np.array([each for each in EVERY_CIRCUIT.tolist() if set(rotations_of(each)) & set(ROTATIONS[:3])])
"""The same holds of these with any readout, since exchanging the kept pair's X and Y only exchanges the output's."""


def named_rotations(circuits: Sequence[int]) -> tuple[Rotations, ...]:
    """The rotations of an action's couples; none if its circuits are not named."""
    return tuple(map(rotations_of, circuits)) if any(circuits) else ()


def circuits_for(couples: Sequence[Any], rotations: Sequence[Rotations]) -> list[int]:
    """The circuit of each of an action's couples."""
    return [circuit_of(each) for each in rotations] or [UNNAMED] * len(couples)


def couple_words(first: str, second: str, rotations: Sequence[str] = ()) -> str:
    """Two pairs that are distilled, each with any rotation that it gets first: "raw [H] + A [SX]"."""
    return f"{first} [{rotations[0]}] + {second} [{rotations[1]}]" if rotations else f"{first} + {second}"


def rotations_fault(problem: Problem, couples: Sequence[Any], rotations: Sequence[Sequence[str]]) -> str | None:
    """The reason why an action's couples cannot have these rotations; None if they can."""
    if not rotations:
        return None
    if not chooses_circuits(problem):
        return "it names rotations, which need `protocol` clifford"
    if len(rotations) != len(couples) or not all(len(each) == 2 and set(each) <= set(ROTATIONS) for each in rotations):
        return f"it must give each couple two rotations, from {', '.join(map(repr, ROTATIONS))}"
    return None


def chooses_circuits(problem: Problem) -> bool:
    """Whether each distillation chooses its rotations."""
    return problem.protocol == "clifford"


def first_free_weight(problem: Problem) -> int:
    """Two pairs can do just the same if they differ only in the order of their weights from this one on.

    A swap takes pairs as they come. A memory treats X and Y alike, and Z too if its T1 and T2 are equal.
    """
    route = route_of(problem)
    if not chooses_circuits(problem) or route.splits(route.whole):
        return 4
    transverse, longitudinal = route.decay_rates(route.whole)
    return 1 if transverse == longitudinal else 2


def offered_circuits(problem: Problem) -> Ints:
    """Circuits that can do all that the problem's protocol allows. DEJMPS is the first."""
    if not chooses_circuits(problem):
        return np.array([UNNAMED])
    if first_free_weight(problem) > 2:
        return EVERY_CIRCUIT
    return BASIC_CIRCUITS if (route_of(problem).readout == 1).all() else _ONE_BASIC

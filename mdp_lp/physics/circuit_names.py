"""Names for the circuits that no two rotations describe. Unlike a number, a name is the same in every run."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Sequence

from mdp_lp.physics.circuit import Circuit
from mdp_lp.physics.circuits import CIRCUITS, KEPT
from mdp_lp.problem.own_circuits import circuits_of
from mdp_lp.problem.problem import Problem

_DIGITS = 7
"""Enough that no two of a policy's circuits are likely to share them."""


def goes_by_name(number: int) -> bool:
    """Whether the circuit of this number is shown by a name, and not by the rotations of a couple."""
    return number >= len(KEPT)


def circuit_name(problem: Problem, circuit: Circuit) -> str:
    """The name of a user's own circuit; or for any other, "c" and a digest of its gates."""
    gates = str(circuit)
    return _own_names(problem.circuit).get(gates) or "c" + hashlib.sha256(gates.encode()).hexdigest()[:_DIGITS]


@functools.lru_cache(maxsize=64)
def _own_names(text: str | None) -> dict[str, str]:
    return {gates: name for name, gates in circuits_of(text)}


def circuit_words(problem: Problem, pairs: Sequence[str], number: int) -> str:
    """The inputs of a circuit that goes by name, in its order, so with the kept one first: "A + raw + raw by mine"."""
    return f"{' + '.join(pairs)} by {circuit_name(problem, CIRCUITS[number])}"

"""A distillation circuit as data: gates and readouts on any number of Bell-diagonal pairs.

One node applies each gate and the other its complex conjugate, which leaves Phi+ as it is. So a gate only moves the
pairs' Pauli errors (I, Z, X, Y), numbered 0 to 3, in which bit 1 is a phase flip and bit 2 a bit flip:

    a rotation   permutes Z, X and Y
    a CNOT       copies the control's bit flip to the target, and the target's phase flip to the control; then with
                 probability 1 - G it leaves both pairs fully mixed
    a readout    passes if the pair has no bit flip, and is misjudged with probability 1 - s

The circuit keeps pair 0 if every readout passes. Before it is normalised, its output is linear in each input.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Floats

EXCHANGES = {"I": [0, 1, 2, 3], "SX": [0, 3, 2, 1], "H": [0, 2, 1, 3], "S": [0, 1, 3, 2]}
"""The order in which each rotation leaves the weights (I, Z, X, Y)."""
CNOT, READ = "CNOT", "READ"
_PHASE_FLIP, _BIT_FLIP = 1, 2


class Gate(NamedTuple):
    """A rotation or a readout of one pair, or a CNOT from one pair to another."""

    name: str
    pairs: tuple[int, ...]


@dataclass(frozen=True)
class Circuit:
    """A list of gates in the order of time. Every pair but the first is read out, once and last."""

    gates: tuple[Gate, ...]

    @classmethod
    def of(cls, text: str) -> Circuit:
        """The circuit that is written as "SX 0; SX 1; CNOT 0 1; READ 1"."""
        return cls(tuple(Gate(name, tuple(map(int, pairs))) for name, *pairs in map(str.split, text.split(";"))))

    def __post_init__(self) -> None:
        if self.width - 1 > len(self.gates):
            raise ValueError("a circuit must read out every pair but the first")
        unread = set(range(self.width))
        for name, pairs in self.gates:
            if name not in (*EXCHANGES, CNOT, READ) or not len(pairs) == len(unread.intersection(pairs)) == 1 + (
                name == CNOT
            ):
                raise ValueError(f"a circuit cannot apply {name} to the pairs {pairs}")
            unread -= set(pairs) if name == READ else set()
        if unread != {0} or self.width < 2:
            raise ValueError("a circuit must read out every pair but the first")

    @functools.cached_property
    def width(self) -> int:
        """The number of pairs that it takes."""
        return 1 + max(max(gate.pairs, default=0) for gate in self.gates)

    @functools.cached_property
    def cnots(self) -> int:
        """The number of its CNOTs."""
        return sum(gate.name == CNOT for gate in self.gates)

    def __str__(self) -> str:
        return "; ".join(" ".join(map(str, (name, *pairs))) for name, pairs in self.gates)

    def tensor(self, gates: float, agree: float) -> Floats:
        """Its unnormalised output for each choice of the inputs' errors, as [first input, ..., last input, output]."""
        return _outputs(self, gates, agree).reshape((4,) * (self.width + 1))

    def applied(self, inputs: Sequence[Floats], gates: float, agree: float) -> Floats:
        """The kept pair's weights times the chance of success, where G is `gates` and s is `agree`."""
        joint = inputs[0]
        for pair in inputs[1:]:
            joint = joint[..., :, None] * pair[..., None, :]
            joint = joint.reshape(*joint.shape[:-2], 4 * joint.shape[-2])
        return (joint.reshape(-1, joint.shape[-1]) @ _outputs(self, gates, agree)).reshape(*joint.shape[:-1], 4)


@functools.lru_cache(maxsize=1024)
def _outputs(circuit: Circuit, gates: float, agree: float) -> Floats:
    """The chance that each choice of the inputs' errors passes, and leaves each error on the kept pair.

    It is worked out from the last gate back to the first, with an axis for each pair and then one for the output.
    """
    passed = np.eye(4).reshape(4, *[1] * (circuit.width - 1), 4) * np.ones((4,) * circuit.width + (1,))
    control, target = np.indices((4, 4))
    for name, pairs in reversed(circuit.gates):
        after = np.moveaxis(passed, pairs, range(len(pairs)))
        if name == CNOT:
            moved = after[control ^ (target & _PHASE_FLIP), target ^ (control & _BIT_FLIP)]
            before = gates * moved + (1 - gates) * after.mean(axis=(0, 1))
        elif name == READ:
            before = (after.T * [agree, agree, 1 - agree, 1 - agree]).T
        else:
            before = after[np.argsort(EXCHANGES[name])]
        passed = np.moveaxis(before, range(len(pairs)), pairs)
    return passed.reshape(-1, 4)

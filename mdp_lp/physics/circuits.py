"""The circuits by number, and those that a problem offers. circuit.py says what a circuit does.

On two pairs, each pair gets a local rotation, and then come the bilateral CNOT and readout. The number stands for the
rotations of a couple's first and second pair, and for the pair that is kept: the one of higher fidelity in circuits 1
to 36, the first in 37 to 72, and the second in 73 to 108. Any other circuit gets the next number when it is first used.
A swap's rotations have the numbers 1 to 36 too, and a swap that names none has none.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mdp_lp.arrays import Ints
from mdp_lp.physics.circuit import CNOT, EXCHANGES, Circuit
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.route import route_of
from mdp_lp.problem.own_circuits import circuits_of
from mdp_lp.problem.problem import Problem, may_distil

ROTATIONS = ("SX", "I", "H", "S", "H S", "S H")
"""Each rotation's gates, in the order of time. With the first three, the error that passes unseen is Y, Z and X."""

UNNAMED, DEJMPS = 0, 1
"""With no circuit named, `clifford` takes the one that makes the highest fidelity, and the other protocols DEJMPS."""
_COUNT = len(ROTATIONS) ** 2
EVERY_ROTATION = np.arange(1, _COUNT + 1)
"""The circuits that keep the pair of higher fidelity."""
BETTER = -1
"""It stands for the pair of higher fidelity, in place of 0 for a couple's first pair or 1 for its second."""
KEPT = np.append(BETTER, np.repeat([BETTER, 0, 1], _COUNT))
"""The pair that each circuit keeps."""
Rotations = tuple[str, str]
_LONGEST_TEXT = 100_000


def order_of(rotation: str) -> Ints:
    return functools.reduce(lambda order, gate: order[EXCHANGES[gate]], rotation.split(), np.arange(4))


def circuit_of(rotations: Sequence[str], kept: int = BETTER) -> int:
    """The circuit that gives these rotations to a couple's two pairs, and keeps this one."""
    first, second = map(ROTATIONS.index, rotations)
    return 1 + len(ROTATIONS) * first + second + _COUNT * (kept + 1)


def rotations_of(circuit: int) -> Rotations:
    """The rotations that a circuit gives to a couple's two pairs."""
    first, second = divmod((max(circuit, DEJMPS) - 1) % _COUNT, len(ROTATIONS))
    return ROTATIONS[first], ROTATIONS[second]


def on_two_pairs(rotations: Sequence[str]) -> Circuit:
    """The circuit that gives these rotations to the pair that is kept and the one that is measured."""
    gates = [f"{gate} {pair}" for pair, rotation in enumerate(rotations) for gate in rotation.split() if gate != "I"]
    return Circuit.of("; ".join([*gates, "CNOT 0 1", "READ 1"]))


def number_of(circuit: Circuit) -> int:
    """The number of a circuit that keeps the first of its inputs, whichever is the best."""
    if circuit not in _NUMBERS:
        _NUMBERS[circuit] = len(CIRCUITS)
        CIRCUITS.append(circuit)
    return _NUMBERS[circuit]


def further_cnots(numbers: Ints) -> Ints:
    """The CNOTs after the first in each of these circuits."""
    different, which = np.unique(numbers, return_inverse=True)
    return np.array([CIRCUITS[each].cnots - 1 for each in different.tolist()], dtype=np.int64)[which].reshape(
        numbers.shape
    )


def own_circuits(problem: Problem) -> list[Circuit]:
    """The circuits that the user has given, each of which may take its inputs in any order."""
    return [Circuit.of(each.gates) for each in circuits_of(problem.circuit)]


_ON_TWO_PAIRS = [on_two_pairs(rotations_of(number)) for number in EVERY_ROTATION.tolist()]
CIRCUITS = [_ON_TWO_PAIRS[0], *_ON_TWO_PAIRS * 3]
"""The circuit of each number; of one on two pairs, if the first pair is the one kept."""
_NUMBERS: dict[Circuit, int] = {}
ORDERS = np.array([[order_of(each) for each in rotations_of(circuit)] for circuit in range(len(KEPT))])
"""The order in which a circuit's rotations leave the weights, as [circuit, which pair, weight]."""
FLIPPED = np.array([at and circuit_of(rotations_of(at)[::-1], (1, 0, BETTER)[kept]) for at, kept in enumerate(KEPT)])
"""Each circuit's number if the couple's pairs are named the other way round."""
BASIC_CIRCUITS = np.array([circuit_of((first, second)) for first in ROTATIONS[:3] for second in ROTATIONS[:3]])
"""With perfect readout, any other circuit makes the same pair as one of these, but with X and Y exchanged."""


def swap_circuit(rotations: Sequence[str]) -> int:
    """The circuit of the swap that first gives these rotations to its two pairs."""
    return UNNAMED if set(rotations) == {"I"} else circuit_of(rotations)


def swap_rotations(circuit: int) -> Rotations:
    """The rotations that a swap with this circuit gives to its two pairs."""
    return rotations_of(circuit) if circuit else ("I", "I")


SWAP_ORDERS = np.array([[order_of(each) for each in swap_rotations(circuit)] for circuit in range(_COUNT + 1)])
"""The same as `ORDERS`, for swaps."""


def rotated_words(pair: str, rotation: str) -> str:
    """A pair that is swapped, with any rotation that it gets first: "A [H]"."""
    return pair if rotation == "I" else f"{pair} [{rotation}]"


def keeping_either(circuits: Ints) -> Ints:
    """Circuits that keep a couple's first pair after these rotations, then the same with the pairs exchanged."""
    return np.append(circuits + _COUNT, FLIPPED[circuits + _COUNT])


def names_of_circuits(
    couples: Sequence[Sequence[int]], circuits: Sequence[int]
) -> tuple[tuple[Rotations, ...], tuple[int, ...]] | None:
    """An action's `rotations` and `keep`, for couples with these circuits; None if those cannot name them all."""
    if not any(circuits):
        return (), ()
    if max(circuits) >= len(KEPT):
        return None
    keep = tuple(couple[KEPT[each]] for couple, each in zip(couples, circuits, strict=True) if KEPT[each] != BETTER)
    return tuple(map(rotations_of, circuits)), keep


def circuits_named(couples: Sequence[Sequence[int]], rotations: Sequence[Rotations], keep: Sequence[int]) -> list[int]:
    """The circuit of each couple, from an action's `rotations` and `keep`."""
    if not rotations:
        return [UNNAMED] * len(couples)
    kept = [0 if first in keep else 1 if second in keep else BETTER for first, second in couples]
    return list(map(circuit_of, rotations, kept))


def circuit_fields(circuit: int) -> dict[str, Any]:
    """A circuit as a policy file has it: its rotations, and any pair that it names to keep, as 0 or 1; or its gates."""
    if circuit >= len(KEPT):
        return {"circuit": str(CIRCUITS[circuit])}
    kept = {} if KEPT[circuit] == BETTER else {"keep": int(KEPT[circuit])}
    return {"rotations": rotations_of(circuit)} | kept if circuit else {}


def circuit_from(problem: Problem, fields: Mapping[str, Any]) -> int:
    """Read a circuit from those fields. Raises `ValueError` if they are not allowed."""
    if "circuit" in fields:
        return number_of(offered_circuit(problem, fields["circuit"]))
    rotations, keep = ([fields[name]] if name in fields else [] for name in ("rotations", "keep"))
    if fault := circuit_fault(problem, [(0, 1)], rotations, keep):
        raise ValueError(f"a circuit is not allowed: {fault}")
    return circuit_of(rotations[0], *map(int, keep)) if rotations else UNNAMED


def offered_circuit(problem: Problem, gates: object) -> Circuit:
    """The circuit with these gates. Raises `ValueError` unless it is the user's own, or `circuit_pairs` allows it."""
    if not isinstance(gates, str) or len(gates) > _LONGEST_TEXT:
        raise ValueError("a circuit is not a list of gates")
    circuit = Circuit.of(gates)
    if not (circuit in own_circuits(problem) or (is_plain(circuit) and circuit.width <= problem.circuit_pairs)):
        raise ValueError(f"its problem does not offer the circuit {gates[:60]!r}")
    return circuit


def is_plain(circuit: Circuit) -> bool:
    """Whether a circuit is one CNOT on two pairs, or two that share one of three, with any rotations."""
    couples = {frozenset(gate.pairs) for gate in circuit.gates if gate.name == CNOT}
    return circuit.width <= 3 and circuit.cnots == len(couples) == circuit.width - 1


def couple_words(first: str, second: str, circuit: int = UNNAMED) -> str:
    """Two pairs that are distilled, each with any rotation that it gets first: "raw [H, kept] + A [SX]"."""
    marks = [f" [{gates}{', kept' * int(KEPT[circuit] == at)}]" for at, gates in enumerate(rotations_of(circuit))]
    return f"{first}{marks[0]} + {second}{marks[1]}" if circuit else f"{first} + {second}"


def circuit_fault(
    problem: Problem, couples: Sequence[Any], rotations: Sequence[Sequence[str]], keep: Sequence[int] = ()
) -> str | None:
    """The reason why an action's couples cannot have these rotations, or keep these pairs; None if they can."""
    if not rotations:
        return "it names pairs to keep, which needs their rotations too" if keep else None
    if not chooses_circuits(problem):
        return "it names rotations, which need `protocol` clifford"
    if len(rotations) != len(couples) or not all(len(each) == 2 and set(each) <= set(ROTATIONS) for each in rotations):
        return f"it must give each couple two rotations, from {', '.join(map(repr, ROTATIONS))}"
    if len(keep) != sum(first in keep or second in keep for first, second in couples):
        return "it must keep at most one pair of each couple, and no other"
    return None


def chooses_circuits(problem: Problem) -> bool:
    """Whether each distillation chooses its rotations."""
    return problem.protocol == "clifford"


@functools.lru_cache(maxsize=256)
def first_free_weight(problem: Problem) -> int:
    """Two pairs can do just the same if they differ only in the order of their weights from this one on.

    A memory treats X and Y alike, and Z too if its T1 and T2 are equal. The models of a chain that cannot distil may
    take pairs as they come.
    """
    route = route_of(problem)
    if not chooses_circuits(problem) or (route.splits(route.whole) and not may_distil(problem)):
        return 4
    transverse, longitudinal = memory_of(problem).rates(np.array(route.sections))
    return 1 if (transverse == longitudinal).all() and not memory_of(problem).feels_attempts else 2


def chooses_kept_pair(problem: Problem) -> bool:
    """Whether each distillation chooses the pair that it keeps. With perfect readout, either makes the same output."""
    return chooses_circuits(problem) and bool((route_of(problem).readout < 1).any())


def offered_circuits(problem: Problem) -> Ints:
    """Circuits that can do all that the problem's protocol allows. The first has the rotations of DEJMPS.

    Exchanging the kept pair's X and Y only exchanges the output's, so three rotations of it are enough.
    """
    if not chooses_circuits(problem):
        return np.array([UNNAMED])
    every = first_free_weight(problem) > 2
    if chooses_kept_pair(problem):
        return keeping_either(EVERY_ROTATION[: None if every else _COUNT // 2])
    return EVERY_ROTATION if every else BASIC_CIRCUITS

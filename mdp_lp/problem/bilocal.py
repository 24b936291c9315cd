"""Finds the pairs and the two nodes in a program, and checks that it is made of bilocal Clifford circuits.

A circuit comes out as the text that physics/circuit.py reads, with its kept pair first. A Pauli gate that both nodes
apply moves no error, so each run of gates on one pair is one of six rotations.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mdp_lp.problem.qasm_syntax import CX, FIXED_GATES, MEASURE, Instruction, Matrix, QasmFault, QasmProgram

MOST_PAIRS, MOST_CNOTS = 6, 60
Layout = list[tuple[int, int]]
"""Each pair's qubit at node A, and at node B."""
_NOTHING = FIXED_GATES["id"]
_CLOSE = 1e-8
"""An angle that is written to four decimals is close enough."""


def _then(first: Matrix, second: Matrix) -> Matrix:
    (a, b, c, d), (e, f, g, h) = second, first
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h


def _are_conjugate(first: Matrix, second: Matrix) -> bool:
    """Whether two gates are each other's complex conjugates, up to a phase."""
    return abs(sum(a * b for a, b in zip(first, second, strict=True))) > 2 - _CLOSE


_CLIFFORDS = [
    (functools.reduce(_then, (FIXED_GATES[each] for each in (*rotation.lower().split(), pauli))), rotation.split())
    for rotation in ("", "SX", "H", "S", "H S", "S H")
    for pauli in ("id", "x", "y", "z")
]


def _clifford(matrix: Matrix) -> tuple[Matrix, list[str]] | None:
    """The Clifford gate that is this one to within rounding, and its rotation; None if there is none."""
    a, b, c, d = (complex(each).conjugate() for each in matrix)
    return next((each for each in _CLIFFORDS if _are_conjugate(each[0], (a, b, c, d))), None)


class _Stretch(NamedTuple):
    """The gates on one qubit up to a CNOT, its readout or the end, as one gate."""

    gate: Matrix
    line: int
    """That of the first of them, or with none that of what ends them."""
    until: Instruction | None


class FoundCircuit(NamedTuple):
    """A circuit as text, and the name of any gate of the file that holds its first CNOT."""

    gates: str
    within: str


def circuits_in(program: QasmProgram) -> list[FoundCircuit]:
    """The circuits of a program, which share no pair. Raises `QasmFault` for one that is not bilocal and Clifford."""
    cnots = [each for each in program.instructions if each.name == CX]
    if not cnots:
        raise QasmFault(1, "the file applies no gate on two qubits, so it holds no circuit")
    stretches, layout = _stretches(program), _layout(program, cnots)
    pair_of = {qubit: pair for pair, qubits in enumerate(layout) for qubit in qubits}
    for qubits in layout:
        _require_mirrored(program, qubits, stretches, pair_of)
    at_a = [each for each in cnots if each.qubits[0] == layout[pair_of[each.qubits[0]]][0]]
    groups = {qubit: {qubit} for qubit, _ in layout}
    for control, target in (each.qubits for each in at_a):
        if groups[control] is not groups[target]:
            groups |= dict.fromkeys(joined := groups[control] | groups[target], joined)
    return [
        _circuit(program, sorted(group), [each for each in at_a if each.qubits[0] in group], stretches)
        for qubit, group in groups.items()
        if qubit == min(group)
    ]


def _layouts(sizes: Sequence[int]) -> Iterator[Layout]:
    """The ways to read some registers: one for each pair, one for each node, or one for all."""
    half = sum(sizes) // 2
    is_single = len(sizes) == 1 and sizes[0] % 2 == 0
    if is_single or set(sizes) == {2}:
        yield [(2 * pair, 2 * pair + 1) for pair in range(half)]
    if is_single or list(sizes) == [half, half]:
        yield [(pair, half + pair) for pair in range(half)]


def _layout(program: QasmProgram, cnots: Sequence[Instruction]) -> Layout:
    """The layout in which no gate joins the two nodes."""

    def crossing(layout: Layout) -> list[Instruction]:
        at_a = {qubit for qubit, _ in layout}
        return [each for each in cnots if len(at_a.intersection(each.qubits)) == 1]

    layout = min(_layouts(program.sizes), key=lambda each: len(crossing(each)), default=None)
    if layout is None:
        raise QasmFault(
            program.qubits[0][1],
            "the registers do not say which qubits form a pair. Give each pair a register of two, with node A's qubit "
            "first; or give each node one register, with its qubits in the order of the pairs",
        )
    for gate in crossing(layout):
        first, second = (program.qubits[qubit][0] for qubit in gate.qubits)
        raise QasmFault(gate.line, f"a gate joins {first} and {second}, which are at different nodes")
    return layout


def _stretches(program: QasmProgram) -> list[list[_Stretch]]:
    """What is done to each qubit. Its last stretch ends in its readout, or in nothing."""
    done: list[list[_Stretch]] = [[] for _ in program.qubits]
    gates, lines, read = [_NOTHING] * len(done), [0] * len(done), set[int]()
    for each in program.instructions:
        for qubit in each.qubits:
            if qubit in read:
                raise QasmFault(each.line, f"{program.qubits[qubit][0]} is used after its readout")
            lines[qubit] = lines[qubit] or each.line
            if each.matrix is None:
                done[qubit].append(_Stretch(gates[qubit], lines[qubit], each))
                gates[qubit], lines[qubit] = _NOTHING, 0
            elif exact := _clifford(each.matrix):
                gates[qubit] = _then(gates[qubit], exact[0])
            else:
                raise QasmFault(each.line, f"this {each.name} is no Clifford gate; turn only by multiples of pi/2")
        if each.name == MEASURE:
            read.update(each.qubits)
    for qubit in set(range(len(done))) - read:
        done[qubit].append(_Stretch(gates[qubit], lines[qubit], None))
    return done


def _require_mirrored(
    program: QasmProgram, qubits: tuple[int, int], stretches: Sequence[Sequence[_Stretch]], pair_of: dict[int, int]
) -> None:
    """Refuse a pair to whose two qubits the nodes do not do conjugate things."""
    names = [program.qubits[qubit][0] for qubit in qubits]
    for both in zip(*(stretches[qubit] for qubit in qubits), strict=False):
        ends = [each.until and (each.until.name, [pair_of[qubit] for qubit in each.until.qubits]) for each in both]
        if ends[0] != ends[1]:
            node = max((0, 1), key=lambda node: len(ends[node][1]) if ends[node] else 0)  # type: ignore[index]
            lone, own, other = both[node].until, names[node], names[1 - node]
            assert lone is not None
            if lone.name == MEASURE:
                raise QasmFault(lone.line, f"{own} is read out, and {other} is not; read a pair out at both nodes")
            raise QasmFault(
                lone.line,
                f"this two-qubit gate on {own} is not matched on {other}; both nodes must apply the same ones, in the "
                "same order",
            )
        if not _are_conjugate(both[0].gate, both[1].gate):
            lines = [each.line for each in both if each.gate != _NOTHING]
            raise QasmFault(
                lines[-1],
                f"the gates on {names[1]} are not the complex conjugates of those on {names[0]}. Where node A applies "
                "s or rx(pi/2), node B must apply sdg or rx(-pi/2); h, x, y and z are the same at both",
            )


def _circuit(
    program: QasmProgram, qubits: list[int], cnots: Sequence[Instruction], stretches: Sequence[Sequence[_Stretch]]
) -> FoundCircuit:
    """The circuit on some pairs, from what node A does to its qubits of them."""
    name, line = program.qubits[qubits[-1]]
    kept = [qubit for qubit in qubits if stretches[qubit][-1].until is None]
    if not cnots:
        raise QasmFault(line, f"no gate joins the pair of {name} to another; leave it out")
    if len(qubits) > MOST_PAIRS:
        raise QasmFault(line, f"the circuit takes {len(qubits)} pairs, and the most is {MOST_PAIRS}")
    if len(cnots) > MOST_CNOTS:
        raise QasmFault(cnots[MOST_CNOTS].line, f"a circuit may have at most {MOST_CNOTS} CNOTs at each node")
    if not kept:
        last = max(end.line for qubit in qubits if (end := stretches[qubit][-1].until))
        raise QasmFault(last, "every pair is read out; leave one unread, as the output")
    if len(kept) > 1:
        (first, _), (second, line) = (program.qubits[qubit] for qubit in kept[:2])
        raise QasmFault(line, f"neither {first} nor {second} is read out; measure every pair but the one that is kept")
    order = [*kept, *(qubit for qubit in qubits if qubit not in kept)]
    left = {qubit: iter(stretches[qubit]) for qubit in qubits}

    def rotation(qubit: int) -> list[str]:
        found = _clifford(next(left[qubit]).gate)
        assert found is not None
        return [f"{gate} {order.index(qubit)}" for gate in found[1]]

    gates: list[str] = []
    for each in cnots:
        gates += [*itertools.chain(*map(rotation, each.qubits)), "CNOT {} {}".format(*map(order.index, each.qubits))]
    for pair, qubit in enumerate(order):
        gates += rotation(qubit) + [f"READ {pair}"] * (pair > 0)
    return FoundCircuit("; ".join(gates), cnots[0].within)

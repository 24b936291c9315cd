"""Writes the distillation circuits of a policy in OpenQASM 2, with the gates of qelib1.inc alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any

from mdp_lp.errors import BadInput
from mdp_lp.physics.circuit import CNOT, READ, Circuit
from mdp_lp.physics.circuit_names import circuit_name
from mdp_lp.physics.circuits import Rotations, chooses_circuits, circuit_of, on_two_pairs
from mdp_lp.policy.distillations import Distillation, PolicyDistillations
from mdp_lp.problem.own_circuits import EXPORTED
from mdp_lp.problem.problem import Problem

_GATES = {"SX": ("rx(pi/2)", "rx(-pi/2)"), "H": ("h", "h"), "S": ("s", "sdg")}
"""Each gate of a rotation as node A applies it, and its complex conjugate, which node B applies."""
_HOW_TO_RUN = (
    "Each circuit takes two pairs that nodes A and B share, each near (|00> + |11>)/sqrt(2).",
    "In every register, A holds [0] and B holds [1]. On a chain, A is the pair's left node.",
    "A rotates its two qubits, and B applies the complex conjugate gates to its own. Each node then applies a CNOT",
    "from the kept pair to the measured pair, and measures its half of that one in the Z basis.",
    "The output is the kept pair if the two outcomes are equal. If they differ, discard it.",
    "The circuits are independent, each on its own registers. Generation and swaps are not in this file.",
)
_HOW_TO_RUN_BY_NAME = (
    f"A gate whose name starts with {EXPORTED} takes several pairs that A and B share, each in a register of its own.",
    "A holds [0] and B holds [1], and B applies the complex conjugates of A's gates. The first pair is the output if",
    "the two outcomes are equal for every other pair. If any differ, discard it.",
)
_HOW_TO_SWAP = (
    "Before these swaps, each pair gets the gates in its brackets, from left to right: h for H, s for S and",
    "rx(pi/2) for SX at its left node, and h, sdg and rx(-pi/2) at its right node.",
)
_BETTER_IS_KEPT = (
    "The kept pair is the one of higher fidelity. Under decay the order can change: each pair then still gets its own",
    "rotation, and the control is whichever has the higher fidelity at that time.",
)


def require_circuits(problem: Problem) -> None:
    """Refuse a problem whose distillation is no fixed circuit."""
    if problem.protocol == "bbpssw":
        raise BadInput(
            "A .qasm file holds fixed circuits, and bbpssw twirls each pair with random rotations; "
            "set `protocol` to dejmps or clifford."
        )


def gate_name(rotations: Rotations) -> str:
    """The name of the gate that gives these rotations to the kept and the measured pair, such as distil_hs_sx."""
    return "_".join(["distil", *(rotation.replace(" ", "").lower() for rotation in rotations)])


def _by_circuit(found: PolicyDistillations) -> dict[Rotations, list[Distillation]]:
    """The couples of each distinct circuit."""
    groups: dict[Rotations, list[Distillation]] = {}
    for couple in sorted(found.couples, key=lambda couple: circuit_of(couple.rotations)):
        groups.setdefault(couple.rotations, []).append(couple)
    return groups


def _by_name(problem: Problem, found: PolicyDistillations) -> list[tuple[str, Circuit, list[tuple[str, ...]]]]:
    """Each circuit that goes by name, with the pairs that it is used for."""
    groups: dict[Circuit, list[tuple[str, ...]]] = {}
    for pairs, circuit in found.by_name:
        groups.setdefault(circuit, []).append(pairs)
    return sorted(((circuit_name(problem, each), each, uses) for each, uses in groups.items()), key=itemgetter(0))


def described_circuits(problem: Problem, found: PolicyDistillations) -> list[dict[str, Any]]:
    """Each circuit's gate, its rotations or its gates, and its inputs, for JSON. The kept pair is always first."""
    on_two = [
        {
            "gate": gate_name(rotations),
            "rotations": list(rotations),
            "couples": [[couple.kept, couple.measured] for couple in couples],
        }
        for rotations, couples in _by_circuit(found).items()
    ]
    return on_two + [
        {"gate": EXPORTED + name, "rotations": None, "couples": list(map(list, uses)), "gates": str(circuit)}
        for name, circuit, uses in _by_name(problem, found)
    ]


def qasm_text(problem: Problem, found: PolicyDistillations, header: Sequence[str]) -> str:
    """The text of a policy's circuits in OpenQASM 2, under some lines of comment."""
    comments = list(header)
    if found.couples:
        comments += ["", *_HOW_TO_RUN, *(_BETTER_IS_KEPT if found.keeps_better else ())]
    if found.by_name:
        comments += ["", *_HOW_TO_RUN_BY_NAME]
    if not found.complete:
        others = "the rotations that make the highest fidelity" if chooses_circuits(problem) else "the same circuit"
        comments += ["", f"The policy is a rule that may distil other couples too. Each gets {others}."]
    if found.rotated_swaps:
        comments += ["", *_HOW_TO_SWAP, *(f"  {words}" for words in found.rotated_swaps)]
    if (found.couples or found.by_name or found.rotated_swaps) and found.origins:
        comments += ["", "The pairs, each named by its fidelity:"]
        comments += [f"  {name}: {origin}" for name, origin in found.origins.items()]
    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', "", *(f"// {line}".rstrip() for line in comments)]
    for rotations, couples in _by_circuit(found).items():
        lines += ["", *_circuit_lines(rotations, couples)]
    for name, circuit, uses in _by_name(problem, found):
        lines += ["", *_named_lines(name, circuit, uses)]
    return "\n".join(lines) + "\n"


def _named_lines(name: str, circuit: Circuit, uses: Sequence[Sequence[str]]) -> Iterator[str]:
    """A circuit that goes by name: the pairs that use it, its gate, its registers and its measurements."""
    pairs = [f"pair{at}" for at in range(circuit.width)]
    yield f"// The circuit {name}, on {circuit.width} pairs. Used for:"
    yield from (f"//   keep {kept}, measure {' and '.join(measured)}" for kept, *measured in uses)
    yield from gate_lines(EXPORTED + name, circuit, pairs)
    yield from (f"qreg {pair}_{name}[2];" for pair in pairs)
    yield from (f"creg read{at}_{name}[2];" for at in range(1, circuit.width))
    yield f"{EXPORTED}{name} {', '.join(f'{pair}_{name}[{node}]' for pair in pairs for node in (0, 1))};"
    yield from (f"measure pair{at}_{name} -> read{at}_{name};" for at in range(1, circuit.width))
    yield f"// Keep pair0_{name} if the two bits of each of these readouts are equal."


def _circuit_lines(rotations: Rotations, couples: Sequence[Distillation]) -> Iterator[str]:
    """One circuit: the couples that use it, its gate, its registers and its measurements."""
    gate = gate_name(rotations)
    kept, measured, outcome = (gate.replace("distil", register) for register in ("kept", "measured", "outcome"))
    yield f"// The kept pair gets [{rotations[0]}] and the measured pair [{rotations[1]}]. Used for:"
    yield from (f"//   keep {couple.kept}, measure {couple.measured}" for couple in couples)
    yield from gate_lines(gate, on_two_pairs(rotations), ("kept", "measured"))
    yield from (f"qreg {kept}[2];", f"qreg {measured}[2];", f"creg {outcome}[2];")
    yield f"{gate} {kept}[0], {kept}[1], {measured}[0], {measured}[1];"
    yield f"measure {measured} -> {outcome};"
    yield f"// Keep {kept} if {outcome}[0] equals {outcome}[1]."


def gate_lines(gate: str, circuit: Circuit, pairs: Sequence[str]) -> Iterator[str]:
    """The definition of a gate that does all of a circuit but its readouts, on the qubits of pairs with these names."""
    yield f"gate {gate} {', '.join(f'{pair}_a, {pair}_b' for pair in pairs)} {{"
    for name, positions in (each for each in circuit.gates if each.name not in (READ, "I")):
        at_a, at_b = ("cx", "cx") if name == CNOT else _GATES[name]
        of_a, of_b = (", ".join(f"{pairs[at]}_{node}" for at in positions) for node in "ab")
        yield f"  {at_a} {of_a}; {at_b} {of_b};"
    yield "}"

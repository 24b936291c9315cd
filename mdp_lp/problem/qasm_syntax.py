"""Reads OpenQASM 2 into a flat list of one-qubit gates, CNOTs and readouts. Nothing in a file is run as code."""

from __future__ import annotations

import cmath
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

Matrix = tuple[complex, complex, complex, complex]
"""A gate on one qubit, row by row."""
CX, MEASURE = "cx", "measure"
_MOST_QUBITS, _MOST_STEPS, _MOST_DEFINITIONS, _LONGEST_ANGLE = 1000, 50_000, 200, 200
_NAME = r"[A-Za-z_]\w*"
_TOKEN = re.compile(rf"{_NAME}|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|\S", re.ASCII)
_STATEMENT = re.compile(r"([^;{}]*)([;{}]|\Z)")
_CALL = re.compile(rf"({_NAME}) ?(?:\((.*)\))?([^()]*)", re.ASCII)
_PLACE = re.compile(rf"({_NAME}) ?(?:\[ ?(\d{{1,6}}) ?\])?", re.ASCII)
_QUARTER = math.pi / 2


class QasmFault(Exception):
    """A reason to refuse a file, with the number of the line."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(f"line {line}: {reason}")


class Instruction(NamedTuple):
    """A gate on one qubit with its matrix, a CNOT or a readout."""

    name: str
    qubits: tuple[int, ...]
    line: int
    matrix: Matrix | None = None
    within: str = ""
    """The file's own gate that it is part of."""


class QasmProgram(NamedTuple):
    """A file's qubits, which are numbered through its registers, and what is done to them."""

    sizes: list[int]
    qubits: list[tuple[str, int]]
    """Each one's name, and the line that declares it."""
    instructions: list[Instruction]


def euler(theta: float, phi: float, lam: float) -> Matrix:
    """OpenQASM's gate U."""
    cos, sin = math.cos(theta / 2), math.sin(theta / 2)
    return cos, -cmath.exp(1j * lam) * sin, cmath.exp(1j * phi) * sin, cmath.exp(1j * (phi + lam)) * cos


_IN_QUARTER_TURNS = {
    "id": (0, 0, 0), "x": (2, 0, 2), "y": (2, 1, 1), "z": (0, 0, 2), "h": (1, 0, 2), "s": (0, 0, 1), "sdg": (0, 0, -1),
    "sx": (1, -1, 1), "sxdg": (-1, -1, 1), "t": (0, 0, 0.5), "tdg": (0, 0, -0.5),
}  # fmt: skip
FIXED_GATES = {name: euler(*(_QUARTER * each for each in turns)) for name, turns in _IN_QUARTER_TURNS.items()}
_WITH_ANGLES: dict[str, tuple[int, Callable[..., Matrix]]] = {
    "rx": (1, lambda angle: euler(angle, -_QUARTER, _QUARTER)),
    "ry": (1, lambda angle: euler(angle, 0, 0)),
    **dict.fromkeys(("rz", "p", "u1"), (1, lambda angle: euler(0, 0, angle))),
    "u2": (2, lambda phi, lam: euler(_QUARTER, phi, lam)),
    **dict.fromkeys(("u3", "u", "U"), (3, euler)),
}
_ON_TWO_QUBITS: dict[str, list[tuple[str, tuple[int, ...]]]] = {
    "cx": [(CX, (0, 1))],
    "CX": [(CX, (0, 1))],
    "cy": [("sdg", (1,)), (CX, (0, 1)), ("s", (1,))],
    "cz": [("h", (1,)), (CX, (0, 1)), ("h", (1,))],
    "swap": [(CX, (0, 1)), (CX, (1, 0)), (CX, (0, 1))],
}
_SYMMETRIC = ("cz", "swap")
_REFUSED = {
    "reset": "a circuit cannot refill a pair with `reset`; give each pair qubits of its own",
    "if": "no gate may depend on an outcome; the kept pair is the output if the two nodes' readouts agree",
    "opaque": "an opaque gate does not say what it does; define it with `gate`",
}


class _Call(NamedTuple):
    """A statement that applies a gate, with its angles and its qubits as they are written."""

    name: str
    angles: list[str]
    places: list[str]
    line: int

    @classmethod
    def of(cls, text: str, line: int) -> _Call:
        if not (found := _CALL.fullmatch(text)):
            raise QasmFault(line, f"{text[:40]!r} is no statement of OpenQASM 2")
        angles, places = ([each.strip() for each in (part or "").split(",")] for part in found.groups()[1:])
        return cls(found[1], angles if any(angles) else [], places, line)


class _Reader:
    """The registers, definitions and instructions of a file so far."""

    def __init__(self) -> None:
        self.program = QasmProgram([], [], [])
        self._registers: dict[str, range] = {}
        self._bits: dict[str, range] = {}
        self._defined: dict[str, tuple[_Call, list[_Call]]] = {}
        self._steps = 0

    def define(self, head: _Call, body: list[_Call]) -> None:
        """Take a gate's definition, which may use only the gates before it."""
        if head.name in self._defined or len(self._defined) == _MOST_DEFINITIONS:
            raise QasmFault(head.line, f"define each gate once, and at most {_MOST_DEFINITIONS} of them")
        for call in body:
            self._shape(call)
            for place in (each for each in call.places if each not in head.places):
                raise QasmFault(call.line, f"{place[:40]!r} is no qubit of the gate {head.name}; is a ';' missing?")
        if any(call.name == head.name for _, calls in (*self._defined.values(), (head, body)) for call in calls):
            raise QasmFault(head.line, f"{head.name} is used before this definition of it; give it another name")
        self._defined[head.name] = head, body

    def take(self, text: str, line: int) -> None:
        """Take one statement that is outside any definition."""
        word = _TOKEN.findall(text[:40])[0]
        rest = text[len(word) :].strip()
        if word == "OPENQASM" and rest not in ("2", "2.0"):
            raise QasmFault(line, f"only OpenQASM 2.0 is read, and this says {rest[:20]!r}")
        if word == "include" and rest != '"qelib1.inc"':
            raise QasmFault(line, 'only "qelib1.inc" can be included; put other gates in this file')
        if word in ("qreg", "creg"):
            self._declare(word, rest, line)
        elif word == MEASURE:
            source, _, target = rest.partition("->")
            qubits = _places(source.strip(), self._registers, line)
            if len(qubits) != len(_places(target.strip(), self._bits, line)):
                raise QasmFault(line, "a readout needs as many bits as qubits")
            for qubit in qubits:
                self._count(line)
                self.program.instructions.append(Instruction(MEASURE, (qubit,), line))
        elif word not in ("OPENQASM", "include", "barrier"):
            self._broadcast(_call(text, line))

    def _declare(self, word: str, text: str, line: int) -> None:
        found = _PLACE.fullmatch(text)
        if not found or not int(found[2] or 0) or found[1] in self._registers or found[1] in self._bits:
            raise QasmFault(line, f"declare each register once, as in {word} name[2];")
        name, size, first = found[1], int(found[2]), len(self.program.qubits)
        if word == "creg":
            self._bits[name] = range(size)
            return
        if first + size > _MOST_QUBITS:
            raise QasmFault(line, f"a file may declare at most {_MOST_QUBITS} qubits")
        self._registers[name] = range(first, first + size)
        self.program.sizes.append(size)
        self.program.qubits.extend((f"{name}[{at}]", line) for at in range(size))

    def _broadcast(self, call: _Call) -> None:
        """Apply a gate, to each qubit in turn of any whole register that it names."""
        self._shape(call)
        places = [_places(each, self._registers, call.line) for each in call.places]
        count = max(map(len, places))
        if {*map(len, places)} - {1, count}:
            raise QasmFault(call.line, "the registers of one gate must be of one size")
        for at in range(count):
            self._apply(call, [each[at % len(each)] for each in places], {}, call.name * (call.name in self._defined))

    def _shape(self, call: _Call) -> None:
        """Refuse a gate that is not known, or that has the wrong number of angles or qubits."""
        if call.name in self._defined:
            head = self._defined[call.name][0]
            angles, qubits = len(head.angles), len(head.places)
        elif call.name in (*FIXED_GATES, *_WITH_ANGLES, *_ON_TWO_QUBITS):
            angles, qubits = _WITH_ANGLES.get(call.name, (0,))[0], 1 + (call.name in _ON_TWO_QUBITS)
        else:
            known = "h, s, sdg, sx, sxdg, x, y, z, rx, ry, rz, cx, cy, cz and swap"
            raise QasmFault(call.line, f"{call.name[:40]} is not defined above, and is none of the gates {known}")
        if (angles, qubits) != (len(call.angles), len(call.places)):
            raise QasmFault(call.line, f"{call.name} takes {angles} angle(s) and {qubits} qubit(s); is a ';' missing?")

    def _count(self, line: int) -> None:
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise QasmFault(line, f"the file comes to more than {_MOST_STEPS:,} gates")

    def _apply(self, call: _Call, qubits: list[int], known: Mapping[str, float], within: str) -> None:
        self._count(call.line)
        if len(set(qubits)) < len(qubits):
            raise QasmFault(call.line, f"{call.name} is given one qubit twice")
        angles, add = [_angle(each, known, call.line) for each in call.angles], self.program.instructions.append
        if call.name in self._defined:
            head, body = self._defined[call.name]
            qubit_of, given = dict(zip(head.places, qubits, strict=True)), dict(zip(head.angles, angles, strict=True))
            for inner in body:
                self._apply(inner, [qubit_of[each] for each in inner.places], given, within)
        elif call.name in _ON_TWO_QUBITS:
            qubits = sorted(qubits) if call.name in _SYMMETRIC else qubits
            for name, own in _ON_TWO_QUBITS[call.name]:
                add(Instruction(name, tuple(qubits[at] for at in own), call.line, FIXED_GATES.get(name), within))
        else:
            matrix = FIXED_GATES.get(call.name) or _WITH_ANGLES[call.name][1](*angles)
            add(Instruction(call.name, tuple(qubits), call.line, matrix, within))


def _call(text: str, line: int) -> _Call:
    if reason := _REFUSED.get(_TOKEN.findall(text[:40])[0]):
        raise QasmFault(line, reason)
    return _Call.of(text, line)


def _places(text: str, registers: Mapping[str, range], line: int) -> Sequence[int]:
    """The qubits or bits that some text names: one, or a whole register."""
    found = _PLACE.fullmatch(text)
    if not found or found[1] not in registers or int(found[2] or 0) >= len(registers[found[1]]):
        raise QasmFault(line, f"{text[:40]!r} is in no register that is declared above; is a ';' missing?")
    return [registers[found[1]][int(found[2])]] if found[2] else registers[found[1]]


def _angle(text: str, known: Mapping[str, float], line: int) -> float:
    """The value of numbers, pi and a definition's own angles, joined by + - * / and brackets."""
    tokens = ["", *reversed(_TOKEN.findall(text[:_LONGEST_ANGLE]))]

    def total() -> float:
        value = product()
        while tokens[-1] in ("+", "-"):
            value += product()
        return value

    def product() -> float:
        value = factor()
        while tokens[-1] in ("*", "/"):
            value = value * factor() if tokens.pop() == "*" else value / factor()
        return value

    def factor() -> float:
        token = tokens.pop()
        if token in ("+", "-"):
            return factor() if token == "+" else -factor()
        if token != "(":
            return math.pi if token in ("pi", "\u03c0") else known[token] if token in known else float(token)
        value = total()
        return value if tokens.pop() == ")" else math.nan

    try:
        value = total()
    except (ValueError, IndexError, ZeroDivisionError, RecursionError):
        value = math.nan
    if tokens != [""] or len(text) > _LONGEST_ANGLE or not abs(value) < 1e6:
        raise QasmFault(line, f"the angle {text[:40]!r} cannot be read; write it as in pi/2 or -3*pi/2")
    return value


def read_program(text: str) -> QasmProgram:
    """The program in some text. Raises `QasmFault` if it is not OpenQASM 2, or has a gate that is not known."""
    reader, line, body = _Reader(), 1, list[_Call]()
    head: _Call | None = None
    for found in _STATEMENT.finditer(re.sub(r"//.*", "", text)):
        written, end = found.groups()
        start = line + written[: len(written) - len(written.lstrip())].count("\n")
        statement, line = " ".join(written.split()), line + written.count("\n")
        if end == "{":
            if head or not statement.startswith("gate "):
                raise QasmFault(start, "'{' may only open a gate's definition; is a ';' or a '}' missing before it?")
            head, body = _Call.of(statement.removeprefix("gate "), start), []
        elif statement and end != ";":
            raise QasmFault(start, f"{statement[:40]!r} does not end in ';'")
        elif end == "}":
            if not head:
                raise QasmFault(start, "this '}' closes nothing")
            reader.define(head, body)
            head = None
        elif statement and not head:
            reader.take(statement, start)
        elif statement and not statement.startswith("barrier "):
            body.append(_call(statement, start))
    if head:
        raise QasmFault(head.line, f"the definition of {head.name} is never closed by '}}'")
    return reader.program

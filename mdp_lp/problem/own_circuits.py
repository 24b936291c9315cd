"""The option `circuit`: a user's own circuits, which are read from files and then kept as text.

The text is "name: CNOT 0 1; READ 1 | other: ...", so a problem needs no file once it is made.
"""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from mdp_lp.errors import BadInput, named
from mdp_lp.files import read_text
from mdp_lp.problem.bilocal import MOST_CNOTS, MOST_PAIRS, circuits_in
from mdp_lp.problem.qasm_syntax import QasmFault, read_program

EXPORTED = "circuit_"
"""In an exported file, a circuit's gate has this before the circuit's name."""
_MOST_CIRCUITS, _LONGEST_NAME = 200, 40
_AS_TEXT = re.compile(r"\s*\w+: (?:CNOT|READ|SX|H|S) \d")
_GATE = re.compile(r"(?:READ|SX|H|S|CNOT [0-9]) [0-9]")


class OwnCircuit(NamedTuple):
    """A user's circuit: its name, and its gates as physics/circuit.py reads them."""

    name: str
    gates: str

    @property
    def width(self) -> int:
        """The number of pairs that it takes."""
        return 1 + self.gates.count("READ")

    @property
    def cnots(self) -> int:
        """The number of its CNOTs."""
        return self.gates.count("CNOT")


@functools.lru_cache(maxsize=64)
def circuits_of(text: str | None) -> tuple[OwnCircuit, ...]:
    """The circuits in a problem's field `circuit`."""
    entries = (entry.partition(":") for entry in text.split("|")) if text else ()
    return tuple(OwnCircuit(name.strip(), gates.strip()) for name, _, gates in entries)


def circuits_text(circuits: Iterable[OwnCircuit]) -> str:
    """Some circuits as the field `circuit`. One that is repeated is left out, and a name that is gets a number."""
    names: dict[str, str] = {}
    for name, gates in circuits:
        choices = (name, *(f"{name}_{count}" for count in range(2, len(names) + 2)))
        names.setdefault(gates, next(each for each in choices if each not in names.values()))
        if len(names) > _MOST_CIRCUITS:
            raise BadInput(f"`circuit` gives more than {_MOST_CIRCUITS} circuits, which is the most.")
    return " | ".join(f"{name}: {gates}" for gates, name in names.items())


def names_text(text: str) -> str:
    """Only the names of the circuits in the field `circuit`."""
    return ",".join(each.name for each in circuits_of(text))


def beside(folder: Path, given: Any) -> Any:
    """The option as a scenario gives it, with its files taken to be in the scenario's folder."""
    if isinstance(given, list):
        return [beside(folder, each) for each in given]
    return str(folder / given) if isinstance(given, str) and given and not _AS_TEXT.match(given) else given


def read_circuits(path: str | os.PathLike[str]) -> Iterator[OwnCircuit]:
    """The circuits in an OpenQASM file. One alone has the file's name, and each of several that of its gate."""
    try:
        found = circuits_in(read_program(read_text(path, max_megabytes=1)))
    except QasmFault as fault:
        raise BadInput(f"{path}, {fault}.") from None
    for gates, within in found:
        name = within.removeprefix(EXPORTED) if within and len(found) > 1 else Path(path).stem
        yield OwnCircuit(re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:_LONGEST_NAME] or "own", gates)


def _is_whole(circuit: OwnCircuit) -> bool:
    """Whether some text is a circuit within the limits, which reads out every pair but the first, once and last."""
    unread = set(range(circuit.width))
    for gate in circuit.gates.split("; "):
        pairs = [int(each) for each in gate.split()[1:]] if _GATE.fullmatch(gate) else []
        if not pairs or len(unread.intersection(pairs)) < len(pairs):
            return False
        unread -= set(pairs) if gate.startswith("READ") else set()
    is_small = circuit.width <= MOST_PAIRS and circuit.cnots <= MOST_CNOTS and len(circuit.gates) < 50 * MOST_CNOTS
    is_named = re.fullmatch(r"\w{1,60}", circuit.name, re.ASCII) is not None
    return unread == {0} and circuit.width > 1 and circuit.cnots > 0 and is_small and is_named


@dataclass(frozen=True)
class CircuitFiles:
    """The kind of option that is any number of circuits."""

    wanted: str = "the name of a .qasm file, or a list of them"
    unit: str = ""

    def read(self, name: str, text: Any) -> Any:
        """The circuits in some files, as text; None for no file. Circuits that are text already stay so."""
        found: list[OwnCircuit] = []
        for each in text if isinstance(text, list | tuple) else [text]:
            if not isinstance(each, str | os.PathLike) or not str(each).strip() or "\0" in str(each):
                raise BadInput(f"{named(name)} is {str(each)[:40]!r}; give {self.wanted}.")
            is_text = isinstance(each, str) and _AS_TEXT.match(each)
            found += circuits_of(self.check(name, each)) if is_text else read_circuits(each)
        return circuits_text(found) or None

    def check(self, name: str, value: Any) -> Any:
        """Return the value in the form in which it is stored, or raise `BadInput`. No file is read."""
        if not isinstance(value, str) or not _AS_TEXT.match(value):
            raise BadInput(
                f"{named(name)} is {str(value)[:60]!r}, but a Problem holds the circuits themselves, as text. To read "
                "files, write Problem.from_options(circuit=...)."
            )
        for circuit in (each for each in circuits_of(value) if not _is_whole(each)):
            raise BadInput(
                f"{named(name)} has {circuit.name[:40]!r}, which is no circuit on 2 to {MOST_PAIRS} pairs that reads "
                'out all but the first. Write it as in "name: H 0; H 1; CNOT 0 1; READ 1", or give a .qasm file.'
            )
        return circuits_text(circuits_of(value))

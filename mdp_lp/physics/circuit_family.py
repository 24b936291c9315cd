"""Every circuit of one CNOT on two pairs, or of two CNOTs on three, as one array that prices them all at once.

A circuit is a core, with a rotation of each input and an order of the inputs. The cores differ in the pair that is
kept, the rotation between the CNOTs, and the bases of the readouts. A CNOT the other way round is the same CNOT between
Hadamards, so it needs no core of its own.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics.circuit import Circuit
from mdp_lp.physics.circuits import ROTATIONS, order_of

_BASES = ("I", "H", "SX")
"""The rotations before a readout, for each of the three errors that it can miss."""
_DIGITS = 11


def _rotating(rotation: str, pair: int) -> list[str]:
    return [f"{gate} {pair}" for gate in rotation.split() if gate != "I"]


def _cores(width: int, *, every_basis: bool) -> Iterator[list[str]]:
    """The gates of each core. On two pairs, a readout in another basis checks just one input, and is not offered."""
    if width == 2:
        yield from (["CNOT 0 1", *_rotating(basis, 1), "READ 1"] for basis in _BASES[: None if every_basis else 1])
        return
    for (first, shared, last), between, *bases in itertools.product(((0, 1, 2), (1, 0, 2), (2, 1, 0)), ROTATIONS, _BASES, _BASES):
        readouts = [gate for pair, basis in enumerate(bases, start=1) for gate in (*_rotating(basis, pair), f"READ {pair}")]
        yield [f"CNOT {first} {shared}", *_rotating(between, shared), f"CNOT {shared} {last}", *readouts]


@functools.cache
def _arrangements(width: int) -> tuple[list[tuple[tuple[int, ...], tuple[str, ...]]], Ints]:
    """Each order of the inputs with each rotation of them; and for each, the core's errors by the inputs' errors."""
    ways = list(itertools.product(itertools.permutations(range(width)), itertools.product(ROTATIONS, repeat=width)))
    errors, undo = np.indices((4,) * width).reshape(width, -1), {each: np.argsort(order_of(each)) for each in ROTATIONS}
    places = 4 ** np.arange(width)[::-1]
    index = [places @ [undo[own][errors[at]] for at, own in zip(order, rotations, strict=True)] for order, rotations in ways]
    return ways, np.array(index)


def distinct(tensors: Floats) -> Ints:
    """The first of each set of maps [map, inputs' errors, output] that differ only by a rotation of the output."""
    marks = np.random.default_rng(0).random(tensors.shape[1]) @ tensors
    marks = np.column_stack([marks[:, 0], np.sort(marks[:, 1:], axis=1)]).round(_DIGITS)
    return np.sort(np.unique(marks @ np.sqrt([2, 3, 5, 7]), return_index=True)[1])


@dataclass(frozen=True, eq=False)
class CircuitFamily:
    """The distinct circuits on so many pairs, for one noise of gates and readouts."""

    width: int
    cores: list[list[str]]
    tensors: Floats
    """The unnormalised output, as [circuit, the inputs' errors, weight]."""
    core: Ints
    arrangement: Ints

    def circuit(self, index: int) -> tuple[Circuit, tuple[int, ...]]:
        """One of them, and which of the inputs it takes at each of its own places."""
        order, rotations = _arrangements(self.width)[0][self.arrangement[index]]
        first = [gate for pair, rotation in enumerate(rotations) for gate in _rotating(rotation, pair)]
        return Circuit.of("; ".join(first + self.cores[self.core[index]])), order

    def applied(self, inputs: list[Floats]) -> Floats:
        """The unnormalised output of each circuit on these pairs."""
        return np.asarray(functools.reduce(np.multiply.outer, inputs).ravel() @ self.tensors)

    @functools.cached_property
    def with_every_outcome(self) -> Floats:
        """The tensors, and after them those of the same circuits if other readouts than equal ones were kept.

        A Pauli error on an input turns one into another, and at most moves the output's weights.
        """
        errors, first = np.arange(4**self.width), np.unique(self.core, return_index=True)[1]
        index, found = _arrangements(self.width)[1], []
        for tensor, core, way in zip(self.tensors[first], self.core[first], self.arrangement[first], strict=True):
            plain = tensor[np.argsort(index[way])]
            shifted = plain[errors ^ errors[:, None]]
            others = np.sort(np.unique(shifted.sum(axis=2).round(_DIGITS), axis=0, return_index=True)[1])[1:]
            found += [shifted[shift][index[self.arrangement[self.core == core]]] for shift in others]
        return np.concatenate([self.tensors, *found])


@functools.lru_cache(maxsize=8)
def circuit_family(width: int, gates: float, agree: float, *, every_basis: bool = False) -> CircuitFamily:
    """The family on two pairs or on three, where G is `gates` and s is `agree`."""
    cores, index = list(_cores(width, every_basis=every_basis)), _arrangements(width)[1]
    found, core, arrangement = np.zeros((0, 4**width, 4)), list[int](), list[int]()
    plain = np.array([Circuit.of("; ".join(each)).tensor(gates, agree).reshape(-1, 4) for each in cores])
    left = distinct(plain)
    while len(left):  # most cores are an earlier one in another arrangement
        arranged = plain[left[0]][index]
        own = distinct(arranged)
        found = np.concatenate([found, arranged[own]])
        core, arrangement = core + [left[0]] * len(own), arrangement + own.tolist()
        new = distinct(np.concatenate([arranged[own], plain[left]]))[len(own) :] - len(own)
        left = left[new]
    return CircuitFamily(width, cores, found, np.array(core), np.array(arrangement))

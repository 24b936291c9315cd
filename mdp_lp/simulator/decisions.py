"""The cache of a policy's decisions, which the compiled loop reads. The policy is asked once about each reading."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics import circuit as gates
from mdp_lp.physics.circuits import CIRCUITS, KEPT, ROTATIONS, rotations_of
from mdp_lp.simulator.layout import (
    CHOICE,
    CNOT,
    DECISION,
    END,
    FURTHER_INPUT,
    KEEP,
    LONE_WAIT,
    READ,
    Decisions,
    Hardware,
    records,
)
from mdp_lp.simulator.operations import attempts_counted
from mdp_lp.step.action import Action, PolicyChoice, attempts_of, fates_of, operations_of, rotations_for_swaps

_FIRST_SIZE = 256
_MOST_NUMBERS, _MOST_DECISIONS = 2e7, 1e6
"""A large network meets ever new readings; past either of these the cache starts afresh."""


class DecisionCache:
    """The growing arrays of `Decisions`."""

    def __init__(self, hardware: Hardware, lattice_steps: int, most_pairs: int) -> None:
        self._feels_attempts, self._most_pairs = hardware.feels_attempts, most_pairs
        self._hazards, self._lattice_steps = hardware.hazard.tolist(), lattice_steps
        self._counted = [attempts_counted(hardware, segment, 1.0) for segment in range(len(self._hazards))]
        self._ways_to_wait: dict[tuple[int, ...], int] = {}
        self._forget()

    def _forget(self) -> None:
        self._decisions = self._choices = self._numbers = 0
        self.by_gates: dict[int, Action] = {}
        """The action of each choice that has a circuit which no two rotations describe, or rotates for swaps."""
        self.arrays = Decisions(
            np.full(2 * _FIRST_SIZE, -1),
            records(DECISION, _FIRST_SIZE),
            records(CHOICE, _FIRST_SIZE),
            np.zeros(4 * _FIRST_SIZE + self._most_pairs, dtype=np.int32),  # enough for any one decision of a protocol
            records(LONE_WAIT, len(self._hazards)),
        )
        self.errors: Floats | None = None
        """Room for the joint errors of the widest circuit's inputs, twice over; None until one is given by gates."""

    def add(self, key: list[int], held: int, choices: Sequence[PolicyChoice], swapping: bool) -> bool:
        """Enter the policy's choices for the readings with this hash. Returns whether the earlier ones were kept."""
        kept = self._numbers < _MOST_NUMBERS and self._decisions < _MOST_DECISIONS
        if not kept:
            self._forget()
        self._make_room(len(choices))
        waits = [not (action.distil or action.swap or action.drop or action.use) for _, action, _ in choices]
        if self._feels_attempts and held and len(choices) > 1:  # each step's harm depends on its own choice
            waits = [idle and swapping for idle in waits]
        tried = [attempts_of(choice.action) for choice in choices]
        hazards = [
            sum(map(operator.mul, attempts, self._hazards)) if idle and not swapping else math.inf
            for attempts, idle in zip(tried, waits, strict=True)
        ]
        eventful = [-choice.probability * math.expm1(-each) for choice, each in zip(choices, hazards, strict=True)]
        quiet = [choice.probability * math.exp(-each) for choice, each in zip(choices, hazards, strict=True)]
        total, first, share = sum(eventful), self._choices, 0.0
        for choice, idle, chance in zip(choices, waits, eventful, strict=True):
            share += chance / (total or 1)
            self._add_choice(choice.action, held, share, idle)
        hazard = hazards[0] if len(choices) == 1 else -math.log1p(-total) if total < 1 else math.inf
        made = (sum(map(operator.mul, attempts, self._counted)) for attempts in tried)
        attempts = sum(map(operator.mul, quiet, made))
        hold, waiting = max(choice.hold for choice in choices), -1
        if waits == [True] and not swapping:
            waiting = self._ways_to_wait.setdefault(tried[0], len(self._ways_to_wait))
        on_lattice = waiting >= 0 and 0 < hold == self._lattice_steps
        entry = (key, first, len(choices), hazard, attempts / (sum(quiet) or 1), hold, waiting, on_lattice)
        self.arrays.decisions[self._decisions] = entry
        self._place(self._decisions, key[0])
        self._decisions += 1
        return kept

    def _add_choice(self, action: Action, held: int, share: float, waits: bool) -> None:
        numbers = [*fates_of(action, held), *(attempts_of(action) or [0] * len(self._hazards))]
        rotations, programs = [0] * held * bool(action.rotations or action._circuits), list[int]()
        for inputs, circuit in operations_of(action) if rotations and action.distil else ():
            if circuit >= len(KEPT):
                codes = [-2 - len(programs), *[FURTHER_INPUT] * (len(inputs) - 1)]
                programs += _program(CIRCUITS[circuit])
                self.errors = _with_room(np.zeros(0) if self.errors is None else self.errors, 2 * 4 ** len(inputs))
            else:
                named = enumerate(rotations_of(circuit))
                codes = [
                    (1 + ROTATIONS.index(own) + KEEP * int(KEPT[circuit] == at)) * (circuit > 0) for at, own in named
                ]
            for position, code in zip(inputs, codes, strict=True):
                rotations[position] = code
        for position, rotation in rotations_for_swaps(action).items() if rotations else ():
            rotations[position] = 1 + ROTATIONS.index(rotation)
        numbers += rotations + programs
        if programs or (rotations and action.swap):
            self.by_gates[self._choices] = action
        if (needed := self._numbers + len(numbers)) > len(self.arrays.numbers):
            self.arrays = self.arrays._replace(numbers=_with_room(self.arrays.numbers, needed))
        self.arrays.choices[self._choices] = share, waits, bool(rotations), self._numbers
        self.arrays.numbers[self._numbers : self._numbers + len(numbers)] = numbers
        self._choices, self._numbers = self._choices + 1, self._numbers + len(numbers)

    def _place(self, decision: int, key: int) -> None:
        """Put a decision in the first free slot from its own on, as `look_up` seeks it."""
        slots = self.arrays.slots
        slot = (key >> 32) % len(slots)
        while slots[slot] >= 0:
            slot = (slot + 1) % len(slots)
        slots[slot] = decision

    def _make_room(self, choices: int) -> None:
        """Grow the arrays, if need be, to take one more decision with so many choices."""
        old = self.arrays
        decisions = _with_room(old.decisions, self._decisions + 1)
        grew = len(decisions) > len(old.decisions)
        self.arrays = Decisions(
            np.full(2 * len(decisions), -1) if grew else old.slots,
            decisions,
            _with_room(old.choices, self._choices + choices),
            old.numbers,
            old.lone_waits,
        )
        for decision, key in enumerate(old.decisions.key[:, 0].tolist() if grew else ()):
            self._place(decision, key)


def _program(circuit: gates.Circuit) -> list[int]:
    """A circuit as the compiled loop reads it."""
    codes = {name: 1 + place for place, name in enumerate(ROTATIONS)} | {gates.CNOT: CNOT, gates.READ: READ}
    return [*(number for name, pairs in circuit.gates for number in (codes[name], pairs[0], pairs[-1])), END]


def _with_room(array: Any, needed: int) -> Any:
    """The array, or a copy that is doubled in length until it has so many places."""
    if needed <= len(array):
        return array
    longer = np.zeros_like(array, shape=1 << (needed - 1).bit_length())
    longer[: len(array)] = array
    return longer

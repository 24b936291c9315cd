"""A controller's choices for each reading met so far, as arrays, so that it is asked only once about each."""

from __future__ import annotations

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.link.policy_lookup import Choices, PolicyLookup
from mdp_lp.network.outcomes import DROP, IDLE, USE, any_success
from mdp_lp.problem.problem import Problem
from mdp_lp.watch import spend

_QUESTION_WORK = 2e-6
"""The counted work of asking a policy about one state, for each pair that it holds."""

_MOST_CELLS = 2e7
"""A large link meets ever new readings; past this many numbers the menu starts afresh."""


class DecisionCache:
    """Arrays are [reading, choice], and `fate` has a last axis of positions."""

    def __init__(self, problem: Problem, lookup: PolicyLookup) -> None:
        self._problem, self._lookup = problem, lookup
        self._mixer = np.random.default_rng(0).integers(1, 2**63, problem.m, dtype=np.uint64) | np.uint64(1)
        self._forget()

    def look_up(self, readings: Floats) -> Ints:
        """The number of each row of readings, which are sorted best first and padded with zeros."""
        if self.fate.size > _MOST_CELLS:
            self._forget()
        self._grow(0, 1, readings.shape[1])
        bits = readings.view(np.uint64)
        hashes = (bits ^ bits >> np.uint64(29)) @ self._mixer[: readings.shape[1]]
        _, first, which = np.unique(hashes, return_index=True, return_inverse=True)
        if not np.array_equal(readings[first][which], readings):  # two rows share a hash
            _, first, which = np.unique(readings, axis=0, return_index=True, return_inverse=True)
        return np.array([self._learn(row[row > 0]) for row in readings[first]])[which]

    def _forget(self) -> None:
        self._number: dict[bytes, int] = {}
        self.eventful = np.zeros((1, 1))
        """The running sum of the chance that a choice is made and changes something."""
        self.waits = np.zeros((1, 1), dtype=bool)
        """Whether it only generates."""
        self.generate = np.zeros((1, 1), dtype=np.int64)
        self.fate = np.full((1, 1, 1), IDLE, dtype=np.int16)

    def _grow(self, *needed: int) -> None:
        short = [max(want - have, 0) for want, have in zip(needed, self.fate.shape, strict=True)]
        if any(short):
            padding = [(0, short[0] and len(self.fate)), (0, short[1]), (0, short[2])]
            self.eventful = np.pad(self.eventful, padding[:2], mode="edge")
            self.waits, self.generate = np.pad(self.waits, padding[:2]), np.pad(self.generate, padding[:2])
            self.fate = np.pad(self.fate, padding, constant_values=IDLE)

    def _learn(self, row: Floats) -> int:
        key = row.tobytes()
        if key not in self._number:
            spend(_QUESTION_WORK * (20 + len(row)))
            self._enter(len(self._number), self._lookup.choices(tuple(row.tolist())))
            self._number[key] = len(self._number)
        return self._number[key]

    def _enter(self, number: int, choices: Choices) -> None:
        self._grow(number + 1, len(choices), 0)
        total = 0.0
        for choice, (chance, action) in enumerate(choices):
            waits = not (action.distil or action.drop or action.use)
            total += chance * (float(any_success(self._problem.p, action.generate)) if waits else 1.0)
            self.eventful[number, choice:] = total
            self.waits[number, choice], self.generate[number, choice] = waits, action.generate
            fate = self.fate[number, choice]
            fate[list(action.drop)], fate[list(action.use)] = DROP, USE
            fate[[min(couple) for couple in action.distil]] = [max(couple) for couple in action.distil]

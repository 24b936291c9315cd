"""States: the multisets of stored levels, numbered so that the Bellman sweep can run on contiguous slices.

States are numbered by how many pairs they hold. Among those with n pairs, the ones that hold a raw pair come first,
in the order of the (n - 1)-pair states that they extend, so adding a raw pair is a constant shift of the number.
State 0 is the empty one.

Memories freed by distillation are refilled only in the next step, so a node can become full only by generating.
Full states without a raw pair never occur; they would come last, and are left off.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from mdp_lp.arrays import Ints, expand
from mdp_lp.physics.discretisation import RAW

NO_PAIR = -1
"""The value that pads a row of levels."""
_SMALL = 20_000
"""Sets of fewer states take so little memory that they can be kept."""


class StateSpace(Protocol):
    """The interface that the transitions need of a set of states."""

    def __len__(self) -> int: ...

    @property
    def pairs(self) -> Ints:
        """A row of levels for each state, padded at its end."""

    def add(self, states: Ints, levels: Ints) -> Ints:
        """The number of each state once a pair of the given level is added."""

    def add_raw(self, states: Ints, count: Ints) -> Ints:
        """The number of each state once `count` raw pairs are added."""


def multisets(kinds: int, size: int) -> int:
    """The number of multisets of `size` elements, each of one of `kinds` types."""
    return math.comb(kinds + size - 1, size) if size > 0 else int(size == 0)


def count_states(levels: int, m: int) -> int:
    """The number of states with this many levels and memories."""
    return multisets(levels + 1, m - 1) + (multisets(levels, m - 1) if levels else 0)


class States:
    """The states of `m` memories over `levels` levels. A row of `pairs` is in falling order of level index."""

    def __init__(self, levels: int, m: int) -> None:
        self.levels, self.m = levels, m
        counts = [multisets(levels, n) for n in range(m)]
        self.start: Ints = np.cumsum([0, *counts, counts[-1] if levels else 0])
        """The states with n pairs are start[n] to start[n + 1]."""
        self.stored: Ints = np.repeat(np.arange(m + 1), np.diff(self.start))
        """How many pairs each state holds."""
        self._multisets = np.array([[multisets(k, n) for k in range(levels + 1)] for n in range(m + 1)])

    def __len__(self) -> int:
        return int(self.start[-1])

    @cached_property
    def pairs(self) -> Ints:
        """A row of levels for each state, padded at its end."""
        rows = np.full((len(self), self.m), NO_PAIR, dtype=np.int16)
        for n in range(1, self.m + 1):
            # A state is its lowest level plus one of the smaller states that hold nothing lower: a suffix of them.
            lowest = np.arange(self.levels if n < self.m else min(self.levels, 1))
            suffix = self._multisets[n - 1, self.levels - lowest]
            level, offset = expand(suffix)
            block = rows[self.start[n] : self.start[n + 1]]
            block[:] = rows[self.start[n] - suffix[level] + offset]
            block[:, n - 1] = level
        return rows

    def index(self, rows: Ints) -> Ints:
        """The number of each row of levels, in any order and padded anywhere (the combinatorial number system)."""
        rows = -np.sort(-rows, axis=1)[:, : self.m]
        size = np.count_nonzero(rows != NO_PAIR, axis=1)
        later = np.zeros(len(rows), dtype=np.int64)
        for position, level in enumerate(rows.T, start=1):
            later += np.where(level == NO_PAIR, 0, self._multisets[position, self.levels - 1 - level])
        return self.start[size] + self._multisets[size, self.levels] - 1 - later

    @cached_property
    def with_level(self) -> Ints:
        """with_level[level, state] is the state with that pair added, for states with two or more empty memories."""
        rows = self.pairs[: self.start[self.m - 1]]
        table, at_once = np.empty((self.levels, len(rows)), dtype=np.int32), max(_SMALL // max(len(rows), 1), 1)
        for first in range(0, self.levels, at_once):
            levels = np.arange(first, min(first + at_once, self.levels))
            added = np.tile(rows, (len(levels), 1))
            added[:, -1] = np.repeat(levels, len(rows))
            table[levels] = self.index(added).reshape(len(levels), len(rows))
        return table

    def add(self, states: Ints, levels: Ints) -> Ints:
        """The number of each state once a pair of the given level is added; a memory must stay empty."""
        return self.with_level[levels, states]

    def add_raw(self, states: Ints, count: Ints) -> Ints:
        """The number of each state once `count` raw pairs are added."""
        stored = self.stored[states]
        return states - self.start[stored] + self.start[stored + count]

    def occurs(self, rows: Ints) -> np.ndarray:
        """Whether each row of at most m levels is a state: it leaves a memory empty or holds a raw pair."""
        return (np.count_nonzero(rows != NO_PAIR, axis=1) < self.m) | (rows == RAW).any(axis=1)


@lru_cache(maxsize=8)
def _shared(levels: int, m: int) -> States:
    """The states for these sizes, cached."""
    return States(levels, m)


def states_of(levels: int, m: int) -> States:
    """The states for these sizes. Small sets are kept, since neighbouring problems share them."""
    return _shared(levels, m) if count_states(levels, m) < _SMALL else States(levels, m)

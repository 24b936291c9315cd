"""A chain's states, numbered as they are met. A state is a sorted row of pair codes, and whether swaps are next."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdp_lp.arrays import Bools, Ints, precedes
from mdp_lp.errors import CheckFailed
from mdp_lp.network.model import FoundState
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem
from mdp_lp.step.observation import Observation, Pair

NO_PAIR = np.iinfo(np.int32).max
"""The value that pads a row of codes. It sorts last."""


@dataclass(frozen=True)
class PairCoding:
    """The encoding of a pair's level, left node and age as one number. Its right node follows from its level's span."""

    problem: Problem
    levels: Discretisation
    slots: int | None = None
    """If set, no more memories than this are used on any segment."""

    @property
    def memories(self) -> Ints:
        """The memories that are used at each end of each segment."""
        m = route_of(self.problem).m
        return m if self.slots is None else np.minimum(m, self.slots)

    @property
    def width(self) -> int:
        """The most pairs that can be stored. Between two open ends, each may take just one memory, at an inner node."""
        m = self.memories
        return int(m.sum() + m[1:-1].sum() * all(route_of(self.problem).open_ends))

    @property
    def oldest(self) -> int | None:
        """The greatest age that a pair can have, in steps or in the levels' blocks; None if ages are not counted."""
        return self.levels.blocks.oldest if self.levels.blocks else self.problem.max_age

    @property
    def _ages(self) -> int:
        """The number of ages that a pair can have."""
        return (self.oldest or 0) + 1

    def code(self, level: Ints | int, left: Ints | int, age: Ints | int) -> Ints:
        """The codes of some pairs."""
        return np.asarray((level * self.problem.nodes + left) * self._ages + age, dtype=np.int32)

    def level(self, codes: Ints) -> Ints:
        """The level of each coded pair; 0 for padding."""
        return np.where(codes == NO_PAIR, 0, codes // (self._ages * self.problem.nodes))

    def left(self, codes: Ints) -> Ints:
        """The left node of each coded pair; -1 for padding."""
        return np.where(codes == NO_PAIR, -1, codes // self._ages % self.problem.nodes)

    def right(self, codes: Ints) -> Ints:
        """The right node of each coded pair; -2 for padding, which thus meets nothing."""
        return np.where(codes == NO_PAIR, -2, self.left(codes) + self.levels.spans[self.level(codes)])

    def age(self, codes: Ints) -> Ints:
        """The age of each coded pair, in steps; 0 for padding."""
        return np.where(codes == NO_PAIR, 0, codes % self._ages)

    def mirrored(self, codes: Ints) -> Ints:
        """The code of each pair as it is seen from the other end of the chain."""
        every = np.arange(len(self.levels) * self.problem.nodes * self._ages)
        image = self.code(self.level(every), self.problem.nodes - 1 - self.right(every), self.age(every))
        return np.append(image, np.int32(NO_PAIR))[np.minimum(codes, len(every))]

    def can_swap(self, rows: Ints) -> Bools:
        """Whether each row holds two pairs that meet at a node."""
        one = np.int64(1)
        starts, ends = (
            np.where(nodes < 0, 0, one << np.maximum(nodes, 0)) for nodes in (self.left(rows), self.right(rows))
        )
        return np.bitwise_or.reduce(starts, axis=1) & np.bitwise_or.reduce(ends, axis=1) > 0

    def row(self, pairs: Sequence[Pair]) -> list[int]:
        """The codes of some pairs in their own order, padded."""
        codes = [(pair.level * self.problem.nodes + pair.left) * self._ages + pair.age for pair in pairs]
        return codes + [NO_PAIR] * (self.width - len(codes))

    def pairs(self, row: Ints) -> tuple[Pair, ...]:
        """The pairs of one row of codes."""
        codes = row[row != NO_PAIR]
        levels = self.level(codes)
        columns = (self.left(codes), self.right(codes), self.levels.array[levels], self.age(codes), levels)
        return tuple(map(Pair, *(column.tolist() for column in columns)))


class ChainStates:
    """A chain's set of states, which are numbered as they are first reached.

    State 0 is the empty chain. With `mirror`, a state and its mirror image are one.
    """

    def __init__(self, coding: PairCoding, *, mirror: bool) -> None:
        self.coding, self.mirror = coding, mirror
        self.rows, self.swapping = np.zeros((0, coding.width), dtype=np.int32), np.zeros(0, dtype=bool)
        self._mixer = np.random.default_rng(0).integers(1, 2**63, coding.width, dtype=np.uint64) | np.uint64(1)
        self._hashes, self._numbers = np.zeros(0, dtype=np.uint64), np.zeros(0, dtype=np.int64)
        self.index(np.full((1, coding.width), NO_PAIR, dtype=np.int32), np.zeros(1, dtype=bool))

    def __len__(self) -> int:
        return len(self.rows)

    def on(self, problem: Problem, levels: Discretisation) -> ChainStates:
        """A copy with the same states, for other hardware on like levels."""
        other = copy.copy(self)
        other.coding = replace(self.coding, problem=problem, levels=levels)
        return other

    def canonical(self, rows: Ints) -> Ints:
        """The canonical form of each row: sorted, and with `mirror` the earlier of the row and its image."""
        rows = np.sort(rows, axis=1)
        if not self.mirror:
            return rows
        image = np.sort(self.coding.mirrored(rows), axis=1)
        return np.where(precedes(image, rows)[:, None], image, rows)

    def seen(self, state: int) -> Observation:
        """A state as a policy sees it."""
        return Observation(self.coding.problem, self.coding.pairs(self.rows[state]), bool(self.swapping[state]))

    def find(self, seen: Observation) -> FoundState | None:
        """The state that some pairs are in, or their mirror image; None if it has not been reached."""
        last, oldest = self.coding.problem.nodes - 1, self.coding.oldest or 0
        if len(seen.pairs) > self.coding.width or any(pair.level < 0 or pair.age > oldest for pair in seen.pairs):
            return None
        for mirrored in (False, True)[: 1 + self.mirror]:
            pairs = [pair._replace(left=last - pair.right) for pair in seen.pairs] if mirrored else seen.pairs
            codes = self.coding.row(pairs)
            row = np.array([sorted(codes)])
            at = np.searchsorted(self._hashes, self._hash(row, seen.swapping)[0])
            state = int(self._numbers[min(at, len(self) - 1)])
            if self.swapping[state] == seen.swapping and np.array_equal(self.rows[state], row[0]):
                return FoundState(state, sorted(range(len(pairs)), key=codes.__getitem__), mirrored)
        return None

    def _hash(self, rows: Ints, swapping: Bools | bool) -> Ints:
        wide = rows.astype(np.uint64)
        return (wide * wide + wide) @ self._mixer + swapping

    def index(self, rows: Ints, swapping: Bools, *, in_order: bool = False) -> Ints:
        """The number of each state. New states are added to the set, and `in_order` numbers them as they are given."""
        rows = self.canonical(rows)
        hashes, first, which = np.unique(self._hash(rows, swapping), return_index=True, return_inverse=True)
        at = np.searchsorted(self._hashes, hashes)
        new = np.append(self._hashes, np.uint64(1) + hashes[-1:])[at] != hashes
        numbers = np.append(self._numbers, 0)[at]
        added = np.flatnonzero(new)[np.argsort(first[new])] if in_order else np.flatnonzero(new)
        numbers[added] = len(self) + np.arange(len(added))
        self._hashes, self._numbers = (
            np.insert(self._hashes, at[new], hashes[new]),
            np.insert(self._numbers, at[new], numbers[new]),
        )
        self.rows, self.swapping = (
            np.vstack([self.rows, rows[first[added]]]),
            np.append(self.swapping, swapping[first[added]]),
        )
        if not np.array_equal(self.rows[numbers[which]], rows):
            raise CheckFailed("Two of the chain's states share a hash; no result is shown. Please report this case.")
        return numbers[which]

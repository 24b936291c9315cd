"""The steady flows of pairs along a whole route, as the columns of one linear program.

A *kind* of pair is a section, a level and its marks. A column attempts generation, stores a kind, takes a mark from
it, swaps, distils or delivers. A row keeps a kind from being used faster than it is made, or keeps to the memories or
the emitters. Every true policy gives a solution; docs/proofs.md has the argument.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Floats, Ints
from mdp_lp.network.flow_layout import Ends, FlowLayout
from mdp_lp.physics import bell, route_operations
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.route import at_nodes
from mdp_lp.physics.route_operations import tails_of
from mdp_lp.physics.tail_levels import SEPARABLE_LEVEL, TailLevels
from mdp_lp.physics.tails import weights_of
from mdp_lp.watch import checkpoint, spend

_AGEING_STEP = 0.01
"""The direction of ageing is taken over this share of a pair's infidelity."""
_FASTEST_AGEING = 1e8
"""The greatest rate at which storage moves a pair off its level. Slower ageing is sound, and keeps the LP solvable."""
_SLACK = 1e-10
"""A mean fidelity may miss the target by this much, since that may be rounding error."""
_ENTRY_WORK = 1e-7

_Marks = tuple[int, int, int]


class SplitOutputs(NamedTuple):
    """The pairs that some columns make, before they are split among a section's levels."""

    section: Ends
    tails: Floats
    made: sparse.csr_array
    """How many of each level one unit of each column makes, as [pair, level]."""
    columns: Ints
    """The columns that make each, as [which marks, pair]."""


def size_of(layout: FlowLayout, counts: Mapping[Ends, int]) -> tuple[int, int]:
    """About the rows and the columns of the flows with so many levels in each section."""
    swaps = sum(counts[first] * counts[second] for ends in layout.sections for first, second, _ in layout.splits(ends))
    distillations = sum(counts[ends] ** 2 for ends in layout.sections if layout.may_distil(ends))
    return 4 * sum(counts.values()), 8 * (swaps + distillations)


class Flows:
    """The linear program: maximise `reward` @ x, such that `entries` @ x <= `limits` and x >= 0."""

    def __init__(self, layout: FlowLayout, levels: Mapping[Ends, TailLevels]) -> None:
        self.layout, self.levels, self._problem = layout, levels, layout.problem
        self._shapes = {ends: [1 + bool(mark) for mark in layout.marks(ends)] for ends in layout.sections}
        sizes = [len(levels[ends]) * math.prod(self._shapes[ends]) for ends in layout.sections]
        self._first = dict(zip(layout.sections, np.cumsum([0, *sizes]).tolist(), strict=False))
        self._kinds, self._count = sum(sizes), 0
        self._parts: list[tuple[Any, Any, Any]] = []
        self._inputs: list[Ints] = []
        self.outputs: list[SplitOutputs] = []
        self.limits = np.concatenate([np.zeros(self._kinds), self._capacities(), [0.0]])
        self._generate()
        for ends in layout.sections:
            self._store(ends)
            self._give_up(ends)
        rewarded, rewards = self._deliver(layout.sections[-1])
        self.simple = self._count
        """The columns before this one are few. The others swap or distil."""
        for ends in layout.sections:
            checkpoint()
            for first, second, node in layout.splits(ends):
                self._swap(first, second, node, ends)
            if layout.may_distil(ends):
                self._distil(ends)
        rows, columns, amounts = (np.concatenate(each) for each in zip(*self._parts, strict=True))
        self.entries = sparse.csc_array((amounts, (rows, columns)), shape=(len(self.limits), self._count))
        self.reward = np.zeros(self._count)
        self.reward[rewarded] = rewards
        self.inputs = np.concatenate(self._inputs)
        """The two kinds that each swap or distillation uses."""
        self._parts.clear()

    def kind(self, ends: Ends, level: Any, marks: Any = (0, 0, 0)) -> Any:
        """The row of a kind of pair."""
        return self._first[ends] + np.ravel_multi_index((level, *marks), (len(self.levels[ends]), *self._shapes[ends]))

    @property
    def most_flow(self) -> tuple[float, float]:
        """Bounds on the sum of the simple variables, and on that of the swaps and distillations.

        A segment makes at most one raw pair in the unit of time, and each operation leaves a pair fewer. A mark is
        taken away at most as often as one is gained, at birth or in storage.
        """
        rates = [sum(mark.rate for mark in self.layout.marks(ends) if mark) for ends in self.layout.sections]
        return float(self.layout.route.m.sum() * (6 + max(rates))), self.layout.route.segments

    def values_from(self, other: Flows, values: Floats) -> Floats:
        """Rough values of the rows, from those of the same route's flows on other levels."""
        parts = [
            other.levels[ends].split(own.tails) @ other.of_kinds(ends, values) for ends, own in self.levels.items()
        ]
        return np.concatenate([*map(np.ravel, parts), values[other._kinds :]])

    def of_kinds(self, ends: Ends, values: Floats) -> Floats:
        """The values of a section's rows, as [level, marks]."""
        count, first = len(self.levels[ends]), self._first[ends]
        return values[first : first + count * math.prod(self._shapes[ends])].reshape(count, -1)

    def _every_marking(self, ends: Ends) -> list[_Marks]:
        return list(itertools.product(*map(range, self._shapes[ends])))  # type: ignore[arg-type]

    def _new(self, count: int) -> Ints:
        self._count += count
        return np.arange(self._count - count, self._count)

    def _enter(self, rows: Any, columns: Any, amounts: Any) -> None:
        rows, columns, amounts = (each.ravel() for each in np.broadcast_arrays(rows, columns, amounts))
        spend(_ENTRY_WORK * len(rows))
        self._parts.append((rows, columns, amounts))

    def _row(self, limit: int, place: int) -> int:
        """The row of the memories at a segment's left end (0) or its right (1), its attempts (2), or a node's (3)."""
        return self._kinds + limit * self.layout.pools + place * (not self.layout.is_pooled)

    def _capacities(self) -> Floats:
        route = self.layout.route
        each = [route.m, route.m, route.most_attempts, np.minimum(route.emitters, at_nodes(route.most_attempts))]
        return np.array([own.sum() for own in each]) if self.layout.is_pooled else np.concatenate(each)

    def _generate(self) -> None:
        """A variable is the mean number of memories that make attempts on a segment."""
        problem, layout = self._problem, self.layout
        for segment in range(layout.pools):
            ends, column = (segment, segment + 1), self._new(1)
            self._enter([*(self._row(limit, segment) for limit in range(4)), self._row(3, segment + 1)], column, 1.0)
            births = layout.route.step_chance[segment] * layout.unit / problem.t_gen
            shares = self.levels[ends].split(tails_of(bell.raw(problem, segment)[None])).tocoo()
            born = [(1 - mark.at_birth, mark.at_birth) if mark else (1.0,) for mark in layout.marks(ends)]
            for marks in self._every_marking(ends):
                chance = math.prod(own[has] for own, has in zip(born, marks, strict=True))
                self._enter(self.kind(ends, shares.col, marks), column, -births * chance * shares.data)

    def _store(self, ends: Ends) -> None:
        """A variable is the mean number of stored pairs of a kind. Others take a mark away."""
        layout, levels, markings = self.layout, self.levels[ends], self._every_marking(ends)
        change = route_operations.ageing(self._problem, levels.tails, layout.number(ends)) * layout.unit
        pace = np.abs(change).max(axis=1) / np.minimum(_AGEING_STEP * np.maximum(levels.tails[:, 0], 1e-3), 1.0)
        aged = tails_of(weights_of(levels.tails) + change / np.maximum(pace, 1e-300)[:, None])
        moves = sparse.diags_array(pace) @ levels.split(aged)
        moves = moves - sparse.diags_array(moves.diagonal())
        moves = sparse.coo_array(sparse.diags_array(1 / np.maximum(moves.sum(axis=1) / _FASTEST_AGEING, 1)) @ moves)
        columns, every = self._new(len(markings) * len(levels)).reshape(len(markings), -1), np.arange(len(levels))
        self.outputs.append(self._halfway(ends, moves.tocsr(), columns))
        for marks, own in zip(markings, columns, strict=True):
            self._enter([[self._row(0, ends[0])], [self._row(1, ends[1] - 1)]], own, 1.0)
            self._enter(self.kind(ends, moves.row, marks), own[moves.row], moves.data)
            self._enter(self.kind(ends, moves.col, marks), own[moves.row], -moves.data)
            for which, mark in enumerate(layout.marks(ends)):
                if mark:
                    other = self.kind(ends, every, (*marks[:which], 1 - marks[which], *marks[which + 1 :]))
                    changing, rate = (self._new(len(levels)), 1.0) if marks[which] else (own, mark.rate)
                    self._enter([self.kind(ends, every, marks), other], changing, [[rate], [-rate]])

    def _give_up(self, ends: Ends) -> None:
        """These stand for every distillation whose output is not entangled."""
        levels = np.delete(np.arange(len(self.levels[ends])), SEPARABLE_LEVEL)
        for marks in self._every_marking(ends) if self.layout.may_distil(ends) else ():
            columns = self._new(len(levels))
            self._enter(self.kind(ends, levels, marks), columns, 1.0)
            self._enter(self.kind(ends, SEPARABLE_LEVEL, marks), columns, -1.0)

    def _halfway(self, ends: Ends, moves: sparse.csr_array, columns: Ints) -> SplitOutputs:
        """Ageing jumps to far levels. It is like splitting the pair that lies halfway, twice as often."""
        tails, leaving = self.levels[ends].tails, moves.sum(axis=1)
        made = sparse.csr_array(moves + sparse.diags_array(leaving))
        return SplitOutputs(ends, made @ tails / np.maximum(2 * leaving, 1e-300)[:, None], made, columns)

    def _deliver(self, ends: Ends) -> tuple[Ints, Floats]:
        """A mixture may meet a target that some of its parts miss, so only the mean fidelity is held to that."""
        problem, objective, tails = self._problem, objective_for(self._problem), self.levels[ends].tails
        columns = self._new(len(tails))
        self._enter(self.kind(ends, np.arange(len(tails))), columns, 1.0)
        if not objective.has_target:
            return columns, np.array([objective.most_earnings(pair[None]) for pair in weights_of(tails)])
        allowed = 1 - max(problem.ft, problem.min_fidelity or 0) + _SLACK
        self._enter(len(self.limits) - 1, columns, np.minimum(tails[:, 0] / allowed - 1, 1e4))
        return columns, np.ones(len(tails))

    def _swap(self, first: Ends, second: Ends, node: int, ends: Ends) -> None:
        tails = route_operations.swapped(self._problem, self.levels[first].tails, self.levels[second].tails, node)
        couples, (lefts, rights, _) = np.indices(tails.shape[:2]).reshape(2, -1).T, map(range, self._shapes[ends])
        ways = [
            ((left, earlier, 0), (1 - earlier, right, 0), (left, right, 0))
            for left, right, earlier in itertools.product(lefts, rights, (0, 1))
        ]
        chances = np.full(len(couples), self.layout.route.p_swap[node])
        self._combine((first, second, ends), couples, chances, tails.reshape(len(couples), -1), ways)

    def _distil(self, ends: Ends) -> None:
        """The output has the marks that both inputs have."""
        made = route_operations.distilled(self._problem, self.levels[ends].tails, self.layout.number(ends))
        lefts, rights, owns = map(range, self._shapes[ends])
        ways = [
            ((left, right, one), (left, right, other), (left, right, one & other))
            for left, right, one, other in itertools.product(lefts, rights, owns, owns)
            if one or other or len(owns) == 1
        ]
        self._combine((ends, ends, ends), *made, ways)

    def _combine(
        self, sections: Sequence[Ends], couples: Ints, chances: Floats, tails: Floats, ways: Sequence[Sequence[_Marks]]
    ) -> None:
        """Add operations on couples of levels. `sections` and each of the `ways` are of the inputs and the output."""
        made = sparse.coo_array(sparse.diags_array(chances) @ self.levels[sections[2]].split(tails))
        columns = self._new(len(ways) * len(couples)).reshape(len(ways), -1)
        self.outputs.append(SplitOutputs(sections[2], tails, made.tocsr(), columns))
        for marks, own in zip(ways, columns, strict=True):
            self._inputs.append(np.column_stack([self.kind(sections[at], couples[:, at], marks[at]) for at in (0, 1)]))
            self._enter(self._inputs[-1].T, own, 1.0)
            self._enter(self.kind(sections[2], made.col, marks[2]), own[made.row], -made.data)

"""What the relaxations for Bell-diagonal pairs share: levels that are convex sets, with their operations in a table."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics import bell
from mdp_lp.physics.circuits import FLIPPED
from mdp_lp.physics.discretisation import NOWHERE, Discretisation, Outputs, Placement, SwapWays, certain_placement
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.swaps import worth_offering
from mdp_lp.problem.problem import Problem

SWAP = -1
"""In an operation's key, this less a swap's circuit stands in place of a distillation's."""
Operation = tuple[int, int, int]
"""Two levels, the higher first, and the circuit that distils them or a number from SWAP down."""


class EnclosedLevels(Discretisation):
    """A set of levels, each of which is a set of pairs and does the best that any of them can."""

    rounding, are_pairs = Rounding.ENCLOSED, False

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.sets: list[Floats] = []
        """The corners of each level's hull."""
        self._made: dict[Operation, tuple[float, float, int]] = {}
        """The best success probability and fidelity of each operation, and its output's level. No other is offered."""

    @cached_property
    def pairs(self) -> Floats:
        return np.array([points[np.argmax(points[:, 0])] for points in self.sets])

    def secret(self, problem: Problem) -> Floats:
        return self._secret

    @cached_property
    def _secret(self) -> Floats:
        return np.array([objective_for(self._problem).most_earnings(points) for points in self.sets])

    def _distilled(self, problem: Problem, first: Ints, second: Ints, circuit: Ints, duration: Floats) -> Outputs:
        """The tabulated outputs of distilling couples of levels, which do not depend on the duration."""
        return self._looked_up(first, second, np.where(first >= second, circuit, FLIPPED[circuit]))

    def _joined(self, problem: Problem, runs: Ints, duration: Floats, circuits: Ints) -> tuple[Floats, Placement]:
        """The outputs of runs of swaps, taken one swap at a time from the left. A set holds its pairs at any age."""
        level, output = runs[:, 0].copy(), self.pairs[runs[:, 0]]
        for column, circuit in zip(runs.T[1:], circuits.T, strict=False):
            goes_on = column != NOWHERE
            kind = SWAP - np.where(level >= column, circuit, FLIPPED[circuit])
            made = self._looked_up(level[goes_on], column[goes_on], kind[goes_on])
            output[goes_on], level[goes_on] = made.pairs, made.places[0][0]
        return output, certain_placement(level)

    def _ways_to_swap(self, problem: Problem, runs: Ints) -> list[SwapWays]:
        """A level may hold its pairs in another order, so each swap of a run may rotate all that is joined so far."""
        found = []
        for (first, *others), section in zip(runs.tolist(), self.section_of(runs).tolist(), strict=True):
            ways: dict[int, tuple[float, list[int]]] = {first: (0.0, [])}
            for other in others:
                before, ways = ways, {}
                for level, (_, circuits) in before.items():
                    for circuit, fidelity, made in self._swaps.get((level, other), ()):
                        if made not in ways or fidelity > ways[made][0]:
                            ways[made] = fidelity, [*circuits, circuit]
            fidelities, options = [each[0] for each in ways.values()], [each[1] for each in ways.values()]
            needed = worth_offering(problem, section, fidelities) if len(ways) > 1 else range(len(ways))
            found.append([options[at] for at in needed])
        return found

    @cached_property
    def _swaps(self) -> dict[tuple[int, int], list[tuple[int, float, int]]]:
        """For two levels in either order: the circuit, the best fidelity and the output's level of each swap."""
        found = defaultdict(list)
        for (high, low, kind), (_, fidelity, level) in self._made.items():
            if kind <= SWAP:
                found[high, low].append((SWAP - kind, fidelity, level))
                found[low, high] += [(int(FLIPPED[SWAP - kind]), fidelity, level)] * (low < high)
        return found

    def aged_beside(self, problem: Problem, level: Ints, duration: Floats, harm: tuple[Floats, Floats]) -> Placement:
        """A set holds its pairs after any harm."""
        return self.each_aged(problem, level, duration)

    def _code(self, high: Ints, low: Ints, kind: Ints) -> Ints:
        return ((kind.astype(np.int64) + len(FLIPPED)) * (len(self) + 1) + high + 1) * (len(self) + 1) + low + 1

    @cached_property
    def _table(self) -> tuple[Ints, Floats]:
        """`_made` as sorted codes and their rows. The last row is for an operation that is not offered."""
        codes = self._code(*np.array(list(self._made), dtype=np.int64).reshape(-1, 3).T)
        rows = np.array([*self._made.values(), (0, 0, NOWHERE)], dtype=float)
        order = np.argsort(codes)
        return np.append(codes[order], np.iinfo(np.int64).max), rows[np.append(order, -1)]

    def _looked_up(self, first: Ints, second: Ints, kind: Ints) -> Outputs:
        (codes, rows), wanted = self._table, self._code(np.maximum(first, second), np.minimum(first, second), kind)
        at = np.searchsorted(codes, wanted)
        made = rows[np.where(codes[at] == wanted, at, -1)]
        return Outputs(made[:, 0], bell.werner(made[:, 1]), certain_placement(made[:, 2].astype(np.int64)))

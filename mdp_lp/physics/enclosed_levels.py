"""What the relaxations for Bell-diagonal pairs share: levels that are convex sets, with their operations in a table."""

from __future__ import annotations

from abc import abstractmethod
from collections import defaultdict
from functools import cached_property

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics import bell
from mdp_lp.physics.circuits import FLIPPED
from mdp_lp.physics.discretisation import NOWHERE, Discretisation, Outputs, Placement, SwapWays, certain_placement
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
        self._made: dict[Operation, tuple[float, float, int]] = {}
        """The best success probability and fidelity of each operation, and its output's level. No other is offered."""

    def secret(self, problem: Problem) -> Floats:
        return self._secret

    @cached_property
    def _secret(self) -> Floats:
        return np.array(self._most_earnings())

    @abstractmethod
    def _most_earnings(self) -> list[float]:
        """The most that any pair of each level earns."""

    def _distilled(self, problem: Problem, first: Ints, second: Ints, circuit: Ints, duration: Floats) -> Outputs:
        """The tabulated outputs of distilling couples of levels, which do not depend on the duration."""
        return self._looked_up(first, second, circuit, swap=False)

    def _joined(self, problem: Problem, runs: Ints, duration: Floats, circuits: Ints) -> tuple[Floats, Placement]:
        """The outputs of runs of swaps, taken one swap at a time from the left. A set holds its pairs at any age."""
        level, output = runs[:, 0].copy(), self.pairs[runs[:, 0]]
        for column, circuit in zip(runs.T[1:], circuits.T, strict=False):
            goes_on = column != NOWHERE
            made = self._looked_up(level[goes_on], column[goes_on], circuit[goes_on], swap=True)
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
    def _rows(self) -> Floats:
        """The values of `_made`, and a last row for an operation that is not offered."""
        return np.array([*self._made.values(), (0, 0, NOWHERE)], dtype=float)

    @cached_property
    def _index(self) -> tuple[Ints, Ints]:
        """The codes of its keys in rising order, and the row of each."""
        codes = self._code(*np.array(list(self._made), dtype=np.int64).reshape(-1, 3).T)
        order = np.argsort(codes)
        return np.append(codes[order], np.iinfo(np.int64).max), np.append(order, -1)

    def _row_of(self, first: Ints, second: Ints, circuit: Ints, *, swap: bool) -> Ints:
        circuit = np.where(first >= second, circuit, FLIPPED[circuit])
        wanted = self._code(np.maximum(first, second), np.minimum(first, second), SWAP - circuit if swap else circuit)
        codes, rows = self._index
        at = np.searchsorted(codes, wanted)
        return rows[np.where(codes[at] == wanted, at, -1)]

    def _looked_up(self, first: Ints, second: Ints, circuit: Ints, *, swap: bool) -> Outputs:
        made = self._rows[self._row_of(first, second, circuit, swap=swap)]
        return Outputs(made[:, 0], bell.werner(made[:, 1]), certain_placement(made[:, 2].astype(np.int64)))

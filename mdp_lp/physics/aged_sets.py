"""The discretisation that shows what waiting costs Bell-diagonal pairs, which have no order.

As in `WildcardLevels`, a level is a convex set of pairs and does the best that any of them can. Here each recipe and
each wildcard is a family of such sets, one for each block of age. docs/dejmps.md has the argument.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics import bell, hulls
from mdp_lp.physics.discretisation import NOWHERE, Blocks, Discretisation, Outputs, Placement, certain_placement
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.recipes import Recipe, with_parts
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem, is_chain, target
from mdp_lp.watch import checkpoint, spend

_COUPLE_WORK, _POINT_WORK, _HULL_WORK = 2e-4, 6e-7, 1e-3
"""The counted work of combining two sets, more for each point that makes, and that of finding one set's corners."""


class Wildcard(NamedTuple):
    """The family of all other pairs over this section that are made of so many raw ones; with 0, of any number."""

    section: int
    raw_pairs: int


@dataclass
class _Family:
    """The levels of one recipe or wildcard, and the operations whose outputs they must hold."""

    key: Recipe | Wildcard
    levels: range = range(0)
    outputs: list[tuple[tuple[bool, int, int], Floats]] = field(default_factory=list)
    """Each as (whether it is a swap, its two levels), with points whose hull holds all that it makes."""


class AgedSets(Discretisation):
    """Levels for a relaxation. Each holds all that its pairs can decay to, and the next holds them a block older.

    `ages` gives the number of blocks that each family's levels go through; its last level does not age. Pairs of more
    than `depth` raw ones that no recipe makes are in a level that holds every pair there is.
    """

    rounding = "enclosed"

    def __init__(
        self, problem: Problem, recipes: Iterable[Recipe], depth: int, ages: Mapping[Hashable, int], blocks: Blocks
    ) -> None:
        self._problem, self._depth, self._ages, self.blocks = problem, depth, ages, blocks
        self._block_time = blocks.steps * problem.t_gen
        self._recipes = {recipe: recipe for recipe in with_parts([*Recipe.raw(problem), *recipes])}
        self.sets: list[Floats] = []
        self.family: list[Recipe | Wildcard] = []
        """The recipe or wildcard of each level."""
        self._made: dict[tuple[bool, int, int], tuple[float, float, int]] = {}
        """The best success probability and fidelity of each operation, and its output's level."""
        pending: dict[Recipe | Wildcard, _Family] = {
            raw: _Family(raw, outputs=[((False, NOWHERE, NOWHERE), np.array([raw.weights]))])
            for raw in Recipe.raw(problem)
        }
        done: list[_Family] = []
        # A family is complete once all those of fewer raw pairs have been combined.
        while waiting := [family for family in pending.values() if not family.levels]:
            checkpoint()
            done.append(min(waiting, key=lambda family: family.key.raw_pairs or math.inf))
            self._add_levels(done[-1])
            for second in done:
                self._combine(done[-1], second, pending)
        for family in pending.values():
            for operation, _ in family.outputs if self.is_open(family.levels[0]) else ():
                self._made[operation] = (*self._made[operation][:2], family.levels[0])

    def _combine(self, first: _Family, second: _Family, pending: dict[Recipe | Wildcard, _Family]) -> None:
        """Work out every operation on two families' levels, and pass each output that is stored on to its family."""
        problem, route, sections = self._problem, route_of(self._problem), (first.key.section, second.key.section)
        distils = sections[0] == sections[1] and bool(route.may_distil(sections[0]))
        for swap in [False] * distils + [True] * bool(route.joined(*sections)):
            key = self.output_family(first.key, second.key, swap)
            for high in first.levels:
                # A link with two memories is full when it can distil, and so holds a new pair.
                for low in second.levels if is_chain(problem) or problem.m > 2 else set(second.levels) & {0}:
                    if low <= high and (points := self._operate(swap, high, low, sections)) is not None:
                        pending.setdefault(key, _Family(key)).outputs.append(((swap, high, low), points))

    def _operate(self, swap: bool, high: int, low: int, sections: tuple[int, int]) -> Floats | None:
        """Note an operation's best chance and fidelity. Returns its outputs, or None if any of them is delivered."""
        problem, first, second = self._problem, self.sets[high], self.sets[low]
        spend(_COUPLE_WORK + _POINT_WORK * len(first) * len(second))
        section, success, points = hulls.combined(problem, (first, second), sections, swap)
        if not swap:
            points = bell.age(problem, points, route_of(problem).distil_time(section), section)
        fidelity = float(points[:, 0].max()) + hulls.HULL_TOLERANCE
        delivers = section == problem.nodes - 1 and max(fidelity, 0.5) >= target(problem)
        self._made[swap, high, low] = success, 1.0 if delivers else fidelity, NOWHERE
        return None if delivers else points

    def output_family(self, first: Recipe | Wildcard, second: Recipe | Wildcard, swap: bool) -> Recipe | Wildcard:
        """The family that holds what an operation makes of two families."""
        section = int(route_of(self._problem).joined(first.section, second.section)) if swap else first.section
        raw_pairs = first.raw_pairs + second.raw_pairs
        if isinstance(first, Recipe) and isinstance(second, Recipe):
            for made in (
                first.combined(self._problem, second, swap=swap),
                second.combined(self._problem, first, swap=swap),
            ):
                if made in self._recipes and self._recipes[made].raw_pairs == raw_pairs:
                    return self._recipes[made]
        return Wildcard(section, raw_pairs if first.raw_pairs and second.raw_pairs and raw_pairs <= self._depth else 0)

    def _add_levels(self, family: _Family) -> None:
        """Give a family its levels. An output goes to the oldest whose best pair is as good as its own best."""
        problem, start, section = self._problem, len(self.sets), family.key.section
        if not family.key.raw_pairs:
            sets = [hulls.ANY_PAIR]
        else:
            tops = np.array([points[np.argmax(points[:, 0])] for _, points in family.outputs])
            times = np.arange(self._ages.get(family.key, 0) + 1) * self._block_time
            falling = bell.age(problem, tops[np.argmax(tops[:, 0])], times, section)[:, 0]
            if len(times) > 1 and falling[1] >= falling[0] - 1e-14:  # as between two nodes with perfect memories
                times, falling = times[:1], falling[:1]
            gathered, sets, young = defaultdict[int, list[Floats]](list), [], np.zeros((0, 4))
            for (operation, points), fidelity in zip(family.outputs, tops[:, 0].tolist(), strict=True):
                age = max(int(np.count_nonzero(falling >= fidelity - 1e-14)) - 1, 0)
                gathered[age].append(points)
                self._made[operation] = (*self._made.get(operation, (0.0, 0.0))[:2], start + age)
            for age in range(len(times)):
                spend(_HULL_WORK * (len(young) + len(gathered[age]) > 1))
                young = hulls.corners(np.vstack([bell.age(problem, young, self._block_time, section), *gathered[age]]))
                sets.append(hulls.corners(hulls.at_any_age(problem, young, section)))
        family.levels = range(start, start + len(sets))
        self.sets += sets
        self.family += [family.key] * len(sets)

    def is_open(self, level: int) -> bool:
        """Whether a level holds every pair there is."""
        return not self.family[level].raw_pairs

    @cached_property
    def pairs(self) -> Floats:
        return np.array([points[np.argmax(points[:, 0])] for points in self.sets])

    @cached_property
    def sections(self) -> Ints:
        return np.array([key.section for key in self.family])

    @cached_property
    def _last(self) -> Ints:
        """The last level of each level's family."""
        last = {key: level for level, key in enumerate(self.family)}
        return np.array([last[key] for key in self.family])

    @cached_property
    def _table(self) -> Floats:
        """`_made` as an array [whether it is a swap, level, level]."""
        table = np.full((2, len(self), len(self), 3), (0, 0, NOWHERE), dtype=float)
        for (swap, high, low), made in self._made.items():
            if high != NOWHERE:
                table[int(swap), high, low] = table[int(swap), low, high] = made
        return table

    def place(self, pairs: Floats, sections: Ints) -> Placement:
        return certain_placement(np.full(len(pairs), NOWHERE))  # a set is reached by operations and by ageing alone

    def aged(self, problem: Problem, duration: float) -> Placement:
        passed = min(math.floor(duration / self._block_time + 1e-9), len(self))
        return certain_placement(np.minimum(np.arange(len(self)) + passed, self._last))

    def _distilled(self, problem: Problem, first: Ints, second: Ints, duration: Floats) -> Outputs:
        made = self._table[0, first, second]
        return Outputs(made[:, 0], bell.werner(made[:, 1]), certain_placement(made[:, 2].astype(np.int64)))

    def _joined(self, problem: Problem, runs: Ints) -> tuple[Floats, Placement]:
        level, fidelity = runs[:, 0].copy(), self.array[runs[:, 0]]
        for column in runs.T[1:]:
            goes_on = column != NOWHERE
            _, fidelity[goes_on], level[goes_on] = self._table[1, level[goes_on], column[goes_on]].T
        return bell.werner(fidelity), certain_placement(level)

    def secret(self, problem: Problem) -> Floats:
        return self._secret

    @cached_property
    def _secret(self) -> Floats:
        return np.array([objective_for(self._problem).most_earnings(points) for points in self.sets])

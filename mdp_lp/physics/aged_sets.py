"""The discretisation that shows what waiting costs Bell-diagonal pairs, which have no order.

As in `WildcardLevels`, a level is a convex set of pairs and does the best that any of them can. Here each recipe and
each wildcard is a family of such sets, one for each block of age. docs/proofs.md has the argument.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics import bell, hulls
from mdp_lp.physics.circuits import FLIPPED, offered_circuits
from mdp_lp.physics.discretisation import NOWHERE, Blocks, Placement, certain_placement
from mdp_lp.physics.enclosed_levels import SWAP, EnclosedLevels, Operation
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.recipes import Recipe, with_parts
from mdp_lp.physics.route import route_of
from mdp_lp.physics.swaps import EVERY_SWAP, chooses_swaps, distinct_swaps, worth_offering
from mdp_lp.problem.problem import Problem, is_chain, target
from mdp_lp.watch import checkpoint, spend

_COUPLE_WORK, _POINT_WORK, _HULL_WORK = 2e-4, 6e-7, 1e-3
"""The counted work of combining two sets, more for each point that makes, and that of finding one set's corners."""
_POOR = 1.15
"""A circuit is poor for a couple if it leaves over this many times the infidelity that the best one does."""


class Wildcard(NamedTuple):
    """The family of all other pairs over this section that are made of so many raw ones; with 0, of any number."""

    section: int
    raw_pairs: int
    poor: bool = False
    """Whether a poor circuit makes them. Such pairs are kept apart, so that they do not pass for good ones."""


@dataclass
class _Family:
    """The levels of one recipe or wildcard, and the operations whose outputs they must hold."""

    key: Recipe | Wildcard
    levels: range = range(0)
    outputs: list[tuple[Operation, Floats]] = field(default_factory=list)
    """Each operation, with points whose hull holds all that it makes."""


class AgedSets(EnclosedLevels):
    """The levels of a relaxation. Each holds all that its pairs can decay to, and the next has them a block older.

    `ages` gives the number of blocks that each family's levels go through; its last level does not age. Pairs of more
    than `depth` raw ones that no recipe makes are in a level that holds every pair there is.
    """

    def __init__(
        self, problem: Problem, recipes: Iterable[Recipe], depth: int, ages: Mapping[Hashable, int], blocks: Blocks
    ) -> None:
        super().__init__(problem)
        self._depth, self._ages, self.blocks = depth, ages, blocks
        self._block_time = blocks.steps * problem.t_gen
        self._recipes = {recipe: recipe for recipe in with_parts([*Recipe.raw(problem), *recipes])}
        self.family: list[Recipe | Wildcard] = []
        """The recipe or wildcard of each level."""
        pending: dict[Recipe | Wildcard, _Family] = {
            raw: _Family(raw, outputs=[((NOWHERE, NOWHERE, SWAP), np.array([raw.weights]))])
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
            swaps = self._swaps_of(first, second) if swap else None
            keys = self._output_families(first, second, swaps)
            for high in first.levels:
                # A link with two memories is full when it can distil, and so holds a new pair.
                for low in second.levels if is_chain(problem) or problem.m > 2 else set(second.levels) & {0}:
                    for at, operation, points in self._operate(swaps, high, low, sections) if low <= high else ():
                        own = hulls.in_one_order(problem, points) if isinstance(keys[at], Wildcard) else points
                        self._pass_on(pending.setdefault(keys[at], _Family(keys[at])), operation, own)

    def _pass_on(self, family: _Family, operation: Operation, points: Floats) -> None:
        """Give a family an output to hold. All the swaps of one couple that lead to it count as one operation."""
        last = family.outputs[-1][0] if family.outputs else None
        if last and last[:2] == operation[:2] and max(last[2], operation[2]) <= SWAP:
            self._made[last] = max(self._made[last], self._made.pop(operation))
            operation, points = last, np.vstack([family.outputs.pop()[1], points])
        family.outputs.append((operation, points))

    def _swaps_of(self, first: _Family, second: _Family) -> Ints:
        """The circuits that are needed to swap two families. Those that make a recipe stand for their like."""
        one, other, preferred = first.key, second.key, []
        if chooses_swaps(self._problem) and isinstance(one, Recipe) and isinstance(other, Recipe):
            made = one.swapped_by(self._problem, other, EVERY_SWAP)
            preferred = EVERY_SWAP[[recipe in self._recipes for recipe in made]].tolist()
        sets = (np.vstack([self.sets[level] for level in family.levels]) for family in (first, second))
        return distinct_swaps(self._problem, next(sets), next(sets), preferred)

    def _operate(
        self, swaps: Ints | None, high: int, low: int, sections: tuple[int, int]
    ) -> Iterator[tuple[int, Operation, Floats]]:
        """Note each circuit's best chance and fidelity. Yields the place and outputs of those that cannot deliver."""
        problem, first, second = self._problem, self.sets[high], self.sets[low]
        section, circuits, success, points = hulls.combined(problem, (first, second), sections, swaps)
        spend(_COUPLE_WORK + _POINT_WORK * len(first) * len(second))
        if swaps is None:
            points = bell.age(problem, points, route_of(problem).distil_time(section), section)
        fidelities = (points[:, :, 0].max(axis=1) + hulls.HULL_TOLERANCE).tolist()
        chooses = swaps is not None and len(swaps) > 1
        for at in worth_offering(problem, section, fidelities) if chooses else range(len(fidelities)):
            fidelity, operation = fidelities[at], (high, low, int(circuits[at] if swaps is None else SWAP - swaps[at]))
            delivers = section == problem.nodes - 1 and max(fidelity, 0.5) >= target(problem)
            self._made[operation] = float(success[at]), 1.0 if delivers else fidelity, NOWHERE
            if not delivers:
                yield at, operation, points[at]

    def _output_families(
        self, one_family: _Family, other_family: _Family, swaps: Ints | None
    ) -> list[Recipe | Wildcard]:
        """The family that holds what each of these swaps, or else each distillation, makes of two families."""
        first, second, swap = one_family.key, other_family.key, swaps is not None
        problem, raw_pairs = self._problem, first.raw_pairs + second.raw_pairs
        section = int(route_of(problem).joined(first.section, second.section)) if swap else first.section
        counted = first.raw_pairs and second.raw_pairs and raw_pairs <= self._depth
        circuits = offered_circuits(problem) if swaps is None else swaps
        poor = [False] * len(circuits)
        if counted and len(circuits) > 1 and not swap:
            youngest = self.sets[one_family.levels[0]], self.sets[other_family.levels[0]]
            error = 1 - hulls.combined(problem, youngest, (section, section), None).points[:, :, 0].max(axis=1)
            poor = (error > _POOR * error.min()).tolist()
        found: list[Recipe | Wildcard] = [Wildcard(section, raw_pairs if counted else 0, each) for each in poor]
        if isinstance(first, Recipe) and isinstance(second, Recipe):
            for one, other, own in ((second, first, FLIPPED[circuits]), (first, second, circuits)):
                made = (one.swapped_by if swap else one.distilled)(problem, other, own)
                for at, recipe in enumerate(made):
                    if recipe in self._recipes and self._recipes[recipe].raw_pairs == raw_pairs:
                        found[at] = self._recipes[recipe]
        return found

    def _add_levels(self, family: _Family) -> None:
        """Give a family its levels. An output goes to the oldest whose best pair is as good as its own best."""
        problem, start, section = self._problem, len(self.sets), family.key.section
        if not family.key.raw_pairs:
            sets = [hulls.ANY_PAIR]
        else:
            tops = np.array([points[np.argmax(points[:, 0])] for _, points in family.outputs])
            blocks = np.arange(self._ages.get(family.key, 0) + 1)
            falling = self._older(tops[np.argmax(tops[:, 0])], blocks, section)[:, 0]
            if len(blocks) > 1 and falling[1] >= falling[0] - 1e-14:  # as between two nodes with perfect memories
                blocks, falling = blocks[:1], falling[:1]
            gathered, sets, young = defaultdict[int, list[Floats]](list), [], np.zeros((0, 4))
            for (operation, points), fidelity in zip(family.outputs, tops[:, 0].tolist(), strict=True):
                age = max(int(np.count_nonzero(falling >= fidelity - 1e-14)) - 1, 0)
                gathered[age].append(points)
                self._made[operation] = (*self._made.get(operation, (0.0, 0.0))[:2], start + age)
            for age in range(len(blocks)):
                spend(_HULL_WORK * (len(young) + len(gathered[age]) > 1))
                young = hulls.corners(np.vstack([self._older(young, 1, section), *gathered[age]]))
                sets.append(hulls.corners(hulls.at_any_age(problem, young, section)))
        family.levels = range(start, start + len(sets))
        self.sets += sets
        self.family += [family.key] * len(sets)

    def _older(self, pairs: Floats, blocks: Any, section: int) -> Floats:
        """Pairs after so many blocks, in each step of which they suffer one attempt."""
        harm = np.multiply.outer(self._block_harm(section), blocks)
        return bell.harmed(bell.age(self._problem, pairs, blocks * self._block_time, section), *harm)

    def _block_harm(self, section: Any) -> Floats:
        return memory_of(self._problem).least_harm(section) * (self._block_time / self._problem.t_gen)

    def is_open(self, level: int) -> bool:
        """Whether a level holds every pair there is."""
        return not self.family[level].raw_pairs

    @cached_property
    def sections(self) -> Ints:
        return np.array([key.section for key in self.family])

    @cached_property
    def _last(self) -> Ints:
        """The last level of each level's family."""
        last = {key: level for level, key in enumerate(self.family)}
        return np.array([last[key] for key in self.family])

    def place(self, pairs: Floats, sections: Ints) -> Placement:
        return certain_placement(np.full(len(pairs), NOWHERE))  # a set is reached by operations and by ageing alone

    def aged_beside(self, problem: Problem, level: Ints, duration: Floats, harm: tuple[Floats, Floats]) -> Placement:
        """A block counts only if the pair has had its harm too."""
        for suffered, needed in zip(harm, self._block_harm(self.sections[level]).T, strict=True):
            duration = np.where(
                needed > 0, np.minimum(duration, suffered / np.maximum(needed, 1e-300) * self._block_time), duration
            )
        return self.each_aged(problem, level, duration)

    def aged(self, problem: Problem, duration: float) -> Placement:
        passed = min(math.floor(duration / self._block_time + 1e-9), len(self))
        return certain_placement(np.minimum(np.arange(len(self)) + passed, self._last))

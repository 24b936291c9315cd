"""The discretisation that proves a lower bound on the time for Bell-diagonal pairs, which have no order.

docs/proofs.md has the argument.

A level is a set of true pairs, and does the best that any of them can. Some levels are single pairs. Every other pair
that is made of n raw ones falls in a wildcard for its section and n; past `depth`, in one that holds every pair. Where
circuits are chosen, most of them make poor pairs, so the wildcards of one n are told apart by fidelity too.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics import bell, hulls
from mdp_lp.physics.circuits import chooses_circuits
from mdp_lp.physics.discretisation import NOWHERE, Placement, certain_placement
from mdp_lp.physics.enclosed_levels import SWAP, EnclosedLevels, Operation
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import BellDiagonal, signatures
from mdp_lp.physics.recipe_levels import RecipeLevels
from mdp_lp.physics.route import route_of
from mdp_lp.physics.swaps import EVERY_SWAP, chooses_swaps, distinct_swaps, worth_offering
from mdp_lp.problem.problem import Problem, decays, target
from mdp_lp.watch import checkpoint

_Couple = tuple[int, int, bool]
"""Two levels, the higher first, and whether they are swapped."""


_NO_PAIRS = np.zeros((0, 4))
_GRADES = np.array([1.25, 1.6, 2.2])
"""Outputs are graded by how many times their infidelity is the least of any made of so many raw pairs."""


class WildcardLevels(EnclosedLevels):
    """The levels of a relaxation: some exact pairs, and convex sets, called wildcards, that hold all the others.

    The first levels are those of `known`. With decay each set holds its pairs at every age, so levels never age.
    """

    def __init__(self, problem: Problem, known: RecipeLevels, depth: int) -> None:
        super().__init__(problem)
        self.known, self.depth = known, depth
        self.sets = [hulls.at_any_age(problem, np.array([each.weights]), each.section) for each in known.recipes]
        """The corners of each level's hull."""
        self.raw_pairs = [recipe.raw_pairs for recipe in known.recipes]
        self._sections = known.sections.tolist()
        self._combined: set[_Couple] = set()
        self._wildcards: dict[tuple[int, int, int], int] = {}
        """The level for each section, number of raw pairs and grade."""
        for raw_pairs in range(2, max(depth, *self.raw_pairs) + 1):
            checkpoint()
            self._combine(
                [each for each in self._couples() if self.raw_pairs[each[0]] + self.raw_pairs[each[1]] == raw_pairs],
                raw_pairs,
            )
        while remaining := self._couples():
            self._combine(remaining, math.inf)

    @property
    def sections(self) -> Ints:
        return np.array(self._sections)

    def place(self, pairs: Floats, sections: Ints) -> Placement:
        return self.known.place(pairs, sections)

    def _joined(self, problem: Problem, runs: Ints, duration: Floats, circuits: Ints) -> tuple[Floats, Placement]:
        """A run of single pairs that makes a known pair, or delivers, gets its exact output if it has only one."""
        output, [(level, _)] = super()._joined(problem, runs, duration, circuits)
        if not (decays(problem) or chooses_swaps(problem)) and len(
            single := np.flatnonzero(runs.max(axis=1) < len(self.known))
        ):
            true = self.known.joined(problem, runs[single])
            known = (true.places[0][0] != NOWHERE) | self.known.delivers(problem, true, self.section_of(runs[single]))
            output[single[known]], level[single[known]] = true.pairs[known], true.places[0][0][known]
        return output, certain_placement(level)

    def aged(self, problem: Problem, duration: float) -> Placement:
        return certain_placement(np.arange(len(self)))

    def _couples(self) -> list[_Couple]:
        """The operations on the present levels that are not yet worked out."""
        sections, route, found = self._sections, route_of(self._problem), []
        for low, high in itertools.combinations_with_replacement(range(len(sections)), 2):
            if sections[low] == sections[high] and route.may_distil(sections[low]):
                found.append((high, low, False))
            if route.joined(sections[low], sections[high]):
                found.append((high, low, True))
        return [couple for couple in found if couple not in self._combined]

    def _combine(self, couples: list[_Couple], raw_pairs: float) -> None:
        """Work out some operations on so many raw pairs, and gather their outputs into their levels' sets."""
        problem, gathered = self._problem, dict[int, list[Floats]]()
        self._combined.update(couples)
        stored = [each for couple in couples for each in self._stored_outputs(couple, raw_pairs)]
        least_error = dict[int, float]()
        for operation, section, _ in stored:
            least_error[section] = min(least_error.get(section, 1.0), 1 - self._made[operation][1])
        for operation, section, points in stored:
            success, fidelity, level = self._made[operation]
            if level == NOWHERE:
                grade = int(np.count_nonzero(_GRADES * least_error[section] < 1 - fidelity))
                level = self._wildcard(section, raw_pairs, grade * chooses_circuits(problem))
                self._made[operation] = success, fidelity, level
            if not (self.is_open(level) or self.is_single(level)):
                ordered = points if level < len(self.known) else hulls.in_one_order(problem, points)
                gathered.setdefault(level, []).append(ordered)
        for level, parts in gathered.items():
            checkpoint()
            made = hulls.corners(np.vstack(parts))
            self.sets[level] = hulls.corners(hulls.at_any_age(problem, made, self._sections[level]))

    def _stored_outputs(self, couple: _Couple, raw_pairs: float) -> Iterator[tuple[Operation, int, Floats]]:
        """Enter a couple's operations in the table. Yields those that do not deliver, with their section and points."""
        (first, second, swap), problem = couple, self._problem
        sets, sections = (self.sets[first], self.sets[second]), (self._sections[first], self._sections[second])
        made, single = (
            hulls.combined(problem, sets, sections, self._swaps_of(couple) if swap else None),
            self.is_single(first),
        )
        fidelities = (made.points[:, :, 0].max(axis=1) + hulls.HULL_TOLERANCE * (not single)).tolist()
        needed = self._known_outputs(couple, made.circuits, raw_pairs)
        if swap and len(needed) > 1:
            needed = [needed[at] for at in worth_offering(problem, made.section, [fidelities[at] for at, _ in needed])]
        for at, level in needed:
            circuit, success = int(made.circuits[at]), float(made.success[at])
            operation = first, second, SWAP - circuit if swap else circuit
            if made.section == problem.nodes - 1 and fidelities[at] >= target(problem):
                # A pair of the set that falls short might later be delivered at any fidelity.
                self._made[operation] = success, fidelities[at] if single else 1.0, NOWHERE
            else:
                self._made[operation] = success, fidelities[at], level
                yield operation, made.section, made.points[at] if raw_pairs <= self.depth or level >= 0 else _NO_PAIRS

    def _swaps_of(self, couple: _Couple) -> Ints:
        """The circuits that are needed to swap a couple. Those that make a known pair stand for their like."""
        preferred = []
        if chooses_swaps(self._problem) and couple[0] < len(self.known):
            section, made = self._swapped(couple, EVERY_SWAP)
            preferred = EVERY_SWAP[self.known.place(made, np.full(len(made), section))[0][0] != NOWHERE].tolist()
        return distinct_swaps(self._problem, self.sets[couple[0]], self.sets[couple[1]], preferred)

    def _swapped(self, couple: _Couple, circuits: Ints) -> tuple[int, Floats]:
        """The section of a swap of two known pairs, and what it makes with each circuit."""
        (first, second, _), route, pairs = couple, route_of(self._problem), self.known.pairs
        sections = self._sections[first], self._sections[second]
        made = bell.swap(self._problem, pairs[[first]], pairs[[second]], route.meeting_node(*sections), circuits)
        return int(route.joined(*sections)), made

    def _known_outputs(self, couple: _Couple, circuits: Ints, raw_pairs: float) -> list[tuple[int, int]]:
        """The place of each circuit that is needed, with the known level that it makes of a couple, or NOWHERE.

        Of circuits that make equivalent pairs of two single ones, one is enough. With decay a known level is a set
        too, and takes no more once larger recipes have used it.
        """
        (first, second, swap), problem, known = couple, self._problem, self.known
        if first >= len(known):
            return [(at, NOWHERE) for at in range(len(circuits))]
        if swap:
            section, made = self._swapped(couple, circuits)
        else:
            section = self._sections[first]
            made = BellDiagonal(problem).distil(known.pairs[[first]], known.pairs[[second]], section, circuits)[1]
        levels = known.place(made, np.full(len(made), section))[0][0].tolist()
        if decays(problem):
            return [(at, level if self.raw_pairs[level] == raw_pairs else NOWHERE) for at, level in enumerate(levels)]
        needed: dict[tuple[float, ...], tuple[int, int]] = {}
        for at, signature in enumerate(map(tuple, signatures(problem, made).tolist())):
            if signature not in needed or needed[signature][1] == NOWHERE != levels[at]:
                needed[signature] = at, levels[at]
        return list(needed.values())

    def _wildcard(self, section: int, raw_pairs: float, grade: int) -> int:
        """The level of the wildcard for this section, number of raw pairs and grade, which is added if it is new."""
        count = int(min(raw_pairs, self.depth + 1))
        level = self._wildcards.setdefault((section, count, grade * (count <= self.depth)), len(self.sets))
        if level == len(self.sets):
            self.sets.append(hulls.ANY_PAIR if count > self.depth else _NO_PAIRS)
            self.raw_pairs.append(count)
            self._sections.append(section)
        return level

    @cached_property
    def pairs(self) -> Floats:
        return np.array([points[np.argmax(points[:, 0])] for points in self.sets])

    def _most_earnings(self) -> list[float]:
        return [objective_for(self._problem).most_earnings(points) for points in self.sets]

    def is_open(self, level: int) -> bool:
        """Whether a level holds every pair there is."""
        return self.sets[level] is hulls.ANY_PAIR

    def is_single(self, level: int) -> bool:
        """Whether a level is one true pair."""
        return level < len(self.known) and not decays(self._problem)

"""The discretisation that proves a lower bound on the time for Bell-diagonal pairs, which have no order.

docs/dejmps.md has the argument.

A level is a set of true pairs, and does the best that any of them can. Some levels are single pairs. Every other pair
that is made of n raw ones falls in a wildcard for its section and n; past `depth`, in one that holds every pair.
"""

from __future__ import annotations

import itertools
import math
from functools import cached_property

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics import bell, hulls
from mdp_lp.physics.discretisation import NOWHERE, Discretisation, Outputs, Placement, certain_placement
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.recipe_levels import RecipeLevels
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem, decays, target
from mdp_lp.watch import checkpoint

_Couple = tuple[int, int, bool]
"""Two levels, the higher first, and whether they are swapped."""


class WildcardLevels(Discretisation):
    """Levels for a relaxation: some exact pairs, and convex sets, called wildcards, that hold all the others.

    The first levels are those of `known`. With decay each set holds its pairs at every age, so levels never age.
    """

    rounding = "enclosed"

    def __init__(self, problem: Problem, known: RecipeLevels, depth: int) -> None:
        self.known, self.depth, self._problem = known, depth, problem
        self.sets = [hulls.at_any_age(problem, np.array([each.weights]), each.section) for each in known.recipes]
        self.raw_pairs = [recipe.raw_pairs for recipe in known.recipes]
        self._sections = known.sections.tolist()
        self._made: dict[_Couple, tuple[float, float, int]] = {}
        """The best success probability and fidelity of each operation, and its output's level."""
        for raw_pairs in range(2, max(depth, *self.raw_pairs) + 1):
            checkpoint()
            self._combine(
                [each for each in self._couples() if self.raw_pairs[each[0]] + self.raw_pairs[each[1]] == raw_pairs],
                raw_pairs,
            )
        while remaining := self._couples():
            self._combine(remaining, math.inf)

    @cached_property
    def pairs(self) -> Floats:
        return np.array([points[np.argmax(points[:, 0])] for points in self.sets])

    @property
    def sections(self) -> Ints:
        return np.array(self._sections)

    def place(self, pairs: Floats, sections: Ints) -> Placement:
        return self.known.place(pairs, sections)

    def _distilled(self, problem: Problem, first: Ints, second: Ints, duration: Floats) -> Outputs:
        """The tabulated outputs of distilling couples of levels, which do not depend on the duration."""
        return self._looked_up(first, second, False)

    def _joined(self, problem: Problem, runs: Ints) -> tuple[Floats, Placement]:
        """The outputs of runs of swaps, taken one swap at a time from the left.

        A run of single pairs that makes a known pair, or delivers, gets its exact output instead.
        """
        level, output = runs[:, 0].copy(), self.pairs[runs[:, 0]]
        for column in runs.T[1:]:
            goes_on = column != NOWHERE
            made = self._looked_up(level[goes_on], column[goes_on], True)
            output[goes_on], level[goes_on] = made.pairs, made.places[0][0]
        if not decays(problem) and len(single := np.flatnonzero(runs.max(axis=1) < len(self.known))):
            true = self.known.joined(problem, runs[single])
            known = (true.places[0][0] != NOWHERE) | self.known.delivers(problem, true, self.section_of(runs[single]))
            output[single[known]], level[single[known]] = true.pairs[known], true.places[0][0][known]
        return output, certain_placement(level)

    def aged(self, problem: Problem, duration: float) -> Placement:
        return certain_placement(np.arange(len(self)))

    def secret(self, problem: Problem) -> Floats:
        return np.array([objective_for(problem).most_earnings(points) for points in self.sets])

    def _looked_up(self, first: Ints, second: Ints, swap: bool) -> Outputs:
        """The tabulated outputs of distilling or swapping couples of levels."""
        couples = zip(np.maximum(first, second).tolist(), np.minimum(first, second).tolist(), strict=True)
        made = np.array([self._made.get((*couple, swap), (0, 0, NOWHERE)) for couple in couples]).reshape(-1, 3)
        return Outputs(made[:, 0], bell.werner(made[:, 1]), certain_placement(made[:, 2].astype(np.int64)))

    def _couples(self) -> list[_Couple]:
        """The operations on the present levels that are not yet worked out."""
        sections, route, found = self._sections, route_of(self._problem), []
        for low, high in itertools.combinations_with_replacement(range(len(sections)), 2):
            if sections[low] == sections[high] and route.may_distil(sections[low]):
                found.append((high, low, False))
            if route.joined(sections[low], sections[high]):
                found.append((high, low, True))
        return [couple for couple in found if couple not in self._made]

    def _combine(self, couples: list[_Couple], raw_pairs: float) -> None:
        """Work out some operations on so many raw pairs, and gather their outputs into their levels' sets."""
        problem, gathered = self._problem, dict[int, list[Floats]]()
        for first, second, swap in couples:
            sets, sections = (self.sets[first], self.sets[second]), (self._sections[first], self._sections[second])
            section, success, points = hulls.combined(problem, sets, sections, swap)
            single = self.is_single(first)
            fidelity = float(points[:, 0].max()) + hulls.HULL_TOLERANCE * (not single)
            if section == problem.nodes - 1 and fidelity >= target(problem):
                # A pair of the set that falls short might later be delivered at any fidelity.
                self._made[first, second, swap] = (success, fidelity if single else 1.0, NOWHERE)
                continue
            level = self._known_output(first, second, swap, raw_pairs)
            level = self._wildcard(section, raw_pairs) if level == NOWHERE else level
            if not (self.is_open(level) or self.is_single(level)):
                gathered.setdefault(level, []).append(points)
            self._made[first, second, swap] = (success, fidelity, level)
        for level, parts in gathered.items():
            made = hulls.corners(np.vstack(parts))
            self.sets[level] = hulls.corners(hulls.at_any_age(problem, made, self._sections[level]))

    def _known_output(self, first: int, second: int, swap: bool, raw_pairs: float) -> int:
        """The known level that an operation on two known levels makes, or NOWHERE.

        With decay a known level is a set too, and takes no more once larger recipes have used it.
        """
        if first >= len(self.known):
            return NOWHERE
        level = self.known.level_of(
            self.known.recipes[first].combined(self._problem, self.known.recipes[second], swap=swap)
        )
        return NOWHERE if decays(self._problem) and self.raw_pairs[level] != raw_pairs else level

    def _wildcard(self, section: int, raw_pairs: float) -> int:
        """The level of the wildcard for this section and number of raw pairs, which is added if it is new."""
        count = int(min(raw_pairs, self.depth + 1))
        for level in range(len(self.known), len(self.sets)):
            if (self._sections[level], self.raw_pairs[level]) == (section, count):
                return level
        self.sets.append(hulls.ANY_PAIR if count > self.depth else hulls.ANY_PAIR[:0])
        self.raw_pairs.append(count)
        self._sections.append(section)
        return len(self.sets) - 1

    def is_open(self, level: int) -> bool:
        """Whether a level holds every pair there is."""
        return self.sets[level] is hulls.ANY_PAIR

    def is_single(self, level: int) -> bool:
        """Whether a level is one true pair."""
        return level < len(self.known) and not decays(self._problem)

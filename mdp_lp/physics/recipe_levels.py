"""The discretisation for Bell-diagonal pairs in perfect memories: each level is one true pair, with its recipe."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics.circuit_names import circuit_words, goes_by_name
from mdp_lp.physics.circuits import couple_words, rotated_words, swap_rotations
from mdp_lp.physics.discretisation import NOWHERE, SAME, Discretisation, Placement, WideOperation, certain_placement
from mdp_lp.physics.recipes import Recipe, with_parts
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import route_of
from mdp_lp.physics.swaps import aligning_is_enough, chooses_swaps
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.problem import Problem, decays, delivers_raw_pairs, target


def letters(number: int) -> str:
    """The letters that name a level: A, B, ..., Z, AA, ... from 1, and none for 0."""
    return letters((number - 1) // 26) + chr(ord("A") + (number - 1) % 26) if number else ""


def swap_words(inputs: Sequence[str], circuits: Sequence[int]) -> str:
    """A run of swaps of the pairs of these names, with their rotations: "swap A [H] with raw"."""
    rotations = [swap_rotations(circuits[0])[0], *(swap_rotations(circuit)[1] for circuit in circuits)]
    return f"swap {' with '.join(map(rotated_words, inputs, rotations))}"


def origin_words(problem: Problem, inputs: Sequence[str], circuits: Sequence[int], *, swap: bool) -> str:
    """How a pair is made from the pairs of these names, by one circuit or by one for each swap."""
    if swap:
        return swap_words(inputs, circuits)
    circuit = circuits[0]
    is_named = goes_by_name(circuit)
    return (
        f"distil {circuit_words(problem, inputs, circuit) if is_named else couple_words(inputs[0], inputs[1], circuit)}"
    )


@dataclass(frozen=True)
class RecipeLevels(Discretisation):
    """A set of levels that are the outputs of recipes. Raw pairs are first, and each other comes after its parts."""

    problem: Problem = field(compare=False)
    recipes: tuple[Recipe, ...]
    rounding: Rounding = Rounding.CHOSEN
    wide: tuple[WideOperation, ...] = ()

    @classmethod
    def of(cls, problem: Problem, recipes: Iterable[Recipe], rounding: Rounding = Rounding.CHOSEN) -> RecipeLevels:
        """The levels of the pairs that are stored on the way to these recipes' outputs, and their wider circuits.

        Pairs that differ by rounding error alone are kept once.
        """
        kept, wide = Recipe.raw(problem), list[WideOperation]()
        for recipe in with_parts(recipes):
            so_far = cls(problem, tuple(kept))
            is_new = not is_delivered(problem, recipe) and so_far.level_of(recipe) == NOWHERE
            is_wide = goes_by_name(recipe.circuit) and not recipe.swapped
            if (is_new or is_wide) and NOWHERE not in (inputs := tuple(map(so_far.level_of, recipe.parts))):
                kept += [recipe] * is_new
                wide += [WideOperation(recipe.circuit, inputs)] * is_wide
        return cls(problem, tuple(kept), rounding, tuple(dict.fromkeys(wide)))

    @cached_property
    def pairs(self) -> Floats:
        return np.array([recipe.weights for recipe in self.recipes])

    @cached_property
    def sections(self) -> Ints:
        return np.array([recipe.section for recipe in self.recipes])

    @cached_property
    def _letters(self) -> list[str]:
        raw = sum(not recipe.parts for recipe in self.recipes)
        return [letters(max(level + 1 - raw, 0)) or "raw" for level in range(len(self))]

    @cached_property
    def names(self) -> list[str]:
        return [f"{fidelity_text(fidelity)} {name}" for name, fidelity in zip(self._letters, self.array, strict=True)]

    def origins(self) -> list[str]:
        names = [[self._letters[self.level_of(part)] for part in recipe.parts] for recipe in self.recipes]
        return [
            origin_words(self.problem, own, [recipe.circuit], swap=recipe.swapped) if own else "generated"
            for recipe, own in zip(self.recipes, names, strict=True)
        ]

    def level_of(self, recipe: Recipe) -> int:
        """A recipe's level, or NOWHERE."""
        return int(self.place(np.array([recipe.weights]), np.array([recipe.section]))[0][0][0])

    def place(self, pairs: Floats, sections: Ints) -> Placement:
        """Most pairs have no level's fidelity, which is quicker to see than their distance from each."""
        rising, level = np.sort(self.array), np.full(len(pairs), NOWHERE)
        near = np.searchsorted(rising, pairs[:, 0] - 2 * SAME) < np.searchsorted(rising, pairs[:, 0] + 2 * SAME)
        apart = self.distances(pairs[near], np.asarray(sections)[near])
        level[near] = np.where(apart.min(axis=1) <= SAME, apart.argmin(axis=1), NOWHERE)
        return certain_placement(level)


def is_delivered(problem: Problem, recipe: Recipe) -> bool:
    """Whether a recipe's pair joins the ends and meets the target, so that it is never stored."""
    return recipe.span == problem.nodes - 1 and recipe.weights[0] >= target(problem)


def one_step_outputs(problem: Problem, recipes: Iterable[Recipe]) -> list[Recipe]:
    """The recipes that one distillation or swap makes from any two of these."""
    made, route = [], route_of(problem)
    for first, second in itertools.combinations_with_replacement(recipes, 2):
        if first.section == second.section and route.may_distil(first.section):
            made += first.distillations(problem, second)
        if route.joined(first.section, second.section):
            made += first.swaps(problem, second)
    return made


def exact_recipe_levels(problem: Problem) -> RecipeLevels | None:
    """A level for every pair that can be stored, if those are few; otherwise None."""
    recipe_levels, sections = RecipeLevels.of(problem, [], Rounding.EXACT), len(route_of(problem).sections)
    are_few = not decays(problem) or delivers_raw_pairs(problem)
    while are_few and len(recipe_levels) <= sections + _SPARE_LEVELS and sections <= _MOST_SECTIONS:
        made = one_step_outputs(problem, recipe_levels.recipes)
        stored = {round(each.weights[0], 9) for each in made if not is_delivered(problem, each)}
        if len(stored) > sections + _SPARE_LEVELS:
            return None
        grown = RecipeLevels.of(problem, [*recipe_levels.recipes, *made], Rounding.EXACT)
        if len(grown) == len(recipe_levels):
            return recipe_levels if _has_every_run(problem, recipe_levels) else None
        recipe_levels = grown
    return None


def _has_every_run(problem: Problem, levels: RecipeLevels) -> bool:
    """Whether levels that hold an equivalent of what each swap makes are sure to do so for each run of swaps."""
    if problem.nodes < 4 or not chooses_swaps(problem) or aligning_is_enough(problem):
        return True
    return bool(np.ptp(levels.pairs[:, 1:], axis=1).max() <= SAME)


_MOST_SECTIONS = 70
"""A route with more sections that differ has over twelve nodes, and no model of it could be solved."""
_SPARE_LEVELS = 4
"""The exact levels allowed beyond one for each section.

With more, a search that uses only the pairs worth making is quicker.
"""

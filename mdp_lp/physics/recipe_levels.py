"""The discretisation for Bell-diagonal pairs in perfect memories: each level is one true pair, with its recipe."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics.discretisation import NOWHERE, SAME, Discretisation, Placement, certain_placement
from mdp_lp.physics.recipes import Recipe, with_parts
from mdp_lp.problem.problem import Problem, decays, target


def letters(number: int) -> str:
    """The letters that name a level: A, B, ..., Z, AA, ... from 1, and none for 0."""
    return letters((number - 1) // 26) + chr(ord("A") + (number - 1) % 26) if number else ""


@dataclass(frozen=True)
class RecipeLevels(Discretisation):
    """Levels that are the exact outputs of recipes. Level 0 is the raw pair, and each other comes after its parts."""

    recipes: tuple[Recipe, ...]
    rounding: str = "chosen"

    @classmethod
    def of(cls, problem: Problem, recipes: Iterable[Recipe], rounding: str = "chosen") -> RecipeLevels:
        """The levels of the pairs that are stored on the way to these recipes' outputs.

        Pairs that differ by rounding error alone are kept once.
        """
        kept = [Recipe.raw(problem)]
        for recipe in with_parts(recipes):
            delivered = recipe.span == problem.nodes - 1 and recipe.weights[0] >= target(problem)
            so_far = cls(tuple(kept))
            if (
                not delivered
                and so_far.level_of(recipe) == NOWHERE
                and NOWHERE not in map(so_far.level_of, recipe.parts)
            ):
                kept.append(recipe)
        return cls(tuple(kept), rounding)

    @cached_property
    def pairs(self) -> Floats:
        return np.array([recipe.weights for recipe in self.recipes])

    @cached_property
    def spans(self) -> Ints:
        return np.array([recipe.span for recipe in self.recipes])

    @cached_property
    def names(self) -> list[str]:
        return [f"{fidelity:.4f} {letters(level) or 'raw'}" for level, fidelity in enumerate(self.array)]

    def origins(self) -> list[str]:
        made = ["generated"]
        for recipe in self.recipes[1:]:
            first, second = (letters(self.level_of(part)) or "raw" for part in recipe.parts)
            made.append(f"swap {first} with {second}" if recipe.swapped else f"distil {first} + {second}")
        return made

    def level_of(self, recipe: Recipe) -> int:
        """A recipe's level, or NOWHERE."""
        return int(self.place(np.array([recipe.weights]), np.array([recipe.span]))[0][0][0])

    def place(self, pairs: Floats, spans: Ints) -> Placement:
        apart = self.distances(pairs, spans)
        return certain_placement(np.where(apart.min(axis=1) <= SAME, apart.argmin(axis=1), NOWHERE))


def one_step_outputs(problem: Problem, recipes: Iterable[Recipe]) -> list[Recipe]:
    """The recipes that one distillation or swap makes from any two of these."""
    made, distils = [], problem.m > 1 and problem.max_distill != 0 and not problem.swaps_only
    for first, second in itertools.combinations_with_replacement(recipes, 2):
        if first.span == second.span and distils:
            made.append(first.combined(problem, second))
        if first.span + second.span < problem.nodes:
            made.append(first.combined(problem, second, swap=True))
    return made


def exact_recipe_levels(problem: Problem) -> RecipeLevels | None:
    """A level for every pair that can be stored, if those are few; otherwise None."""
    recipe_levels = RecipeLevels.of(problem, [], "exact")
    while not decays(problem) and len(recipe_levels) <= problem.nodes + _SPARE_LEVELS:
        grown = RecipeLevels.of(
            problem, [*recipe_levels.recipes, *one_step_outputs(problem, recipe_levels.recipes)], "exact"
        )
        if len(grown) == len(recipe_levels):
            return recipe_levels
        recipe_levels = grown
    return None


_SPARE_LEVELS = 3
"""The exact levels allowed beyond one for each span.

With more, a search that uses only the pairs worth making is quicker.
"""

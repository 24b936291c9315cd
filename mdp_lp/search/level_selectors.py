"""Level selectors, which choose the levels of the search's finite models for each pair model.

A candidate is a pair that might become a level: a fidelity, or a recipe. The restricted model gives a policy, and so an
upper bound on the time. The relaxed model gives a lower bound.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.ceiling import ceiling
from mdp_lp.physics.discretisation import NOWHERE, SAME, Discretisation
from mdp_lp.physics.distillation import distil
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.key import threshold
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.pairs import BellDiagonal, pair_model
from mdp_lp.physics.recipe_levels import RecipeLevels, one_step_outputs
from mdp_lp.physics.recipes import Recipe, cheap_recipes
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import route_of
from mdp_lp.physics.werner_recipes import doubling, werner_recipes
from mdp_lp.physics.wildcard_levels import WildcardLevels
from mdp_lp.problem.problem import Problem, target
from mdp_lp.search.flows import distilled_fidelities, model_of, operation_flows, used_levels
from mdp_lp.watch import checkpoint

_RECIPES = 8
_KEY_AIMS = (0.3, 0.1, 0.6)
"""For key, recipes aim at these fractions of the way from the threshold to the best that m memories make."""
_KEY_HORIZON = 0.99
"""Past this fidelity a pair has nearly all its key, and distilling costs half of that."""
_OTHERS_SHARE = 1e-3
"""In one interval, the outputs other than the best would mostly do its work again, so they rank far below it."""
_SPLIT_MEMORIES = 5
"""Split levels have no compiled sweep, so with more memories than this, rounding up affords far more levels."""

_PLAIN_LEVELS = 5
"""With up to so many known pairs one wildcard is tried, since most problems close by then."""


@dataclass
class LevelSelector(ABC):
    """The choice of levels for a search's restricted and relaxed models."""

    problem: Problem

    @property
    @abstractmethod
    def recipes(self) -> list[list[Any]]:
        """Lists of candidates that each reach the goal, the most promising first."""

    @abstractmethod
    def restricted_levels(self, candidates: Sequence[Any]) -> Discretisation:
        """The levels of a restricted model on these candidates, whose policies can be run on true pairs."""

    @abstractmethod
    def relaxed_levels(self, candidates: Sequence[Any]) -> Discretisation:
        """The levels of a relaxed model on these candidates, whose optimum no true policy beats."""

    @abstractmethod
    def used(self, optimum: Optimum) -> list[Any]:
        """The candidates that a policy stores, the most used first."""

    @abstractmethod
    def most_rounded(self, optimum: Optimum) -> list[Any]:
        """The candidates that would tighten a relaxed model most if they were exact levels, the best first."""

    @abstractmethod
    def nearby(self, optimum: Optimum, rng: np.random.Generator | None) -> list[Any]:
        """Candidates that are one operation from a restricted model's levels: the likeliest, or some at random."""

    def seeds(self, best: Optimum | None) -> list[Any]:
        """The candidates that the first relaxed model starts from."""
        return []

    def deepen(self, optimum: Optimum) -> bool:
        """Grade the relaxed model's wildcards up to more raw pairs, if that is due. Returns whether it was."""
        return False

    def undo_deepening(self) -> bool:
        """Undo the last step of `deepen`, if there was one."""
        return False


class WernerSelector(LevelSelector):
    """The selector for Werner pairs, which rounds fidelities down in the restricted model and up in the relaxed one."""

    @cached_property
    def recipes(self) -> list[list[float]]:
        problem = self.problem
        if objective_for(problem).has_target:
            shortest = doubling(problem)
            return werner_recipes(problem, _RECIPES) + [shortest] * (len(shortest) < problem.m)
        low, high = threshold(problem.objective), min(ceiling(problem, problem.m), _KEY_HORIZON)
        aims = [low + share * (high - low) for share in _KEY_AIMS]
        found = [
            each
            for ft in aims
            if ft > problem.f0
            for each in werner_recipes(replace(problem, objective="time", ft=ft), 2, complete=True)
        ]
        return found + [[problem.f0]] * (problem.f0 > low)

    def restricted_levels(self, candidates: Sequence[float]) -> Discretisation:
        return FidelityLevels.of(self.problem, candidates, Rounding.DOWN)

    def relaxed_levels(self, candidates: Sequence[float]) -> Discretisation:
        return FidelityLevels.of(self.problem, candidates, Rounding.UP)

    def seeds(self, best: Optimum | None) -> list[float]:
        """The fidelities of the best policy so far and of the cheapest recipes.

        Levels that good policies use leave rounding up little to gain, so they are a far better start than none.
        """
        return [*(self.used(best) if best else []), *(fidelity for recipe in self.recipes for fidelity in recipe)]

    def used(self, optimum: Optimum) -> list[float]:
        fidelities = model_of(optimum).levels.array[used_levels(optimum)]
        return fidelities[fidelities < max(min(target(self.problem), 1), self.problem.f0 + SAME)].tolist()

    def most_rounded(self, optimum: Optimum) -> list[float]:
        levels = model_of(optimum).levels
        assert isinstance(levels, FidelityLevels)
        fidelity, flow = distilled_fidelities(optimum)
        above = levels.bracket(fidelity)[1]
        lift = levels.array[above] - fidelity
        # A lift matters more to a pair that is worth more, which is what it saves when held alone.
        time_saved = optimum.values[0] - optimum.values[1 + above]
        weight, score = flow * np.maximum(time_saved, 1e-9 * np.abs(optimum.values).max()), np.zeros(len(fidelity))
        for level in np.unique(above):
            # A new level also catches the outputs just below it, and so does most of the work for its interval.
            inside = above == level
            caught = lift[inside] * np.cumsum(weight[inside])
            score[inside] = np.where(caught == caught.max(), caught, _OTHERS_SHARE * caught)
        order = np.argsort(-score, kind="stable")
        return fidelity[order[lift[order] > SAME]].tolist()

    def nearby(self, optimum: Optimum, rng: np.random.Generator | None) -> list[float]:
        own = self.used(optimum) or [self.problem.f0]
        if rng is None and objective_for(self.problem).has_target:
            return distilled_fidelities(optimum)[0].tolist()
        couples = rng.choice(own, (2, len(own))) if rng else np.array([own, own])
        outputs = distil(self.problem, *couples)[1]
        return outputs[outputs < target(self.problem)].tolist()


class KeySelector(WernerSelector):
    """The selector for key from Werner pairs.

    Its relaxed model splits an output between its two neighbouring levels, and so errs only to second order.

    A Werner pair is a mixture of those two, and being told which it is can only help. docs/rates.md has the argument.
    """

    def relaxed_levels(self, candidates: Sequence[float]) -> Discretisation:
        return FidelityLevels.of(self.problem, candidates, Rounding.MIXTURE)


@dataclass
class BellSelector(LevelSelector):
    """The selector for Bell-diagonal pairs, which rounds nothing.

    The restricted model makes only its own levels, and in the relaxed one all other pairs fall in wildcards.
    """

    depth: int = 1
    _before: int = 1
    """The depth before it was last deepened."""

    @cached_property
    def recipes(self) -> list[list[Recipe]]:
        return [[recipe] for recipe in cheap_recipes(self.problem, _RECIPES).recipes]

    def restricted_levels(self, candidates: Sequence[Recipe]) -> Discretisation:
        return RecipeLevels.of(self.problem, candidates)

    def relaxed_levels(self, candidates: Sequence[Recipe]) -> Discretisation:
        return WildcardLevels(self.problem, RecipeLevels.of(self.problem, candidates), self.depth)

    def used(self, optimum: Optimum) -> list[Recipe]:
        known = _known(optimum).recipes
        return [known[level] for level in used_levels(optimum).tolist() if level < len(known)]

    def most_rounded(self, optimum: Optimum) -> list[Recipe]:
        known, problem, found = _known(optimum), self.problem, []
        for inputs, swap, circuit, _ in operation_flows(optimum):
            if max(inputs) < len(known):
                made = known.recipes[inputs[0]]
                for level in inputs[1:]:
                    made = made.combined(problem, known.recipes[level], swap=swap, circuit=circuit)
                delivered = made.span == problem.nodes - 1 and made.weights[0] >= target(problem)
                found += [made] if known.level_of(made) == NOWHERE and not delivered else []
        return list(dict.fromkeys(found))

    def nearby(self, optimum: Optimum, rng: np.random.Generator | None) -> list[Recipe]:
        """Recipes that are one operation from those that a policy stores.

        They are chosen at random with `rng`. Otherwise they are those that give key, or meet the target in one more
        operation, for the fewest raw pairs.
        """
        problem, own = self.problem, self.used(optimum)
        new = [made for made in dict.fromkeys(one_step_outputs(problem, own)) if made not in own]
        if rng is not None:
            return [new[index] for index in rng.permutation(len(new))[: len(own)]]
        scores = {made: self._promise(made, own) for made in new}
        return sorted((made for made in new if scores[made]), key=lambda made: -scores[made])

    def _promise(self, made: Recipe, others: list[Recipe]) -> float:
        """For each raw pair used: a pair's key, or the deliveries if one operation with its like or another can."""
        problem, route = self.problem, route_of(self.problem)
        checkpoint()
        if not objective_for(problem).has_target:
            gain = float(margin(problem, np.array(made.weights))) if made.section == route.whole else 0.0
            return max(gain, 0.0) / made.raw_pairs
        partners = [other for other in (made, *others) if route.joined(made.section, other.section) == route.whole]
        ends = [made.combined(problem, other, swap=True).weights for other in partners]
        if made.section == route.whole and route.may_distil(made.section):
            partners = [other for other in (made, *others) if other.section == made.section]
            weights = np.array([other.weights for other in partners])
            ends = BellDiagonal(problem).distil(np.array(made.weights), weights, made.section)[1].tolist()
        meets = margin(problem, np.array(ends).reshape(-1, 4)) >= 0
        return max((1 / (made.raw_pairs + other.raw_pairs) for other in compress(partners, meets)), default=0.0)

    def deepen(self, optimum: Optimum) -> bool:
        levels = model_of(optimum).levels
        assert isinstance(levels, WildcardLevels)
        early = len(levels.known) < _PLAIN_LEVELS and self.problem.nodes < 3 and self.most_rounded(optimum)
        if early or not any(levels.is_open(level) for level in used_levels(optimum).tolist()):
            return False
        made = (sum(levels.raw_pairs[k] for k in inputs) for inputs, *_ in operation_flows(optimum))
        self._before, self.depth = (
            self.depth,
            min((raw_pairs for raw_pairs in made if raw_pairs > self.depth), default=self.depth + 1),
        )
        return True

    def undo_deepening(self) -> bool:
        deeper, self.depth = self.depth, self._before
        return deeper > self.depth


def _known(optimum: Optimum) -> RecipeLevels:
    """The levels of a solved model that are exact recipes, without any wildcards."""
    levels = model_of(optimum).levels
    known = levels.known if isinstance(levels, WildcardLevels) else levels
    assert isinstance(known, RecipeLevels)
    return known


def level_selector_for(problem: Problem, *, limited: bool = False) -> LevelSelector:
    """The selector for a problem's pair model. `limited` says that there are budgets or constraints."""
    if not pair_model(problem).ordered:
        return BellSelector(problem)
    splits = not objective_for(problem).has_target and problem.m <= _SPLIT_MEMORIES and not limited
    return KeySelector(problem) if splits else WernerSelector(problem)

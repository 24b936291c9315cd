"""What each pair costs in raw pairs, on which the bound that needs no states rests. docs/proofs.md has the argument.

A raw pair is worth 1, and any other the least (worth(a) + worth(b) + charge) / P over the couples that make it. No
distillation then adds more than `charge` to the stored worth, on average, so delivery takes at least the worth of a
delivered pair over the rate at which worth can be gained.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.physics.circuits import chooses_circuits
from mdp_lp.physics.discretisation import NOWHERE, Discretisation, couple_types
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.recipe_levels import RecipeLevels
from mdp_lp.physics.recipes import cheap_recipes
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import PLACES, route_of
from mdp_lp.physics.swaps import best_swapped_raw
from mdp_lp.physics.wildcard_levels import WildcardLevels
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem, may_distil, target
from mdp_lp.watch import checkpoint

_FINE_GRID = 400
"""The levels of an even grid that rounds Werner pairs up. So many lose about a percent."""
DEEPEST, _DEEPEST_WITH_CIRCUITS = 12, 5
"""Wildcards are graded up to so many raw pairs, which takes under a second."""
ROUNDING_ERROR = 1e-9


@dataclass(frozen=True)
class WorthOperations:
    """The distillations and swaps of any two levels. The level after the last stands for a delivered pair."""

    levels: Discretisation
    first: Ints
    second: Ints
    success: Floats
    output: Ints
    swap: Bools

    @classmethod
    def of(cls, problem: Problem) -> WorthOperations:
        """The operations on the problem's relaxed levels that can succeed and make a level or deliver."""
        levels = _relaxed_levels(problem)
        couples, route = couple_types(len(levels)).astype(np.int64), route_of(problem)
        backwards = levels.sections[couples[:, 0]] // PLACES > levels.sections[couples[:, 1]] // PLACES
        couples = np.where(backwards[:, None], couples[:, ::-1], couples)
        first, second = levels.sections[couples].T
        distils, swaps = couples[(first == second) & route.may_distil(first)], couples[route.joined(first, second) > 0]
        distils = levels.with_circuits(problem, distils)
        parts = [(levels.distilled(problem, distils, 0.0), levels.sections[distils[:, 0]])] if len(distils) else []
        couple, circuits = levels.with_rotations(problem, swaps)
        swaps = swaps[couple]
        parts += [(levels.joined(problem, swaps, 0.0, circuits), levels.section_of(swaps))] if len(swaps) else []
        output = [
            np.where(levels.delivers(problem, made, span), len(levels), made.places[0][0]) for made, span in parts
        ]
        success, every = np.concatenate([[], *(made.success for made, _ in parts)]), np.vstack([distils[:, :2], swaps])
        made, swap = np.concatenate([np.zeros(0, dtype=np.int64), *output]), np.arange(len(every)) >= len(distils)
        gains = (made != NOWHERE) & (success > 0)
        return cls(levels, every[gains, 0], every[gains, 1], success[gains], made[gains], swap[gains])

    def worths(self, charge: float, memories: float, raw: Any = 1.0) -> Floats:
        """The least expected cost of each level, if the raw pairs cost `raw` and a distillation costs `charge`.

        The second pair of a couple is made with a memory fewer, so few memories rule out some recipes.
        """
        worth = np.full(len(self.levels) + 1, np.inf)
        worth[: np.size(raw)] = raw
        if math.isinf(memories):
            return self._least_costs(worth, None, charge)
        for _ in range(int(memories) - 1):
            worth = self._least_costs(worth, worth.copy(), charge)
        return worth

    def _least_costs(self, worth: Floats, partner_worth: Floats | None, charge: float) -> Floats:
        """Lower the costs in place until no operation lowers any. One input costs `partner_worth`, if that is given."""
        while True:
            checkpoint()
            before, other = worth.copy(), worth if partner_worth is None else partner_worth
            inputs = np.minimum(worth[self.first] + other[self.second], other[self.first] + worth[self.second])
            np.minimum.at(worth, self.output, (inputs + charge * ~self.swap) / self.success)
            if np.array_equal(worth, before):
                return worth


def _relaxed_levels(problem: Problem) -> Discretisation:
    """Levels on which no true policy does better: a fine grid rounded up for Werner pairs, and otherwise wildcards."""
    if pair_model(problem).ordered:
        top = min(target(problem), 1.0)
        worst = max(1 - problem.f0, ROUNDING_ERROR)
        best = max(1 - top, min(1e-4, worst / 2), ROUNDING_ERROR)
        grid = 1 - np.geomspace(worst, best, _FINE_GRID)[1:-1]
        return FidelityLevels.of(problem, grid[(grid > problem.f0) & (grid < top)], Rounding.UP)
    recipes = cheap_recipes(problem).recipes
    raw_pairs = max((recipe.raw_pairs for recipe in recipes[:1]), default=DEEPEST)
    depth = min(raw_pairs if objective_for(problem).has_target else 2 * raw_pairs + 2, DEEPEST)
    depth = min(depth, _DEEPEST_WITH_CIRCUITS) if chooses_circuits(problem) else depth
    return WildcardLevels(problem, RecipeLevels.of(problem, []), depth)


def best_reward(problem: Problem) -> float:
    """The most that one pair between the ends earns: 1, or with no distillation the secret bits of a new one."""
    if objective_for(problem).has_target or may_distil(problem) or min(values(problem.f0)) <= 0.5:
        return 1.0
    return float(objective_for(problem).earnings(best_swapped_raw(problem, 0, problem.nodes - 1))) or 1.0


def time_in_swaps(problem: Problem) -> float:
    """A delivery takes 1 / p_swap swaps at a node on average, and a step makes no more there than it has memories."""
    route = route_of(problem)
    steps = 1 / (route.p_swap[1:-1] * np.minimum(route.m[:-1], route.m[1:]))
    steps = steps / best_reward(problem) if objective_for(problem).long_run else np.maximum(steps, 1)
    return float((route.t_swap[1:-1] * steps).max(initial=0))


def least_use(problem: Problem) -> dict[str, float]:
    """Lower bounds on the attempts and distillations for a pair that meets the target, by the name of their budget."""
    operations = WorthOperations.of(problem)
    raw_pairs, distillations = (float(operations.worths(charge, math.inf, 1 - charge)[-1]) for charge in (0.0, 1.0))
    return {"budget_attempts": raw_pairs / problem.p, "budget_distill": distillations}


def unit_worth(problem: Problem, operations: WorthOperations, worth: Floats) -> float:
    """The least worth that goes into a delivered pair, or into a secret bit."""
    if objective_for(problem).has_target:
        return float(worth[-1]) if np.isfinite(worth[-1]) else 0.0
    secret = operations.levels.secret(problem) * (operations.levels.spans == problem.nodes - 1)
    best = float((secret / worth[:-1]).max())
    return 1 / best if best else 0.0

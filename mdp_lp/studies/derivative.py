"""The optimum's first-order change with the hardware, from the LP's occupancy and values alone.

With x the occupancy, V the values, and c and P the costs and transitions of the policy's actions, a small change of the
hardware changes the optimum by x (dc + dP V). The policy need not change, since it is optimal (the envelope theorem).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.core.table import TIME, Table
from mdp_lp.lp.optimum import Optimum, lagrangian
from mdp_lp.physics import bell
from mdp_lp.physics.age_grid import AgeGrid
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.exposure_grid import ExposureGrid
from mdp_lp.physics.fidelity_levels import FidelityLevels, exact_levels
from mdp_lp.physics.recipe_levels import RecipeLevels
from mdp_lp.physics.recipes import Recipe
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem, decays
from mdp_lp.search.flows import model_of

_OF_PAIRS = ("gate_fidelity", "readout_fidelity", "coherence_time", "t1", "t2", "max_age", "dephasing_attempts")
_OF_AGEING = ("t_gen", "t_distill", "distance_km", "t_swap", "t_gate", "t_gen_shares")


def leaves_pairs_alone(problem: Problem, other: Problem) -> bool:
    """Whether the same operations make the same pairs on both problems' hardware."""
    names: tuple[str, ...] = _OF_PAIRS + (_OF_AGEING if decays(problem) else ())
    names += ("p",) if problem.dephasing_attempts and problem.repeat_attempts else ()  # it sets the attempts in a step
    raw, other_raw = ([bell.raw(each, segment) for segment in range(each.nodes - 1)] for each in (problem, other))
    return all(getattr(problem, name) == getattr(other, name) for name in names) and np.array_equal(raw, other_raw)


def figure_nearby(optimum: Optimum, other: Problem) -> float | None:
    """The time or rate on slightly different hardware, to first order; None if the model does not carry over to it."""
    model, policy = model_of(optimum), optimum.policy
    if optimum.constraint_check or (levels := _levels_for(model.problem, model.levels, other)) is None:
        return None
    taken = np.flatnonzero(optimum.occupancy > 0)
    before, after = policy.markov_chain.table[taken], model.on_other_hardware(other, levels, policy.actions[taken])
    if after is None or not (leaves_pairs_alone(model.problem, other) or _same_outcomes(before, after)):
        return None
    criterion = model.criterion
    prices = dict(lagrangian(criterion.goal, model.budgets, optimum.multipliers, criterion.long_run)[0])
    if criterion.long_run:  # the biases are those of the costs less the gain
        prices[TIME] = prices.get(TIME, 0.0) - criterion.sign * optimum.figure

    def advantage(table: Table) -> Floats:
        return table.cost(prices) + table.moves @ optimum.values - table.leave * optimum.values[table.owner]

    return optimum.figure + criterion.sign * float(optimum.occupancy[taken] @ (advantage(after) - advantage(before)))


def _same_outcomes(before: Table, after: Table) -> bool:
    """Whether each action leads to the same states, and delivers or not, as it did."""
    delivered, delivers = (table.quantities["delivered"] > 0 for table in (before, after))
    return not ((before.moves > 0) != (after.moves > 0)).nnz and np.array_equal(delivered, delivers)


def _levels_for(problem: Problem, levels: Discretisation, other: Problem) -> Discretisation | None:
    """The levels that the same operations make on the other hardware, in the same order."""
    if route_of(problem).by_place != route_of(other).by_place:
        return None
    if leaves_pairs_alone(problem, other):
        return replace(levels, problem=other) if isinstance(levels, ExposureGrid | AgeGrid) else levels
    if decays(problem) or problem.max_age != other.max_age:
        return None
    if isinstance(levels, RecipeLevels):
        recipes = Recipe.raw(other)
        for recipe in levels.recipes[len(recipes) :]:
            parts = [recipes[levels.level_of(part)] for part in recipe.parts]
            recipes.append(Recipe.of(other, parts, swap=recipe.swapped, circuit=recipe.circuit))
        return replace(levels, recipes=tuple(recipes))
    moved = exact_levels(other, len(levels)) if isinstance(levels, FidelityLevels) else None
    return moved if levels.rounding.is_exact and moved is not None and len(moved) == len(levels) else None

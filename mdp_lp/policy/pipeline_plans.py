"""Pipelines for a link that is too large for a table. An additive value function chooses their couples."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdp_lp.physics.circuits import chooses_circuits
from mdp_lp.physics.discretisation import NOWHERE, RAW, couple_types
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.recipe_levels import RecipeLevels
from mdp_lp.physics.recipes import Recipe, cheap_recipes
from mdp_lp.physics.route import route_of
from mdp_lp.policy.pipeline import Pipeline
from mdp_lp.policy.rule import decay_time
from mdp_lp.problem.problem import Problem, decays, target, with_higher_targets, without_decay

_WASTE = (0.999, 0.8)
"""The shares of its inputs' cost in raw pairs that a couple must keep, on average, to be allowed."""
_MARGINS = (0.15, 0.4)
"""With decay, recipes also aim higher than the target, by these shares of its infidelity."""


def pipeline_variants(problem: Problem, best: list[Pipeline]) -> Iterator[Pipeline]:
    """These pipelines with each batch and each cut-off that is worth trying."""
    arrivals = problem.p * int(route_of(problem).most_attempts[0])
    batches = [1] + [size for size in (2, 4) if size < problem.m / 4 and size / 30 < arrivals < 4 * size]
    for pipeline, batch, cutoff in itertools.product(best, batches, first_cutoffs(problem)):
        yield replace(pipeline, batch=batch, cutoff=cutoff)


def first_cutoffs(problem: Problem) -> list[float | None]:
    """The cut-offs to try: the ages at which a raw pair's infidelity has grown by about 30% and 10%, and None."""
    if not decays(problem):
        return [None]
    return [
        *(max(share * decay_time(problem), 2 * max(problem.t_gen, problem.t_distill)) for share in (0.3, 0.1)),
        None,
    ]


def pipelines(problem: Problem) -> list[Pipeline]:
    """Pipelines on the cheapest recipes, alone and together, and on doubling, which takes the fewest rounds."""
    plain, key = without_decay(problem), not objective_for(problem).has_target
    aims = [plain]
    if decays(problem) and not key:
        aims = with_higher_targets(plain, _MARGINS) + aims
    found = []
    for aim in aims:
        recipes = cheap_recipes(aim).recipes
        groups = [recipes[:1], recipes[:4], _doubled(aim)] if not key else [[recipe] for recipe in recipes[:3]]
        for group, waste in itertools.product(filter(None, groups), _WASTE[: 1 if key else None]):
            found.append(_pipeline(aim, group, waste, spare=decays(problem) and not key))
    return list(dict.fromkeys(replace(each, problem=problem) for each in found))


def _doubled(problem: Problem) -> list[Recipe]:
    """The recipe that distils equal pairs until the goal is met, in a list; empty if the memories do not suffice."""
    [recipe] = Recipe.raw(problem)
    for _ in range(min(problem.m - 1, 40)):
        recipe = recipe.combined(problem, recipe)
        if margin(problem, np.array(recipe.weights)) >= 0:
            return [recipe]
    return []


def _pipeline(problem: Problem, recipes: list[Recipe], waste: float, *, spare: bool) -> Pipeline:
    """Build the pipeline on these recipes' levels, from the couples that keep the share `waste` of their inputs' cost.

    With `spare`, an output that decay has left short of the target is kept, and distilled with its like.
    """
    recipe_levels = RecipeLevels.of(replace(problem, ft=1.0) if spare else problem, recipes)
    rows = recipe_levels.with_circuits(problem, couple_types(len(recipe_levels)).astype(np.int64))
    made = recipe_levels.distilled(problem, rows, 0.0)
    output = np.where(made.fidelity >= target(problem), len(recipe_levels), made.places[0][0])
    rows, success, output = rows[output != NOWHERE], made.success[output != NOWHERE], output[output != NOWHERE]
    couples = rows[:, :2]
    raw_pair_cost = np.where(np.arange(len(recipe_levels) + 1) == RAW, 1.0, np.inf)
    for _ in range(len(recipe_levels)):
        np.minimum.at(raw_pair_cost, output, raw_pair_cost[couples].sum(axis=1) / success)
    finished = recipe_levels.array >= target(problem)
    raw_pair_cost[:-1][finished] = raw_pair_cost[-1]
    kept = success * raw_pair_cost[output] / raw_pair_cost[couples].sum(axis=1)
    uses = () if objective_for(problem).has_target else (recipe_levels.level_of(recipes[0]),)
    allowed = ((kept >= waste) | (finished[couples].all(axis=1) & (output == len(recipe_levels)))) & ~np.isin(
        couples, uses
    ).any(axis=1)
    order = [index for index in np.lexsort((-kept, -raw_pair_cost[output])).tolist() if allowed[index]]
    return Pipeline(
        problem,
        fidelities=tuple(recipe_levels.array.tolist()),
        couples=tuple((int(couples[index, 0]), int(couples[index, 1])) for index in order),
        urgent=int(np.count_nonzero(output[order] == len(recipe_levels))) * (not objective_for(problem).long_run),
        batch=1,
        uses=uses,
        max_distill=problem.step_limits.get("max_distill", int(problem.m)),
        max_generate=int(route_of(problem).most_attempts[0]),
        circuits=tuple(rows[order, 2].tolist()) * chooses_circuits(problem),
    )

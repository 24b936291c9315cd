"""Chooses among recipes with wider circuits by how they fare under decay, by a rough sampling of their waits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics import bell
from mdp_lp.physics.circuit import Circuit
from mdp_lp.physics.circuit_names import goes_by_name
from mdp_lp.physics.circuits import CIRCUITS, number_of, own_circuits
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.recipes import Recipe, last_step, with_parts
from mdp_lp.physics.route import ends_of, route_of
from mdp_lp.physics.tails import COST, points_of
from mdp_lp.physics.wide_recipes import MOST_WORK, any_recipes, nearest_recipe, uses_three_pairs, wide_recipes
from mdp_lp.problem.problem import Problem
from mdp_lp.watch import checkpoint, spend

_SAMPLES, _CANDIDATES, _ROTATED = 400, 60, 6
"""The samples of each recipe; the recipes that are sampled; and those whose stored pairs are tried in each rotation."""
_SPARE_DEPTH, _OPERATION_WORK = 4, 3e-4


class _Samples(NamedTuple):
    """Some makings of a pair: the time that each takes, failures included, and its weights."""

    time: Floats
    weights: Floats


def best_under_decay(problem: Problem, work: float = MOST_WORK) -> list[Recipe]:
    """Recipes that meet the goal without decay, first those that seem to earn fastest with it."""
    found = list(any_recipes(problem, work=work).recipes)
    found += wide_recipes(problem, _CANDIDATES, _SPARE_DEPTH, work).recipes if uses_three_pairs(problem) else []
    ranked = sorted(dict.fromkeys(found), key=lambda recipe: _promise(problem, recipe), reverse=True)
    if len(set(memory_of(problem).usual_rates(route_of(problem).whole))) > 1:
        ranked[:_ROTATED] = [_stored_well(problem, recipe) for recipe in ranked[:_ROTATED]]
    return sorted(ranked[:_ROTATED], key=lambda recipe: _promise(problem, recipe), reverse=True)


def _promise(problem: Problem, recipe: Recipe) -> tuple[float, float]:
    """About how fast a recipe earns; and for when that is nil, its widest margin."""
    checkpoint()
    time, weights = _sampled(problem, recipe, np.random.default_rng(0))
    margins = margin(problem, weights)
    return float(objective_for(problem).value_of(margins).mean() / time.mean()), float(margins.max())


def _sampled(problem: Problem, recipe: Recipe, rng: np.random.Generator) -> _Samples:
    """A circuit's inputs are made in turn, the dearest first, and a swap's at once. Each waits for the last."""
    route, section = route_of(problem), recipe.section
    spend(_OPERATION_WORK)
    if not recipe.parts:
        supply = (route.most_attempts * route.step_chance)[ends_of(section)[0]]
        return _Samples(rng.exponential(problem.t_gen / supply, _SAMPLES), np.tile(recipe.weights, (_SAMPLES, 1)))
    parts = [_sampled(problem, part, rng) for part in recipe.parts]
    ready = np.array([part.time for part in parts])
    if not recipe.swapped:
        order = np.argsort([-part.raw_pairs for part in recipe.parts], kind="stable")
        ready[order] = ready[order].cumsum(axis=0)
    time, sections = ready.max(axis=0), [part.section for part in recipe.parts]
    inputs = [
        part.weights - bell.decay_alone(problem, part.weights, time - own, at)
        for part, own, at in zip(parts, ready, sections, strict=True)
    ]
    chance, made = last_step(problem, recipe, inputs)
    if not recipe.swapped:
        duration = route.distil_time(section) + problem.t_gate * (CIRCUITS[recipe.circuit].cnots - 1)
        time, made = time + duration, bell.age(problem, made, duration, section)
    failures = np.minimum(rng.geometric(max(float(np.mean(chance)), 1e-3), _SAMPLES) - 1, 1000)
    return _Samples(time + failures * rng.permutation(time), made)


def _stored_well(problem: Problem, recipe: Recipe) -> Recipe:
    """The recipe with each circuit on three pairs ending in the rotation in which its output suffers least."""
    own = own_circuits(problem)
    named = [CIRCUITS[each.circuit] for each in with_parts([recipe]) if goes_by_name(each.circuit)]
    if any(circuit in own for circuit in named):  # no rotation of its inputs could make up for one
        return recipe

    def rebuilt(step: Recipe, rotations: dict[Recipe, str]) -> Recipe:
        parts = [rebuilt(part, rotations) for part in step.parts]
        wanted = points_of(np.array(step.weights), 1.0)[:COST]
        made = step if parts == list(step.parts) else nearest_recipe(problem, parts, wanted, swap=step.swapped)
        if step not in rotations:
            return made
        circuit = Circuit.of(f"{CIRCUITS[made.circuit]}; {rotations[step]} 0")
        return Recipe.of(problem, made.parts, circuit=number_of(circuit))

    chosen = dict[Recipe, str]()
    for step in with_parts(recipe.parts):
        if len(step.parts) == 3:
            options = [chosen, *(chosen | {step: rotation} for rotation in ("SX", "H"))]
            chosen = max(options, key=lambda rotations: _promise(problem, rebuilt(recipe, rotations)))
    return rebuilt(recipe, chosen)

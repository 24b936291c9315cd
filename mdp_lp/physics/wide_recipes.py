"""Cheap recipes that may use circuits on three pairs, or a user's own."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics import tails
from mdp_lp.physics.circuit_family import circuit_family
from mdp_lp.physics.circuits import number_of, offered_circuits, own_circuits
from mdp_lp.physics.fronts import Fronts, Keeping, Place
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.recipe_levels import is_delivered
from mdp_lp.physics.recipes import CheapRecipes, Recipe, cheap_recipes
from mdp_lp.physics.route import route_of
from mdp_lp.physics.tails import COST
from mdp_lp.problem.problem import Problem, is_wide, most_memories
from mdp_lp.watch import checkpoint, metered, spend, spend_once, unmetered, work_left

QUICK_SEARCH, MOST_WORK = 1.0, 6.0
"""The counted work of the search that every solve begins with, which no limit denies; and of the longest."""
_SPARE_DEPTH, _LEVELLED_OFF = 1, 0.98
"""It goes so many raw pairs a segment past its best recipe. With none, it stops once twice as many leave this share of
the error.
"""
_MOST_PRICED, _PRICING_WORK = 8, 2e-3
"""Every three of so many pairs are put through every circuit, and each three take this much counted work."""


def uses_three_pairs(problem: Problem) -> bool:
    """Whether recipes with circuits on three pairs are sought for a problem."""
    return is_wide(problem) and min(problem.circuit_pairs, most_memories(problem)) > 2


def any_recipes(problem: Problem, count: int = 8, work: float = MOST_WORK) -> CheapRecipes:
    """Cheap recipes of the circuits that a problem offers. Each search for wider ones tries those on two pairs too."""
    found = [wide_recipes(problem, count, work=work)] if uses_three_pairs(problem) else []
    found += [cheap_recipes(problem, count, with_own=True)] if is_wide(problem) and own_circuits(problem) else []
    found = found or [cheap_recipes(problem, count)]
    in_turn = filter(None, itertools.chain(*itertools.zip_longest(*(each.recipes for each in found))))
    widest = filter(None, (each.best for each in found))
    best = max(widest, key=lambda recipe: float(margin(problem, np.array(recipe.weights))), default=None)
    return CheapRecipes(list(dict.fromkeys(in_turn))[:count], best)


@functools.lru_cache(maxsize=8)
def _quick_fronts(problem: Problem) -> tuple[Fronts, dict[int, float]]:
    """Fronts that keep a few pairs, and the work that each number of raw pairs has taken."""
    return Fronts(problem, Keeping.FEW), {}


def wide_recipes(problem: Problem, count: int = 8, spare: int = _SPARE_DEPTH, work: float = MOST_WORK) -> CheapRecipes:
    """Search for the cheapest recipes with circuits on two or three pairs. Finding none proves nothing.

    Under `min_fidelity` they meet that too. If none does, the purest is given.
    """
    aim = (
        replace(problem, ft=max(problem.ft, problem.min_fidelity or 0))
        if objective_for(problem).has_target
        else problem
    )
    work = min(work, QUICK_SEARCH + work_left() / 4)  # the rest is for a model on what it finds
    (fronts, works), segments = _quick_fronts(problem), route_of(problem).segments
    scored, widest, errors = list[tuple[float, Place, int]](), list[tuple[float, Place, int]](), dict[int, float]()
    for depth in itertools.count(segments):
        place = Place(segments, depth)
        with unmetered(), metered(math.inf) as meter:
            points = fronts.front(place).points
        works.setdefault(depth, 1.2 * meter.spent + _PRICING_WORK / segments)
        spend_once((problem, place), works[depth] * (sum(works[each] for each in errors) > QUICK_SEARCH))
        margins = best_margins(aim, points)
        scores = objective_for(problem).value_of(margins) / points[:, COST]
        scored += [(-score, place, at) for at, score in enumerate(scores.tolist()) if score > 0]
        widest += [(-own, place, at) for at, own in enumerate(margins.tolist())]
        errors[depth] = points[:, 0].min(initial=errors.get(depth - 1, 1.0))
        if scored:
            is_done = depth >= min(scored)[1].raw_pairs + spare * segments
        else:
            is_done = depth >= 6 * segments and errors[depth] > _LEVELLED_OFF * errors[depth // 2]
        if is_done or sum(works[each] for each in errors) + works[depth] / 2 > work:
            break
    recipes = dict.fromkeys(
        recipe_at(fronts, place, at) for _, place, at in sorted(scored)[:count] or sorted(widest)[:1]
    )
    meeting = [each for each in recipes if margin(problem, np.array(each.weights)) >= 0]
    return CheapRecipes(meeting, recipe_at(fronts, *min(widest)[1:]) if widest else None)


def best_margins(problem: Problem, points: Floats) -> Floats:
    """The widest margin of any pair with these tails, whatever the order of its errors."""
    orders = [(0, *each) for each in itertools.permutations((1, 2, 3))]
    return np.asarray(margin(problem, tails.weights_of(points)[:, orders]).max(axis=1))


def recipe_at(fronts: Fronts, place: Place, index: int) -> Recipe:
    """The recipe of a true pair of a front. Each operation is the one that does most alike to the true inputs."""
    problem, front = fronts.problem, fronts.front(place)
    number, _, *places = front.origins[index].tolist()
    if place.raw_pairs == 1:
        return next(raw for raw in Recipe.raw(problem) if raw.section == place.section)
    source = fronts.sources(place)[number]
    parts = [recipe_at(fronts, part, at) for part, at in zip(source, places, strict=False)]
    return nearest_recipe(problem, parts, front.points[index, :COST], swap=source[0].section != place.section)


def nearest_recipe(problem: Problem, parts: Sequence[Recipe], wanted: Floats, *, swap: bool) -> Recipe:
    """The recipe on these parts whose tails are nearest to those wanted; of several, the likeliest to succeed."""

    def best(outputs: Floats) -> int:
        points = tails.points_of(outputs, 1.0)
        return int(np.lexsort((points[:, COST], np.abs(points[:, :COST] - wanted).sum(axis=1).round(12)))[0])

    if len(parts) == 3:
        return on_three_pairs(problem, parts, best(priced(problem, parts)))
    first, second = parts
    options = first.swaps(problem, second) if swap else first.distilled(problem, second, offered_circuits(problem))
    return options[best(np.array([each.weights for each in options]))]


def priced(problem: Problem, parts: Sequence[Recipe]) -> Floats:
    """The unnormalised output of every circuit on three pairs."""
    family = circuit_family(3, *map(float, route_of(problem).distil_noise(parts[0].section)))
    return family.applied([np.array(part.weights) for part in parts])


def on_three_pairs(problem: Problem, parts: Sequence[Recipe], index: int) -> Recipe:
    """The recipe that puts three pairs through one of those circuits."""
    circuit, order = circuit_family(3, *map(float, route_of(problem).distil_noise(parts[0].section))).circuit(index)
    return Recipe.of(problem, [parts[at] for at in order], circuit=number_of(circuit))


def one_step_to_goal(problem: Problem, recipes: Sequence[Recipe]) -> Iterator[Recipe]:
    """For any three of these pairs between the ends, the circuit that earns most at once, if any does.

    Under `min_fidelity`, also the one that makes the purest pair.
    """
    route, objective = route_of(problem), objective_for(problem)
    ends = [each for each in recipes if each.section == route.whole and not is_delivered(problem, each)]
    ends = ends[:_MOST_PRICED] if route.may_distil(route.whole) else []
    for parts in itertools.combinations_with_replacement(ends * uses_three_pairs(problem), 3):
        checkpoint()
        spend(_PRICING_WORK)
        chance = (outputs := priced(problem, parts)).sum(axis=1)
        earned = chance * objective.value_of(margin(problem, outputs / np.maximum(chance, 1e-30)[:, None]))
        if earned.any():
            yield on_three_pairs(problem, parts, int(earned.argmax()))
        if earned.any() and problem.min_fidelity is not None:
            yield on_three_pairs(problem, parts, int((outputs[:, 0] / np.maximum(chance, 1e-30)).argmax()))

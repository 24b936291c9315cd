"""The selectors for Bell-diagonal pairs, which have no order to round by. docs/proofs.md has the arguments."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats, sum_by
from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.model import NetworkMdp
from mdp_lp.physics import bell, flips
from mdp_lp.physics.age_grid import CURVATURE, AgeGrid, AgeingPair
from mdp_lp.physics.aged_sets import AgedSets, Family
from mdp_lp.physics.circuit_names import goes_by_name
from mdp_lp.physics.decaying_recipes import best_under_decay
from mdp_lp.physics.discretisation import NOWHERE, Blocks, Discretisation, WideOperation
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.pairs import BellDiagonal
from mdp_lp.physics.recipe_levels import RecipeLevels, is_delivered, one_step_outputs, origin_words
from mdp_lp.physics.recipes import Recipe, cheap_recipes, with_parts
from mdp_lp.physics.route import route_of
from mdp_lp.physics.swaps import chooses_swaps
from mdp_lp.physics.wide_recipes import any_recipes, one_step_to_goal
from mdp_lp.physics.wildcard_levels import WildcardLevels
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem, decays, is_wide, with_higher_targets
from mdp_lp.search.constants import (
    APART,
    FEW_KNOWN_PAIRS,
    FIRST_LOSS,
    LIKE_A_RECIPE,
    MOST_COUNTED_AGE,
    NOTICEABLE,
    RECIPES,
    SPARE_AIMS,
)
from mdp_lp.search.flows import OperationFlow, model_of, operation_flows, used_levels
from mdp_lp.search.selectors.selector import Selector
from mdp_lp.watch import checkpoint

_PARTS_OF_A_STEP = 8
"""Where steps differ in what they do to a pair, levels may lie as close as a step over this."""


class TruePairs(Selector):
    """The selector for a policy, whose candidates are recipes. Its models make no pair but their own levels."""

    @cached_property
    def starts(self) -> list[list[Recipe]]:
        return [[recipe] for recipe in any_recipes(self.problem, RECIPES).recipes]

    def levels(self, candidates: Sequence[Recipe]) -> RecipeLevels:
        return RecipeLevels.of(self.problem, candidates)

    def used(self, optimum: Optimum) -> list[Recipe]:
        """With the recipes that deliver by a wider circuit, since no model offers that unless it is asked to."""
        known = _recipes(model_of(optimum).levels)
        wide = (
            [each for each in operation_flows(optimum) if goes_by_name(each.circuit)] if is_wide(self.problem) else []
        )
        made = [each.recipe(self.problem, [known[level] for level in each.inputs]) for each in wide]
        return [*(known[level] for level in used_levels(optimum).tolist() if level in known), *made]

    def nearby(self, candidates: Sequence[Recipe]) -> list[Recipe]:
        made = one_step_outputs(self.problem, self._stored(candidates))
        return [each for each in dict.fromkeys(made) if each not in candidates]

    def _stored(self, candidates: Sequence[Recipe]) -> list[Recipe]:
        return [each for each in dict.fromkeys(candidates) if not (each.parts and is_delivered(self.problem, each))]

    def wanted(self, optimum: Optimum) -> list[Recipe]:
        """The nearby recipes that give key, or meet the target in one more operation, for the fewest raw pairs."""
        own = self._stored(self.used(optimum))
        scores = {made: self._promise(made, own) for made in self.nearby(own)}
        promising = sorted((made for made in scores if scores[made]), key=lambda made: -scores[made])
        return [*one_step_to_goal(self.problem, own), *promising]

    def _promise(self, made: Recipe, others: list[Recipe]) -> float:
        """For each raw pair used: a pair's key, or the deliveries if one operation with its like or another can."""
        problem, route = self.problem, route_of(self.problem)
        checkpoint()
        if not objective_for(problem).has_target:
            gain = float(margin(problem, np.array(made.weights))) if made.section == route.whole else 0.0
            return max(gain, 0.0) / made.raw_pairs
        partners = [other for other in (made, *others) if route.joined(made.section, other.section) == route.whole]
        ends = [made.swaps(problem, other)[0].weights for other in partners]
        if made.section == route.whole and route.may_distil(made.section):
            partners = [other for other in (made, *others) if other.section == made.section]
            weights = np.array([other.weights for other in partners])
            ends = BellDiagonal(problem).distil(np.array(made.weights), weights, made.section)[1].tolist()
        meets = margin(problem, np.array(ends).reshape(-1, 4)) >= 0
        return max((1 / (made.raw_pairs + other.raw_pairs) for other in compress(partners, meets)), default=0.0)


class Wildcards(Selector):
    """The selector for a bound, in whose models every pair but a few known ones falls in a wildcard.

    A candidate is a recipe to be known, with a depth: the most raw pairs up to which wildcards are to be graded.
    """

    def levels(self, candidates: Sequence[tuple[Recipe, int]]) -> WildcardLevels:
        known = RecipeLevels.of(self.problem, [recipe for recipe, _ in candidates])
        return WildcardLevels(self.problem, known, max((depth for _, depth in candidates), default=1))

    def wanted(self, optimum: Optimum) -> list[tuple[Recipe, int]]:
        """The recipes that fall in wildcards. If pairs fall in the open one, the first brings a greater depth."""
        levels, recipes = model_of(optimum).levels, list(_unknown_outputs(optimum))
        assert isinstance(levels, WildcardLevels)
        found = [(recipe, levels.depth) for recipe in recipes]
        is_early = len(levels.known) < FEW_KNOWN_PAIRS and self.problem.nodes < 3 and recipes
        if is_early or not any(levels.is_open(level) for level in used_levels(optimum).tolist()):
            return found
        made = (sum(levels.raw_pairs[level] for level in each.inputs) for each in operation_flows(optimum))
        depth = min((count for count in made if count > levels.depth), default=levels.depth + 1)
        return [((recipes or levels.known.recipes)[0], depth), *found[1:]]


class DecayCurves(Selector):
    """The selector for an estimate under decay.

    A candidate is a decay curve, (a curve's index, an age on it), or a wide operation on some curves.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._alike = Recipe.raw(problem)
        """The recipes that the last relaxation's families stood for."""

    @cached_property
    def starts(self) -> list[list[AgeingPair | WideOperation]]:
        return [
            [
                *(
                    self._curve(np.array(recipe.weights), recipe.section, origin)
                    for recipe, origin in zip(levels.recipes, levels.origins(), strict=True)
                ),
                *levels.wide,
            ]
            for levels in dict.fromkeys(RecipeLevels.of(self.problem, self._recipes[:count]) for count in (1, 2, 3))
        ]

    @cached_property
    def _recipes(self) -> list[Recipe]:
        if is_wide(self.problem):
            return best_under_decay(self.problem)
        problem, recipes = self.problem, cheap_recipes(self.problem).recipes
        if objective_for(problem).has_target:  # decay may leave the cheapest recipes short
            aims = with_higher_targets(problem, SPARE_AIMS)
            recipes = recipes[:1] + [recipe for aim in aims for recipe in cheap_recipes(aim).recipes[:1]]
        return recipes

    def levels(self, candidates: Sequence[AgeingPair | tuple[int, float] | WideOperation]) -> AgeGrid:
        curves = [each for each in candidates if isinstance(each, AgeingPair)]
        for index, age in (each for each in candidates if isinstance(each, tuple)):
            curves[index] = replace(curves[index], ages=tuple(sorted({*curves[index].ages, age})))
        blocks = Blocks(1) if (self.problem.max_age or 0) > MOST_COUNTED_AGE else None
        wide = tuple(each for each in candidates if isinstance(each, WideOperation))
        return AgeGrid(self.problem, tuple(curves), blocks=blocks, wide=wide)

    def _curve(self, weights: Floats, section: int, origin: str) -> AgeingPair:
        """A new decay curve for this pair, with levels at age 0 and at one later age."""
        problem, fastest = self.problem, max(memory_of(self.problem).usual_rates(section))
        if not fastest:
            return AgeingPair(section, tuple(weights.tolist()), (0.0,), origin)
        loss = float(bell.decay_alone(problem, weights, problem.t_gen, section)[0])
        steps = FIRST_LOSS * max(1 - min(values(problem.f0)), 0.01) / max(loss, 1e-300)
        later = self._whole_steps(min(steps * problem.t_gen, 2 / fastest), section)
        return AgeingPair(section, tuple(weights.tolist()), (0.0, later), origin)

    def _least_step(self, section: Any) -> Any:
        """How far along its curve a pair goes in a step with one attempt. A curve has all that its nodes can make."""
        memory, step = memory_of(self.problem), self.problem.t_gen
        spared = (memory.harm_alone(section) - memory.least_harm(section)) @ (2, 1)  # in all three correlations
        transverse, longitudinal = memory.usual_rates(section)
        return step - spared / np.maximum(2 * transverse + longitudinal, 1e-300)

    def _whole_steps(self, time: float, section: int) -> float:
        """A time rounded to a whole number of those steps, and at least one."""
        step = float(self._least_step(section))
        return max(round(time / step), 1) * step

    def lacking(self, levels: AgeGrid, relaxed: Optimum) -> list[AgeingPair]:
        """A pair that is far from every curve is taken for a worse one, so no policy on these levels would make it."""
        sets = model_of(relaxed).levels
        if not isinstance(sets, AgedSets):
            return []
        used = np.zeros(len(sets))
        for operation in operation_flows(relaxed):
            np.add.at(used, list(operation.inputs), operation.flow)
        often = sorted(((used[own].sum(), key) for key, own in sets.families.items()), reverse=True)
        for recipe in self._recipes_like(
            [key for flow, key in often if flow > NOTICEABLE * relaxed.total("delivered")]
        ):
            off = levels.nearest_stretch(np.array([recipe.weights]), np.array([recipe.section]))[2][0]
            if off > NOTICEABLE * (1 - recipe.weights[0]):
                origin = f"{recipe.raw_pairs} raw pairs {'swapped' if recipe.swapped else 'distilled'}"
                return [self._curve(np.array(recipe.weights), recipe.section, origin)]
        return []

    def _recipes_like(self, families: list[Family]) -> list[Recipe]:
        """The recipes that these families stand for, of those found before and those one operation from them."""
        problem, found = self.problem, []
        recipes = list(dict.fromkeys([*self._alike, *one_step_outputs(problem, self._alike)]))
        own = flips.pair_with(
            np.array([Family.of(problem, each.section, np.array(each.weights)).flips for each in recipes])
        )
        sections = np.array([each.section for each in recipes])
        for key in families:
            first = flips.pair_with(np.array(key.flips))
            off = np.linalg.norm(own - first, axis=1) + (sections != key.section)
            if off.min() < LIKE_A_RECIPE * (1 - first[0]):
                found.append(recipes[off.argmin()])
        self._alike = with_parts([*Recipe.raw(problem), *found])
        return found

    def wanted(self, optimum: Optimum) -> list[AgeingPair | tuple[int, float]]:
        """New ages where splitting adds the most error, and new curves for the outputs that stray furthest.

        That error is usually a variance. But where a pair becomes too old to deliver, it is the stretch's whole length.
        """
        levels = model_of(optimum).levels
        assert isinstance(levels, AgeGrid)
        variance, strays = self._ageing_variance(optimum, levels), defaultdict(list)
        just_in_time = np.zeros(len(levels))
        for operation in operation_flows(optimum):
            if stored := operation.output(model_of(optimum)):
                made, section = stored
                level, share, off = (each[0] for each in levels.nearest_stretch(made.pairs, np.array([section])))
                variance[level] += operation.flow * share * (1 - share)
                names = [levels.names[k].partition(" ")[2] or "mixed" for k in operation.inputs]
                origin = origin_words(self.problem, names, operation.circuits, swap=operation.swap)
                strays[int(level)].append((operation.flow * off, made.pairs[0], section, origin))
            else:
                np.add.at(just_in_time, _last_to_deliver(operation, model_of(optimum), levels), operation.flow)
        length = np.linalg.norm(levels.pairs[levels.older] - levels.pairs, axis=1)
        errors = CURVATURE * variance * length**2 + just_in_time * length
        scored: list[tuple[float, AgeingPair | tuple[int, float]]] = []
        for level, group in strays.items():  # one new decay curve takes in most of its neighbours
            error, weights, section, origin = max(group, key=lambda stray: stray[0])
            if error > APART * optimum.total("delivered"):
                like = int(levels.kinds[level]) if levels.wide else None
                curve = replace(self._curve(weights, section, origin), like=like)
                scored.append((sum(stray[0] for stray in group), curve))
        for level in np.flatnonzero(errors[: len(levels.family) * decays(self.problem)] > 0).tolist():
            young, old = levels.ages[level], levels.ages[levels.older[level]]
            middle, section = (young + old) / 2 if np.isfinite(old) else 2 * young, int(levels.sections[level])
            between, step = self._whole_steps(middle, section), self._least_step(section)
            if (step < self.problem.t_gen or self.problem.t_swap) and not young < between < old:
                between = middle if old - young > step / _PARTS_OF_A_STEP else young  # steps differ in their harm
            if young < between < old:
                scored.append((errors[level], (int(levels.family[level]), between)))
        return [candidate for _, candidate in sorted(scored, key=lambda each: -each[0])]

    def _ageing_variance(self, optimum: Optimum, levels: AgeGrid) -> Floats:
        """The variance that ageing adds on each stretch between two levels, if the stretch had length 1.

        It is how often a pair is split there as it ages, times the variance of one split.
        """
        duration = optimum.policy.markov_chain.table.quantities["elapsed"]
        taken = (optimum.occupancy > 0) & (duration > 0)
        held = model_of(optimum).stored(optimum.policy.actions[taken])
        row, position = np.nonzero(held != NOWHERE)
        level, variance = held[row, position], np.zeros(len(levels))
        least = self._least_step(levels.sections[level]) / self.problem.t_gen
        for pace in [1.0] + [least] * bool((least < 1).any()) if len(level) else []:
            (to, kept), (_, moved) = levels.each_aged(self.problem, level, duration[taken][row] * pace)
            variance += sum_by(to, optimum.occupancy[taken][row] * kept * moved, len(levels))
        return variance


def _last_to_deliver(operation: OperationFlow, model: NetworkMdp, levels: AgeGrid) -> list[int]:
    """The inputs of a delivery with which it would fail, if that input were a level older."""
    inputs = operation.inputs
    older = [(*inputs[:at], int(levels.older[level]), *inputs[at + 1 :]) for at, level in enumerate(inputs)]
    return [level for level, row in zip(inputs, older, strict=True) if operation._replace(inputs=row).output(model)]


def _recipes(levels: Discretisation) -> dict[int, Recipe]:
    """The recipe of each level that is no wildcard."""
    known = levels.known if isinstance(levels, WildcardLevels) else levels
    assert isinstance(known, RecipeLevels)
    return dict(enumerate(known.recipes))


def _unknown_outputs(optimum: Optimum) -> dict[Recipe, float]:
    """The recipes that a relaxation's policy makes of known pairs and puts in wildcards, by how often it does."""
    model, flows = model_of(optimum), defaultdict[Recipe, float](float)
    known = _recipes(model.levels)
    for whole in operation_flows(optimum):
        for operation in whole.beginnings() if chooses_swaps(model.problem) else [whole]:
            if all(level in known for level in operation.inputs):
                output = operation.output_level(model)
                if output != NOWHERE and output not in known:
                    flows[operation.recipe(model.problem, [known[level] for level in operation.inputs])] += whole.flow
                    break
    return dict(sorted(flows.items(), key=lambda each: -each[1]))

"""The rule that follows one recipe, of any circuits, with any number of memories and nodes."""

from __future__ import annotations

import functools
import itertools
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from mdp_lp.physics.circuit_names import goes_by_name
from mdp_lp.physics.circuits import BETTER, CIRCUITS, KEPT, swap_rotations
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.recipe_levels import RecipeLevels
from mdp_lp.physics.recipes import Recipe, with_parts
from mdp_lp.physics.route import ends_of, route_of
from mdp_lp.policy.base import FollowedPolicy
from mdp_lp.policy.distillations import CircuitUse, Distillation, PolicyDistillations
from mdp_lp.policy.following import follow
from mdp_lp.policy.rule import Rule
from mdp_lp.step.action import Action, Operation, action_of
from mdp_lp.step.observation import Observation, most_attempts


class _Stage(NamedTuple):
    """A pair of the recipe, as a level, and how it is made."""

    level: int
    recipe: Recipe
    parts: tuple[_Stage, ...]
    order: tuple[int, ...]
    """The order in which the parts are made: first the one that takes the most memories."""
    memories: int


@dataclass(frozen=True)
class RecipeRule(Rule):
    """A rule that makes as many copies of one recipe at a time as its memories hold, the most advanced first.

    It makes a circuit's inputs in turn, and a swap's side by side. It generates on every empty memory that it may. It
    drops a pair that no copy has use for, unless that is raw.
    """

    recipe: Recipe = field(kw_only=True)

    @functools.cached_property
    def pairs(self) -> RecipeLevels:
        """The recipe's pairs, the raw ones first and its output last."""
        return RecipeLevels(self.problem, tuple(with_parts([*Recipe.raw(self.problem), self.recipe])))

    @functools.cached_property
    def _root(self) -> _Stage:
        stages: dict[Recipe, _Stage] = {}
        for level, recipe in enumerate(self.pairs.recipes):
            parts = tuple(stages[part] for part in recipe.parts)
            order = sorted(range(len(parts)), key=lambda at: (-parts[at].memories, -parts[at].recipe.raw_pairs))
            needs = [parts[at].memories + turn * (not recipe.swapped) for turn, at in enumerate(order)]
            stages[recipe] = _Stage(level, recipe, parts, tuple(order), max(needs, default=1))
        return stages[self.recipe]

    @functools.cached_property
    def _levels_by_section(self) -> dict[int, list[tuple[float, int]]]:
        found = defaultdict(list)
        for level, recipe in enumerate(self.pairs.recipes):
            found[recipe.section].append((recipe.weights[0], level))
        return found

    def action(self, seen: Observation) -> Action:
        route, root, step = route_of(self.problem), self._root, _Step()
        for at, pair in enumerate(seen.pairs):
            known = self._levels_by_section[route.section(pair.left, pair.right)]
            nearest = min(known, key=lambda each: abs(each[0] - pair.fidelity), default=(0.0, len(self.pairs)))
            step.held[pair.left, nearest[1]].append(at)
        finished = step.held.pop((0, root.level), [])
        for _ in range(max(int(route.m.min()) // root.memories, 1)):
            if step.claim(root, 0) is None and step.is_idle():
                break
        if seen.swapping:
            rotations = [swap_rotations(each.circuit) for each in step.swaps if any(own for _, own in step.swaps)]
            return Action(generate=(), swap=[each.pairs for each in step.swaps], rotations=rotations)
        raw = len(route.raw_sections)
        unwanted = list(itertools.chain(*(held for (_, level), held in step.held.items() if level >= raw)))
        drop, use = (unwanted + finished, []) if objective_for(self.problem).has_target else (unwanted, finished)
        attempts = most_attempts(seen, sorted(route.slowest_first, key=lambda segment: segment not in step.lacking))
        return action_of(self._allowed(seen, step), attempts, sorted(drop), use)

    def _allowed(self, seen: Observation, step: _Step) -> list[Operation]:
        """The step's first distillations, as far as `max_distill` goes at each node."""
        most, busy, allowed = route_of(self.problem).max_distill, Counter[int](), []
        for operation in step.distillations:
            nodes = seen.pairs[operation.pairs[0]][:2]
            if all(busy[node] < most[node] for node in nodes):
                busy.update(nodes)
                allowed.append(operation)
        return allowed

    def followed(self) -> FollowedPolicy | None:
        return follow(self, has_few_pairs=True)

    def in_words(self) -> str:
        made = zip(self.pairs.names, self.pairs.origins(), self.pairs.recipes, strict=True)
        steps = "; ".join(f"{origin} to make {name}" for name, origin, recipe in made if recipe.parts)
        return f"a rule that follows one recipe: {steps or 'use raw pairs as they are'}"

    def distillations(self) -> PolicyDistillations:
        pairs, couples, uses = self.pairs, [], []
        places = ["{}-{} ".format(*ends_of(each.section)) * route_of(self.problem).by_place for each in pairs.recipes]
        names = {each: place + name for each, place, name in zip(pairs.recipes, places, pairs.names, strict=True)}
        distilled = [each for each in pairs.recipes if each.parts and not each.swapped]
        for recipe in distilled:
            inputs = [names[part] for part in recipe.parts]
            if goes_by_name(recipe.circuit):
                uses.append(CircuitUse(tuple(inputs), CIRCUITS[recipe.circuit]))
            else:
                couples.append(Distillation.of(inputs, [part.weights[0] for part in recipe.parts], recipe.circuit))
        keeps_better = all(goes_by_name(each.circuit) or KEPT[each.circuit] == BETTER for each in distilled)
        origins = dict(zip(names.values(), pairs.origins(), strict=True))
        return PolicyDistillations(couples, origins, keeps_better=keeps_better, by_name=uses)


class _Step:
    """One decision, as it is worked out: the pairs that no copy of the recipe has taken yet, and what is to be done."""

    def __init__(self) -> None:
        self.held = defaultdict[tuple[int, int], list[int]](list)
        """The positions of those pairs, by their left node and their level."""
        self.distillations, self.swaps, self.lacking = list[Operation](), list[Operation](), set[int]()

    def is_idle(self) -> bool:
        """Whether no pair is left for a further copy."""
        return not any(self.held.values())

    def claim(self, stage: _Stage, left: int) -> int | None:
        """Take a stage's pair from this node on, and return its position; or if none is stored, work towards one."""
        if held := self.held[left, stage.level]:
            return held.pop(0)
        if not stage.parts:
            self.lacking.add(left)
        elif stage.recipe.swapped:
            first, second = stage.parts
            couple = self.claim(first, left), self.claim(second, left + first.recipe.span)
            if couple[0] is not None and couple[1] is not None:
                self.swaps.append(Operation((couple[0], couple[1]), stage.recipe.circuit))
        else:
            inputs = [0] * len(stage.parts)
            for at in stage.order:
                if (position := self.claim(stage.parts[at], left)) is None:
                    return None
                inputs[at] = position
            self.distillations.append(Operation(tuple(inputs), stage.recipe.circuit))
        return None

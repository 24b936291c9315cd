"""Chooses the levels of the models that wait in blocks and may distil.

Levels come in families: a pair, and that pair a block older, two blocks older, and so on up to the family's horizon. A
family's last level does not age, so each solve moves the horizons to where the policy's pairs hardly ever get.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence

import numpy as np

from mdp_lp.arrays import Floats, sum_by
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.aged_sets import AgedSets, Wildcard
from mdp_lp.physics.discretisation import NOWHERE, RAW, Blocks, Discretisation
from mdp_lp.physics.distillation import coherence_time
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.objectives import margin
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.recipes import Recipe, cheap_recipes, with_parts
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem, decays, lifetimes, target, without_decay
from mdp_lp.search.flows import model_of, operation_flows
from mdp_lp.search.level_selectors import WernerSelector
from mdp_lp.search.model_series import largest

_LONGER, _SHORTER = 1.6, 0.7
"""The most by which a horizon grows, and shrinks, after one solve."""
_NEVER_REACHED = 6.0
"""A `max_age` past so many times the longest horizon is left out of a relaxation."""
_RARE = 2e-3
"""An output that is made less often than this, for each pair delivered, gets no family of its own."""


class AgedSelector(ABC):
    """The families of levels for one problem, and each one's horizon in steps."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.horizons = problem, dict[Hashable, float]()
        self._too_short: dict[Hashable, float] = {}
        """For each family, the longest horizon that was found to be too short. It never shrinks back to that."""
        slowest = float((route_of(problem).step_chance * route_of(problem).most_attempts).min())
        self._usual_wait = min(1 / slowest, lifetimes(problem)[1] / problem.t_gen / 10)

    @abstractmethod
    def relaxed_levels(self, count: int) -> Discretisation:
        """About so many levels, with the shortest blocks that reach every horizon."""

    def restricted_levels(self, relaxed: Discretisation) -> Discretisation | None:
        """Like levels that round down, on which a policy's figure is proven; None if pairs have no order."""
        return None

    @abstractmethod
    def learn(self, optimum: Optimum, count: int) -> None:
        """Move the horizons, and add the families that a relaxation's policy gains most from lacking."""

    def _move_horizons(self, optimum: Optimum, families: dict[Hashable, Sequence[int]], spacing: float) -> None:
        """`families` gives each one's levels, the youngest first, which are `spacing` steps apart.

        A level that is added to a family lengthens all blocks a little. The two effects balance when the time that
        pairs spend past a horizon is half the mean time that they spend at a level.
        """
        held = _time_held(optimum)
        enough = held.sum() / len(held) / 2
        for key, levels in families.items():
            beyond, horizon = np.cumsum(held[list(levels)][::-1])[::-1], self.horizons.get(key, 0.0)
            if beyond[-1] > enough:
                self._too_short[key] = horizon
                self.horizons[key] = max(_LONGER * horizon, horizon + min(spacing, self._usual_wait))
            else:
                needed = float(np.count_nonzero(beyond > enough)) * spacing
                least = max(needed, _SHORTER * horizon, math.sqrt(_LONGER) * self._too_short.get(key, 0.0))
                self.horizons[key] = min(least, horizon)


def _time_held(optimum: Optimum) -> Floats:
    """For each level, the time for which a run holds pairs of it."""
    model, time = model_of(optimum), optimum.occupancy * optimum.policy.markov_chain.table.quantities["elapsed"]
    pairs = model.stored(optimum.policy.actions[time > 0])
    times = np.broadcast_to(time[time > 0, None], pairs.shape)
    return sum_by(pairs[pairs != NOWHERE], times[pairs != NOWHERE], len(model.levels))


def aged_selector_for(problem: Problem) -> AgedSelector:
    """The selector for a problem's pair model."""
    return _WernerAges(problem) if pair_model(problem).ordered else _BellAges(problem)


class _WernerAges(AgedSelector):
    """The selector for Werner pairs, whose levels are a raw pair's fidelity at whole numbers of blocks of age.

    A family is known by the age of its first pair, which is negative for a pair that is better than a raw one.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._steps_to_decay, self._selector = coherence_time(problem) / problem.t_gen, WernerSelector(problem)
        self._top = min(target(problem), 1.0)
        recipes = WernerSelector(without_decay(problem)).recipes
        for fidelity in [problem.f0, *(recipes[0] if recipes else [])]:
            self.horizons[self._age_of(fidelity)] = 2 * self._usual_wait
        self._spacing = 1.0

    def _age_of(self, fidelity: float) -> float:
        return self._steps_to_decay * math.log((self.problem.f0 - 0.25) / max(fidelity - 0.25, 1e-9))

    def _points(self, spacing: float) -> dict[Hashable, range]:
        """Each family's places on the lattice with this spacing."""
        return {
            age: range(first := math.floor(age / spacing + 1e-9), first + round(horizon / spacing) + 1)
            for age, horizon in self.horizons.items()
            if isinstance(age, float)
        }

    def _size(self, spacing: float) -> int:
        size, end = 0, -math.inf
        for points in sorted(self._points(spacing).values(), key=lambda points: points.start):
            size, end = size + int(max(points.stop - max(points.start, end), 0)), max(end, points.stop)
        return size

    def _fidelities(self, points: Sequence[int]) -> Floats:
        exponent = np.minimum(-np.array(points) * self._spacing / self._steps_to_decay, 50)
        return 0.25 + (self.problem.f0 - 0.25) * np.exp(exponent)

    def relaxed_levels(self, count: int) -> Discretisation:
        count, widest = max(count, len(self.horizons) + 2), math.ceil(max(self.horizons.values())) + 1
        steps = widest - largest(0, widest - 1, lambda less: self._size(widest - less) < count)
        self._spacing = steps if steps > 1 else 1 / largest(1, count, lambda parts: self._size(1 / parts) < count)
        fidelities = np.concatenate([self._fidelities(points) for points in self._points(self._spacing).values()])
        return FidelityLevels.of(self.problem, fidelities[fidelities < self._top], Rounding.UP, Blocks(steps))

    def restricted_levels(self, relaxed: Discretisation) -> Discretisation | None:
        fidelities = relaxed.array[relaxed.array < self._top]
        below = self._fidelities([points.stop for points in self._points(self._spacing).values()])
        return FidelityLevels.of(
            self.problem, [0.25, *fidelities, *below[below < self._top]], Rounding.DOWN, relaxed.blocks
        )

    def learn(self, optimum: Optimum, count: int) -> None:
        levels = model_of(optimum).levels
        assert isinstance(levels, FidelityLevels)
        points = self._points(self._spacing)
        families = {age: levels.bracket(self._fidelities(each))[1].tolist() for age, each in points.items()}
        self._move_horizons(optimum, {age: list(dict.fromkeys(each)) for age, each in families.items()}, self._spacing)
        room = min(count // 8 + 1, count * 2 // 3 - len(self.horizons))
        for fidelity in self._selector.most_rounded(optimum):
            place = math.floor(self._age_of(fidelity) / self._spacing)
            if room > 0 and not any(place in each for each in points.values()):
                self.horizons[self._age_of(fidelity)], room = 0.0, room - 1
                points[place] = range(place, place + 1)


class _BellAges(AgedSelector):
    """The selector for other pairs. A family is a recipe, or a wildcard for the pairs that no known recipe makes."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._recipes = with_parts([*Recipe.raw(problem), *cheap_recipes(problem).recipes[:1]])
        self._depth = max(recipe.raw_pairs for recipe in self._recipes)
        stored = [recipe for recipe in self._recipes if recipe.span < problem.nodes - 1 or not self._is_final(recipe)]
        self.horizons = dict.fromkeys(stored, 2 * self._usual_wait)
        self._ageless = len(self._recipes) + len(route_of(problem).sections) + 1
        """The number of levels if none aged."""

    def _is_final(self, recipe: Recipe) -> bool:
        return bool(recipe.parts and margin(self.problem, np.array(recipe.weights)) >= 0)

    def relaxed_levels(self, count: int) -> Discretisation:
        problem, spare = self.problem, max(count - self._ageless, 2)
        horizons = {key: min(horizon, problem.max_age or horizon) for key, horizon in self.horizons.items()}
        steps = max(math.ceil(sum(horizons.values()) / spare), 1)
        blocks = Blocks(steps)
        if problem.max_age is not None and problem.max_age < _NEVER_REACHED * max(horizons.values(), default=0):
            steps = math.ceil(problem.max_age / max(round(problem.max_age / steps), 1)) or 1
            blocks = Blocks.within(problem.max_age, steps, Rounding.UP)
        ages = {key: round(horizon / steps) * decays(problem) for key, horizon in horizons.items()}
        levels = AgedSets(problem, self._recipes, self._depth, ages, blocks)
        self._ageless = len(set(levels.family))
        return levels

    def learn(self, optimum: Optimum, count: int) -> None:
        levels, families = model_of(optimum).levels, dict[Hashable, list[int]]()
        assert isinstance(levels, AgedSets) and levels.blocks and levels.family[RAW].raw_pairs == 1
        for level, key in enumerate(levels.family):
            if not levels.is_open(level):
                families.setdefault(key, []).append(level)
        if decays(self.problem):
            self._move_horizons(optimum, dict(families), levels.blocks.steps)
        new, depth = dict[Recipe, float](), math.inf
        for operation in operation_flows(optimum):
            inputs, swap, circuit, flow = operation
            row, (first, second) = np.array([inputs[:2]]), (levels.family[level] for level in inputs[:2])
            made = levels.joined(self.problem, row) if swap else levels.distilled(self.problem, operation.couple, 0.0)
            output = int(made.places[0][0][0])
            if output == NOWHERE or not isinstance(levels.family[output], Wildcard):
                continue
            if isinstance(first, Recipe) and isinstance(second, Recipe):
                recipe = first.combined(self.problem, second, swap=swap, circuit=circuit)
                new[recipe] = new.get(recipe, 0.0) + flow
            if levels.is_open(output) and first.raw_pairs and second.raw_pairs:
                depth = min(depth, first.raw_pairs + second.raw_pairs)
        least = _RARE * optimum.total("delivered")
        wanted = [recipe for recipe in sorted(new, key=lambda recipe: -new[recipe]) if new[recipe] > least]
        if depth < math.inf:
            self._depth = int(depth)
        elif self._ageless < count * 2 // 3:
            self._recipes += [recipe for recipe in wanted if recipe not in self._recipes][: count // 16 + 1]

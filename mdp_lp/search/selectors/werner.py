"""The selectors for Werner pairs, whose levels are fidelities. docs/proofs.md has the arguments."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mdp_lp.arrays import Floats, sum_by
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.ceiling import ceiling
from mdp_lp.physics.discretisation import NOWHERE, SAME, Blocks
from mdp_lp.physics.distillation import age, coherence_time, distil
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.key import threshold
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.werner_recipes import doubling, werner_recipes
from mdp_lp.problem.problem import Problem, target, without_decay
from mdp_lp.search.constants import (
    APART,
    GROWTH,
    HORIZON_GROWTH,
    KEY_AIMS,
    KEY_HORIZON,
    LEVELS_PER_NEW_FAMILY,
    RECIPES,
    SLIGHT,
)
from mdp_lp.search.flows import distilled_fidelities, level_totals, model_of, used_levels
from mdp_lp.search.model_series import largest
from mdp_lp.search.selectors.selector import AgedSelector, Selector

MIXED = 0.25
"""The fidelity of a pair that has decayed in full."""


class Fidelities(Selector):
    """A selector whose candidates are fidelities. It starts from those of the cheapest recipes."""

    rounding: ClassVar[Rounding]

    @cached_property
    def starts(self) -> list[list[float]]:
        problem = self.problem
        if objective_for(problem).has_target:
            shortest = doubling(problem)
            return werner_recipes(problem, RECIPES) + ([shortest] if len(shortest) < problem.m else [])
        low, high = threshold(problem.objective), min(ceiling(problem, problem.m), KEY_HORIZON)
        found = []
        for aim in (low + share * (high - low) for share in KEY_AIMS):
            if aim > problem.f0:
                found += werner_recipes(replace(problem, objective="time", ft=aim), 2, complete=True)
        return found + ([[problem.f0]] if problem.f0 > low else [])

    def levels(self, candidates: Sequence[float]) -> FidelityLevels:
        return FidelityLevels.of(self.problem, candidates, self.rounding)

    def used(self, optimum: Optimum) -> list[float]:
        fidelities = model_of(optimum).levels.array[used_levels(optimum)]
        return fidelities[fidelities < max(min(target(self.problem), 1), self.problem.f0 + SAME)].tolist()


class RoundedDown(Fidelities):
    """The selector for a policy. It wants the fidelities that the last policy makes, or for key, those of doubling."""

    rounding = Rounding.DOWN

    def wanted(self, optimum: Optimum) -> list[float]:
        if objective_for(self.problem).has_target:
            return distilled_fidelities(optimum)[0].tolist()
        own = np.array(self.used(optimum) or [self.problem.f0])
        return distil(self.problem, own, own)[1].tolist()

    def nearby(self, candidates: Sequence[float]) -> list[float]:
        own = np.array(candidates or [self.problem.f0])
        outputs = np.unique(distil(self.problem, own[:, None], own)[1])
        return outputs[outputs < target(self.problem)].tolist()


class RoundedUp(Fidelities):
    """The selector for a bound. It wants the outputs that the last policy gains most from rounding."""

    rounding = Rounding.UP

    def wanted(self, optimum: Optimum) -> list[float]:
        levels, (fidelity, flow) = _levels_of(optimum), distilled_fidelities(optimum)
        above = levels.bracket(fidelity)[1]
        lift = levels.array[above] - fidelity
        # A lift matters more to a pair that is worth more, which is what it saves when held alone.
        time_saved = optimum.values[0] - optimum.values[1 + above]
        weight, score = flow * np.maximum(time_saved, 1e-9 * np.abs(optimum.values).max()), np.zeros(len(fidelity))
        for level in np.unique(above):
            # A new level also catches the outputs just below it, so the others in its interval would add little.
            inside = above == level
            caught = lift[inside] * np.cumsum(weight[inside])
            score[inside] = np.where(caught == caught.max(), caught, SLIGHT * caught)
        order = np.argsort(-score, kind="stable")
        return fidelity[order[lift[order] > SAME]].tolist()


class Mixtures(RoundedUp):
    """The selector for a bound on key, which splits an output between two levels and so errs only to second order."""

    rounding = Rounding.MIXTURE


class SplitFidelities(Fidelities):
    """The selector for an estimate under decay. It wants a level in each interval, where that removes most variance."""

    rounding = Rounding.SPLIT

    @cached_property
    def starts(self) -> list[list[float]]:
        """The levels of one recipe, and two for raw pairs to decay towards."""
        problem = self.problem
        if objective_for(problem).has_target:
            return [[MIXED, max(2 * problem.f0 - problem.ft, 0.5), *doubling(problem)]]
        return [[MIXED, max(problem.f0 - 0.05, 0.3), *_cheapest_recipe(problem)]]

    def wanted(self, optimum: Optimum) -> list[float]:
        problem, levels = self.problem, _levels_of(optimum)
        (made, made_flow), (aged, aged_flow) = distilled_fidelities(optimum), self._aged_fidelities(optimum)
        fidelity, which = np.unique(np.append(made, aged), return_inverse=True)
        flow, (below, above) = sum_by(which, np.append(made_flow, aged_flow)), levels.bracket(fidelity)
        gains, points = [], []
        for level in np.unique(above[above != below]).tolist():
            inside = (above == level) & (above != below)
            low, high, split = levels.array[below[inside][0]], levels.array[level], fidelity[inside, None]
            # A whole number of steps below a level keeps the ageing between them exact, once the spacing is one step.
            steps = _steps_to_decay(problem, high, (low + high) / 2)
            # In a wide interval, a level one step below the last would only move the variance along by one step.
            exact = split.ravel() if steps < 2 else np.intersect1d(split, made)
            options = np.append(age(problem, high, round(steps) * problem.t_gen), exact)
            options = options[(options > low + APART) & (options < high - APART)]
            if len(options):
                removed = np.where(split < options, (split - low) * (high - options), (high - split) * (options - low))
                saved = flow[inside] @ removed
                gains.append(saved.max())
                points.append(options[saved.argmax()])
        return np.array(points)[np.argsort(gains)[::-1]].tolist()

    def _aged_fidelities(self, optimum: Optimum) -> tuple[Floats, Floats]:
        """The unrounded fidelity of each pair that waits through a step of the policy, and how often that happens."""
        model: Any = model_of(optimum)
        duration = optimum.policy.markov_chain.table.quantities["elapsed"]
        taken = (optimum.occupancy > 0) & (duration > 0)
        idle = model.states.pairs[optimum.policy.actions.idle[taken]]
        row, place = np.nonzero(idle != NOWHERE)
        return age(self.problem, model.levels.array[idle[row, place]], duration[taken][row]), optimum.occupancy[taken][
            row
        ]


class AgedFidelities(AgedSelector):
    """The selector for a bound under decay, whose levels are a raw pair's fidelity at whole numbers of blocks of age.

    A candidate is a family, known by the age of its first pair. That is negative if it is better than a raw one.
    A family's last level does not age, so each solve moves the horizons to where the policy's pairs hardly ever get.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.horizons: dict[float, float] = {}
        """Each family's horizon, in steps."""
        self._too_short: dict[float, float] = {}
        """For each family, the longest horizon that was found to be too short. It never shrinks back to that."""
        self._top, self._spacing = min(target(problem), 1.0), 1.0
        for fidelity in [problem.f0, *_cheapest_recipe(problem)]:
            self.horizons[_steps_to_decay(problem, problem.f0, fidelity)] = 2 * self.usual_wait

    def _points(self, spacing: float) -> dict[Any, range]:
        """Each family's places on the lattice with this spacing."""
        return {
            age: range(first := math.floor(age / spacing + 1e-9), first + round(horizon / spacing) + 1)
            for age, horizon in self.horizons.items()
        }

    def _size(self, spacing: float) -> int:
        size, end = 0, -math.inf
        for points in sorted(self._points(spacing).values(), key=lambda points: points.start):
            size, end = size + int(max(points.stop - max(points.start, end), 0)), max(end, points.stop)
        return size

    def _fidelities(self, points: Sequence[int]) -> Floats:
        lifetime = coherence_time(self.problem) / self.problem.t_gen
        return MIXED + (self.problem.f0 - MIXED) * np.exp(np.minimum(-np.array(points) * self._spacing / lifetime, 50))

    def levels(self, candidates: Sequence[float]) -> FidelityLevels:
        self.horizons |= {family: 0.0 for family in candidates if family not in self.horizons}
        count, widest = max(self.count, len(self.horizons) + 2), math.ceil(max(self.horizons.values())) + 1
        steps = widest - largest(0, widest - 1, lambda less: self._size(widest - less) < count)
        self._spacing = steps if steps > 1 else 1 / largest(1, count, lambda parts: self._size(1 / parts) < count)
        fidelities = np.concatenate([self._fidelities(points) for points in self._points(self._spacing).values()])
        return FidelityLevels.of(self.problem, fidelities[fidelities < self._top], Rounding.UP, Blocks(steps))

    def rounded_down(self, relaxed: Optimum) -> FidelityLevels:
        """Levels like a relaxation's on which a policy's figure is proven, with one more below each family."""
        levels = model_of(relaxed).levels
        below = self._fidelities([points.stop for points in self._points(self._spacing).values()])
        fidelities = np.concatenate([[MIXED], levels.array, below])
        return FidelityLevels.of(self.problem, fidelities[fidelities < self._top], Rounding.DOWN, levels.blocks)

    def wanted(self, optimum: Optimum) -> list[float]:
        problem, points, found = self.problem, self._points(self._spacing), []
        families = {
            age: _levels_of(optimum).bracket(self._fidelities(each))[1].tolist() for age, each in points.items()
        }
        self._move_horizons(optimum, {age: list(dict.fromkeys(each)) for age, each in families.items()}, self._spacing)
        taken = {place for each in points.values() for place in each}
        for fidelity in RoundedUp(problem).wanted(optimum):
            family = _steps_to_decay(problem, problem.f0, fidelity)
            if (place := math.floor(family / self._spacing)) not in taken:
                taken.add(place)
                found.append(family)
        return found[: min(1 + self.count // LEVELS_PER_NEW_FAMILY, self.room_for_families(len(self.horizons)))]

    def _move_horizons(self, optimum: Optimum, families: Mapping[float, Sequence[int]], spacing: float) -> None:
        """`families` gives each one's levels, the youngest first, which are `spacing` steps apart.

        A level that is added to a family lengthens all blocks a little. The two effects balance when the time that
        pairs spend past a horizon is half the mean time that they spend at a level.
        """
        held = level_totals(optimum, optimum.policy.markov_chain.table.quantities["elapsed"])
        enough = held.sum() / len(held) / 2
        for key, levels in families.items():
            beyond, horizon = np.cumsum(held[list(levels)][::-1])[::-1], self.horizons.get(key, 0.0)
            if beyond[-1] > enough:
                self._too_short[key] = horizon
                self.horizons[key] = max(HORIZON_GROWTH * horizon, horizon + min(spacing, self.usual_wait))
            else:
                needed = float(np.count_nonzero(beyond > enough)) * spacing
                least = max(needed, horizon / GROWTH, math.sqrt(HORIZON_GROWTH) * self._too_short.get(key, 0.0))
                self.horizons[key] = min(least, horizon)


def _levels_of(optimum: Optimum) -> FidelityLevels:
    levels = model_of(optimum).levels
    assert isinstance(levels, FidelityLevels)
    return levels


def _cheapest_recipe(problem: Problem) -> list[float]:
    """The fidelities of the most promising recipe in perfect memories, if there is one."""
    return next(iter(RoundedDown(without_decay(problem)).starts), [])


def _steps_to_decay(problem: Problem, start: float, end: float) -> float:
    """The steps in which one fidelity decays to another."""
    return coherence_time(problem) / problem.t_gen * math.log((start - MIXED) / max(end - MIXED, 1e-9))

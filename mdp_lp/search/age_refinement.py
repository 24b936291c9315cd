"""Adaptive refinement of the levels for decaying memories: a first set for each pair model, and where to add more.

A step's decay is usually smaller than the spacing of levels, so rounding one way is useless. A pair is split between
two levels instead. That keeps its mean and adds a variance, which is the error; each round puts new levels where the
occupancy meets the most of it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from mdp_lp.arrays import Floats, sum_by
from mdp_lp.link.model import LinkMdp
from mdp_lp.link.states import NO_PAIR
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics import bell
from mdp_lp.physics.age_grid import CURVATURE, AgeGrid, AgeingPair
from mdp_lp.physics.aged_sets import AgedSets
from mdp_lp.physics.circuits import couple_words
from mdp_lp.physics.discretisation import NOWHERE, Blocks, Discretisation
from mdp_lp.physics.distillation import age, coherence_time
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.recipe_levels import RecipeLevels
from mdp_lp.physics.recipes import Recipe, cheap_recipes
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import route_of
from mdp_lp.physics.werner_recipes import doubling
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem, decays, without_decay
from mdp_lp.search.flows import distilled_fidelities, model_of, operation_flows
from mdp_lp.search.level_selectors import WernerSelector
from mdp_lp.search.task import MOST_COUNTED_AGE

_APART = 1e-10
"""A new level must be this far from the others."""
_OFTEN, _FAR = 0.03, 0.03
"""A relaxation's pair gets a curve if it is used so often for each delivery, and is so far off for its infidelity."""
_FIRST_LOSS = 0.25
"""A new decay curve has a second level where it has lost this share of a raw pair's infidelity."""


class Refiner(Protocol):
    """The choice of levels for decaying memories, refined in turns. A candidate is a level that might be added."""

    def first(self) -> list[Discretisation]:
        """The sets of levels to start from, the smallest first; the next is tried if nothing delivers on one."""

    def wanted(self, optimum: Optimum) -> Sequence[Any]:
        """The candidates to add, those first that remove the most error."""

    def lacking(self, levels: Any, relaxed: Optimum) -> Sequence[Any]:
        """Candidates for the pairs that a relaxation's policy makes, and that lie far from all these levels."""

    def extended(self, levels: Any, candidates: Sequence[Any]) -> Discretisation:
        """The levels with these candidates added."""


def refiner_for(problem: Problem) -> Refiner:
    """The refiner for a problem's pair model."""
    return _WernerRefiner(problem) if pair_model(problem).ordered else _BellRefiner(problem)


@dataclass(frozen=True)
class _WernerRefiner:
    """The refiner for Werner pairs, whose candidates are fidelities."""

    problem: Problem

    def first(self) -> list[Discretisation]:
        problem = self.problem
        if not objective_for(problem).has_target:
            made = [fidelity for recipe in WernerSelector(without_decay(problem)).recipes[:1] for fidelity in recipe]
            return [FidelityLevels.of(problem, [0.25, max(problem.f0 - 0.05, 0.3), *made], Rounding.SPLIT)]
        return [
            FidelityLevels.of(
                problem, [0.25, max(2 * problem.f0 - problem.ft, 0.5), *doubling(problem)], Rounding.SPLIT
            )
        ]

    def lacking(self, levels: FidelityLevels, relaxed: Optimum) -> list[float]:
        """None, since every fidelity lies between two levels."""
        return []

    def extended(self, levels: FidelityLevels, candidates: Sequence[float]) -> Discretisation:
        return FidelityLevels.of(self.problem, [*levels.fidelities, *candidates], Rounding.SPLIT)

    def wanted(self, optimum: Optimum) -> list[float]:
        """One new fidelity for each interval in which pairs are split, those first that remove the most variance."""
        problem, mdp = self.problem, optimum.process
        assert isinstance(mdp, LinkMdp) and isinstance(mdp.levels, FidelityLevels)
        levels, duration = mdp.levels, optimum.policy.markov_chain.table.quantities["elapsed"]
        taken = (optimum.occupancy > 0) & (duration > 0)
        idle = mdp.states.pairs[optimum.policy.actions.idle[taken]]
        aged, aged_flow = (
            age(problem, levels.array[idle], duration[taken, None]),
            np.broadcast_to(optimum.occupancy[taken, None], idle.shape),
        )
        made, made_flow = distilled_fidelities(optimum)
        fidelity, which = np.unique(np.append(made, aged[idle != NO_PAIR]), return_inverse=True)
        flow = sum_by(which, np.append(made_flow, aged_flow[idle != NO_PAIR]))
        below, above = levels.bracket(fidelity)
        gains, points = [], []
        for level in np.unique(above[above != below]).tolist():
            inside = (above == level) & (above != below)
            low, high, split = levels.array[below[inside][0]], levels.array[level], fidelity[inside, None]
            # A whole number of steps below a level keeps the ageing between them exact, once the spacing is one step.
            steps = math.log((high - 0.25) / ((low + high) / 2 - 0.25)) * coherence_time(problem) / problem.t_gen
            # In a wide interval, a level one step below the last would only move the variance along by one step.
            exact = split.ravel() if steps < 2 else np.intersect1d(split, made)
            options = np.append(age(problem, high, round(steps) * problem.t_gen), exact)
            options = options[(options > low + _APART) & (options < high - _APART)]
            if len(options):
                removed = np.where(split < options, (split - low) * (high - options), (high - split) * (options - low))
                saved = flow[inside] @ removed
                gains.append(saved.max())
                points.append(options[saved.argmax()])
        return np.array(points)[np.argsort(gains)[::-1]].tolist()


@dataclass(frozen=True)
class _BellRefiner:
    """The refiner for Bell-diagonal pairs. A candidate is a new decay curve, or (a curve's index, a new age on it)."""

    problem: Problem

    def first(self) -> list[Discretisation]:
        problem = self.problem
        recipes = cheap_recipes(problem).recipes
        if objective_for(problem).has_target:  # decay may leave the cheapest recipes short
            aims = (replace(problem, ft=problem.ft + share * (1 - problem.ft)) for share in (0.1, 0.3))
            recipes = recipes[:1] + [recipe for aim in aims for recipe in cheap_recipes(aim).recipes[:1]]
        level_sets = dict.fromkeys(RecipeLevels.of(problem, recipes[:count]) for count in (1, 2, 3))
        return [
            AgeGrid(
                self.problem,
                tuple(
                    self._decay_curve(np.array(recipe.weights), recipe.section, origin)
                    for recipe, origin in zip(recipe_levels.recipes, recipe_levels.origins(), strict=True)
                ),
                blocks=Blocks(1) if (self.problem.max_age or 0) > MOST_COUNTED_AGE else None,
            )
            for recipe_levels in level_sets
        ]

    def _decay_curve(self, weights: Floats, section: int, origin: str) -> AgeingPair:
        """A new decay curve for this pair, with levels at age 0 and at one later age."""
        problem, fastest = self.problem, max(route_of(self.problem).decay_rates(section))
        if not fastest:
            return AgeingPair(section, tuple(weights.tolist()), (0.0,), origin)
        loss = float(bell.decay(problem, weights, problem.t_gen, section)[0])
        steps = _FIRST_LOSS * max(1 - min(values(problem.f0)), 0.01) / max(loss, 1e-300)
        later = self._whole_steps(min(steps * problem.t_gen, 2 / fastest))
        return AgeingPair(section, tuple(weights.tolist()), (0.0, later), origin)

    def _whole_steps(self, time: float) -> float:
        """A time rounded to a whole number of generation steps, and at least one."""
        return max(round(time / self.problem.t_gen), 1) * self.problem.t_gen

    def lacking(self, levels: AgeGrid, relaxed: Optimum) -> list[AgeingPair]:
        """A pair that is far from every curve is taken for a worse one, so no policy on these levels would make it."""
        sets, made = model_of(relaxed).levels, dict[Recipe, float]()
        assert isinstance(sets, AgedSets)
        for inputs, _, _, flow in operation_flows(relaxed):
            for recipe in (sets.family[level] for level in inputs):
                if isinstance(recipe, Recipe):
                    made[recipe] = made.get(recipe, 0.0) + flow
        for recipe in sorted(made, key=lambda each: -made[each]):
            off = levels.nearest_stretch(np.array([recipe.weights]), np.array([recipe.section]))[2][0]
            if made[recipe] > _OFTEN * relaxed.total("delivered") and off > _FAR * (1 - recipe.weights[0]):
                origin = f"{recipe.raw_pairs} raw pairs {'swapped' if recipe.swapped else 'distilled'}"
                return [self._decay_curve(np.array(recipe.weights), recipe.section, origin)]
        return []

    def extended(self, levels: AgeGrid, candidates: Sequence[Any]) -> Discretisation:
        families = list(levels.families)
        for candidate in candidates:
            if isinstance(candidate, AgeingPair):
                families.append(candidate)
            else:
                families[candidate[0]] = replace(
                    families[candidate[0]], ages=tuple(sorted({*families[candidate[0]].ages, candidate[1]}))
                )
        return replace(levels, families=tuple(families))

    def wanted(self, optimum: Optimum) -> list[Any]:
        levels, problem = model_of(optimum).levels, self.problem
        assert isinstance(levels, AgeGrid)
        length = np.linalg.norm(levels.pairs[levels.older] - levels.pairs, axis=1)
        variance, strays = (
            self._ageing_variance(optimum, levels) * length**2,
            dict[int, list[tuple[float, Floats, int, str]]](),
        )
        for operation in operation_flows(optimum):
            (inputs, swap, circuit, flow), row = operation, np.array([operation.inputs])
            section = int(levels.section_of(row)[0] if swap else levels.sections[inputs[0]])
            duration = route_of(problem).distil_time(section)
            made = levels.joined(problem, row) if swap else levels.distilled(problem, operation.couple, duration)
            if not levels.delivers(problem, made, section)[0]:
                level, share, off = (each[0] for each in levels.nearest_stretch(made.pairs, np.array([section])))
                variance[level] += flow * share * (1 - share) * length[level] ** 2
                names = [levels.names[k].partition(" ")[2] or "mixed" for k in inputs]
                couple = couple_words(names[0], names[1], circuit)
                origin = f"swap {' with '.join(names)}" if swap else f"distil {couple}"
                strays.setdefault(int(level), []).append((flow * off, made.pairs[0], section, origin))
        scored: list[tuple[float, Any]] = []
        for group in strays.values():  # one new decay curve takes in most of its neighbours
            error, weights, section, origin = max(group, key=lambda stray: stray[0])
            if error > _APART * optimum.total("delivered"):
                scored.append((sum(stray[0] for stray in group) / 2, self._decay_curve(weights, section, origin)))
        for level in np.flatnonzero(variance[: len(levels.family) * decays(problem)] > 0).tolist():
            young, old = levels.ages[level], levels.ages[levels.older[level]]
            between = self._whole_steps((young + old) / 2 if np.isfinite(old) else 2 * young)
            if young < between < old:
                scored.append((CURVATURE * variance[level] / 2, (int(levels.family[level]), between)))
        return [candidate for _, candidate in sorted(scored, key=lambda each: -each[0])]

    def _ageing_variance(self, optimum: Optimum, levels: AgeGrid) -> Floats:
        """The variance that ageing adds on each stretch between two levels, if the stretch had length 1.

        It is how often a pair is split there as it ages, times the variance of one split.
        """
        duration = optimum.policy.markov_chain.table.quantities["elapsed"]
        taken = (optimum.occupancy > 0) & (duration > 0)
        lengths, lasts = np.unique(duration[taken], return_inverse=True)
        (to, kept), (_, moved) = levels.aged_by(self.problem, lengths)
        held = model_of(optimum).stored(optimum.policy.actions[taken])
        row, position = np.nonzero(held != NOWHERE)
        at = lasts[row], held[row, position]
        return sum_by(to[at], optimum.occupancy[taken][row] * kept[at] * moved[at], len(levels))

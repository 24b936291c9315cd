"""The discretisation for Bell-diagonal pairs that decay: a few pairs, each at a few ages.

Storage moves a pair along its own decay curve, whose levels are its ages. Any other pair goes to the nearest stretch,
the straight line between two successive levels of a curve, and is split between its ends. That gives an estimate, whose
errors are the distance to the stretch and its length.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics import bell
from mdp_lp.physics.circuits import offered_circuits
from mdp_lp.physics.discretisation import NOWHERE, Blocks, Discretisation, Placement, SwapWays, WideOperation
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.pairs import EQUAL, BellDiagonal
from mdp_lp.physics.recipe_levels import letters
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import route_of
from mdp_lp.physics.swaps import aligning, ways_to_swap
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.problem import Problem, target
from mdp_lp.watch import spend


@dataclass(frozen=True)
class AgeingPair:
    """A pair, how it is made, and the ages at which it is a level, from 0 up."""

    section: int
    weights: tuple[float, ...]
    ages: tuple[float, ...]
    origin: str
    like: int | None = None
    """The curve whose place this one's pairs can take in a wide operation, if that is another."""


@dataclass(frozen=True)
class AgeGrid(Discretisation):
    """A set of levels that lie along the decay curves of a few pairs.

    `families` holds an `AgeingPair` for each curve, the raw pairs' first. After all their levels comes a fully mixed
    level for each section.
    """

    problem: Problem
    families: tuple[AgeingPair, ...]
    rounding: Rounding = Rounding.SPLIT
    blocks: Blocks | None = None
    wide: tuple[WideOperation, ...] = ()

    @cached_property
    def kinds(self) -> Ints:
        like = np.array([at if each.like is None else each.like for at, each in enumerate(self.families)])
        return np.append(like[self.family], np.full(len(self._mixed), NOWHERE))

    @cached_property
    def family(self) -> Ints:
        """The index in `families` of each level's decay curve. The mixed levels have none."""
        return np.repeat(np.arange(len(self.families)), [len(family.ages) for family in self.families])

    @cached_property
    def ages(self) -> Floats:
        """The age of each level."""
        return np.concatenate([*(family.ages for family in self.families), np.full(len(self._mixed), np.inf)])

    @property
    def _mixed(self) -> list[int]:
        """The section of each mixed level."""
        return route_of(self.problem).sections

    @cached_property
    def pairs(self) -> Floats:
        aged = [
            each.weights - bell.decay_alone(self.problem, np.array(each.weights), np.array(each.ages), each.section)
            for each in self.families
        ]
        return np.vstack([*aged, np.tile(bell.MIXED, (len(self._mixed), 1))])

    @cached_property
    def sections(self) -> Ints:
        return np.append(np.array([family.section for family in self.families])[self.family], self._mixed)

    @cached_property
    def family_names(self) -> list[str]:
        """The name of each decay curve: "raw", or its letters."""
        raw = len(route_of(self.problem).raw_sections)
        return [letters(max(family + 1 - raw, 0)) or "raw" for family in range(len(self.families))]

    @cached_property
    def older(self) -> Ints:
        """The next older level on each level's decay curve; after the last, the mixed one."""
        count = len(self.family)
        last = np.append(np.diff(self.family) > 0, np.ones(len(self) - count + 1, dtype=bool))
        mixed = np.argmax(self.sections[:, None] == self._mixed, axis=1)
        return np.where(last, count + mixed, np.arange(1, len(self) + 1))

    @cached_property
    def names(self) -> list[str]:
        own = [
            f"{fidelity_text(fidelity)} {self.family_names[family]}" + (f"@{age:.4g}" if age else "")
            for fidelity, family, age in zip(self.array, self.family.tolist(), self.ages, strict=False)
        ]
        return own + ["mixed"] * len(self._mixed)

    def origins(self) -> list[str]:
        own = [
            f"{self.family_names[family]}, stored for {age:.6g} l/c" if age else self.families[family].origin
            for family, age in zip(self.family.tolist(), self.ages, strict=False)
        ]
        return own + ["any pair, long stored"] * len(self._mixed)

    def nearest_stretch(self, pairs: Floats, sections: Ints) -> tuple[Ints, Floats, Floats]:
        """Project each pair onto the nearest line between two successive levels of a decay curve.

        Returns the younger level of that stretch, the fraction of the way along it, and the pair's distance from it.
        """
        spend(_STRETCH_WORK * (len(pairs) + _STRETCH_OVERHEAD) * len(self))
        start, along = self.pairs, self.pairs[self.older] - self.pairs
        offset = pairs[:, None, :] - start
        share = np.clip((offset * along).sum(axis=2) / np.maximum((along**2).sum(axis=1), 1e-300), 0, 1)
        off = np.linalg.norm(offset - share[:, :, None] * along, axis=2)
        blur = share * (1 - share) * (along**2).sum(axis=1)
        level = np.argmin(np.where(sections[:, None] == self.sections, off + CURVATURE * blur, np.inf), axis=1)
        rows = np.arange(len(pairs))
        return level, share[rows, level], off[rows, level]

    def place(self, pairs: Floats, sections: Ints) -> Placement:
        parts = [
            self.nearest_stretch(pairs[at : at + _BATCH], sections[at : at + _BATCH])
            for at in range(0, len(pairs) + 1, _BATCH)
        ]
        level, share, _ = (np.concatenate(column) for column in zip(*parts, strict=True))
        share = np.where(share < _ON_LEVEL, 0.0, np.where(share > 1 - _ON_LEVEL, 1.0, share))
        return [(level, 1 - share), (self.older[level], share)]

    def _outcomes(self, problem: Problem, rows: Ints) -> tuple[Floats, Ints, Floats]:
        """Circuits are told apart by the curve that they lead to, and few are offered.

        An output far from every curve is taken for another pair, and a model with many such would choose the one that
        flatters it most. So besides a delivery, a couple gets the circuits that make some curve's first pair of new
        inputs, and the one that makes the highest fidelity.
        """
        first, second, circuit = rows.T.astype(np.int64)
        count, sections = len(offered_circuits(problem)), self.sections[first]
        success, made = BellDiagonal(problem).distil(self.pairs[first], self.pairs[second], sections, circuit)
        longest = np.maximum(route_of(problem).distil_time(sections), problem.t_gen)
        fidelity = bell.age(problem, made, longest, sections)[:, 0]
        family = np.append(self.family, np.full(len(self._mixed), -1))
        outcome = self._curve_made[family[first], family[second], np.arange(len(rows)) % count]
        purest = np.arange(0, len(rows), count) + np.round(fidelity, 12).reshape(-1, count).argmax(axis=1)
        outcome = np.where((fidelity >= target(problem)) & (sections == problem.nodes - 1), len(self), outcome)
        outcome[purest] = np.where(outcome[purest] == NOWHERE, len(self.families), outcome[purest])
        return success, outcome, fidelity

    @cached_property
    def _curve_made(self) -> Ints:
        """The curve whose first pair a circuit makes of two curves' first pairs, as [curve, curve, circuit].

        It is NOWHERE if there is none, and in the last row and column, which are for the mixed levels.
        """
        weights = np.array([family.weights for family in self.families])
        sections = np.array([family.section for family in self.families])
        circuits, own = offered_circuits(self.problem), sections[:, None, None]
        made = BellDiagonal(self.problem).distil(weights[:, None, None], weights[None, :, None], own, circuits)[1]
        off = np.linalg.norm(made[..., None, :] - weights, axis=-1) + (own[..., None] != sections)
        nearest = (off <= off.min(axis=2, keepdims=True)) & (off < _NEAR_CURVE * (1 - weights[:, 0]))
        curve = np.where(nearest.any(axis=3), np.where(nearest, off, np.inf).argmin(axis=3), NOWHERE)
        return np.pad(curve, ((0, 1), (0, 1), (0, 0)), constant_values=NOWHERE)

    def _ways_to_swap(self, problem: Problem, runs: Ints) -> list[SwapWays]:
        """As with circuits, few are offered: the purest if it delivers, or else those that make a curve's first pair.

        If none does, it is the purest again.
        """
        nodes, aligned = self._nodes_of(runs), aligning(self.pairs[runs])
        spend(_RUN_WORK * runs.size)
        fidelity = np.zeros((2, len(runs)))
        for own, circuits in zip(fidelity, (0 * aligned, aligned), strict=True):
            made = self.pairs[runs[:, 0]]
            for at in range(runs.shape[1] - 1):
                made = bell.swap(problem, made, self.pairs[runs[:, at + 1]], nodes[:, at], circuits[:, at])
            own[:] = made[:, 0]
        purest = (aligned * (fidelity[1] > fidelity[0] + EQUAL)[:, None]).tolist()
        delivers = (fidelity.max(axis=0) >= target(problem)) & (self.section_of(runs) == problem.nodes - 1)
        youngest = np.append(np.searchsorted(self.family, self.family), np.arange(len(self.family), len(self)))
        new, which = np.unique(youngest[runs], axis=0, return_inverse=True)
        to_curves = self._ways_to_curves(problem, new)
        columns = zip(purest, delivers.tolist(), which.ravel().tolist(), strict=True)
        return [to_curves[at] if to_curves[at] and not is_final else [way] for way, is_final, at in columns]

    def _ways_to_curves(self, problem: Problem, runs: Ints) -> list[SwapWays]:
        """For each run, the way that comes nearest to each curve's first pair, if it comes near."""
        weights = np.array([family.weights for family in self.families])
        sections = np.array([family.section for family in self.families])
        run, circuits, made = ways_to_swap(problem, self.pairs[runs], self._nodes_of(runs))
        off = np.linalg.norm(made[:, None] - weights, axis=-1) + (self.section_of(runs)[run, None] != sections)
        found = []
        for own in np.split(np.arange(len(run)), np.flatnonzero(np.diff(run)) + 1):
            is_near = off[own].min(axis=0) < _NEAR_CURVE * (1 - weights[:, 0])
            found.append(circuits[np.unique(own[off[own].argmin(axis=0)[is_near]])].tolist())
        return found

    def aged_beside(self, problem: Problem, level: Ints, duration: Floats, harm: tuple[Floats, Floats]) -> Placement:
        """A curve is that of a pair that waits alone. Another pair goes as far along it as gives the same exposure."""
        memory, sections = memory_of(problem), self.sections[level]
        exposure = 3 * memory.exposure_rate(sections) * duration + 2 * harm[0] + harm[1]
        transverse, longitudinal = memory.usual_rates(sections)
        return self.each_aged(problem, level, exposure / np.maximum(2 * transverse + longitudinal, 1e-300))

    def aged(self, problem: Problem, duration: float) -> Placement:
        level, reached = np.arange(len(self)), self.ages + duration
        while (on := np.isfinite(reached) & (self.ages[self.older[level]] <= reached * (1 + _ON_LEVEL))).any():
            level = np.where(on, self.older[level], level)
        ages = np.where(np.isfinite(self.ages), self.ages, 0.0)
        beyond = np.maximum(duration - (ages[level] - ages), 0.0)
        moved = np.linalg.norm(bell.decay_alone(problem, self.pairs[level], beyond, self.sections), axis=1)
        length = np.linalg.norm(self.pairs[self.older[level]] - self.pairs[level], axis=1)
        share = np.minimum(np.divide(moved, length, out=np.zeros(len(self)), where=length > 0), 1.0)
        return [(level, 1 - share), (self.older[level], share)]


CURVATURE = 10.0
"""The weight of a split's variance against a distance: a pair's value bends over about a tenth of its weights."""
_STRETCH_WORK, _STRETCH_OVERHEAD = 1.5e-7, 5
"""The counted work of holding one pair against one stretch; and of setting that up, as a number of pairs."""
_RUN_WORK = 2e-6
"""The counted work of choosing the rotation of one pair of a run of swaps."""
_NEAR_CURVE = 0.02
"""An output counts as a curve's first pair if it is within this share of that pair's infidelity."""
_ON_LEVEL = 1e-12
_BATCH = 2000
"""The number of pairs that are placed at once, each against every level."""

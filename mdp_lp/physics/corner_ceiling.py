"""A proof that no circuits on two or three pairs reach a goal: a few corners that no operation can better.

docs/proofs.md has the argument.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics import bell, tails
from mdp_lp.physics.circuits import is_plain, own_circuits
from mdp_lp.physics.fronts import COUNTED_MEMORIES, Fronts, Keeping, Place
from mdp_lp.physics.route import ends_of, route_of, span_of
from mdp_lp.physics.tails import COST
from mdp_lp.physics.wide_recipes import best_margins
from mdp_lp.problem.problem import Problem
from mdp_lp.watch import spend, within_work

_ATTEMPTS = ((1, 0.02), (3, 0.01), (6, 0.003), (12, 0.001))
"""The most corners of a set, and the share by which the tails of a new one are cut. The later ones prove more."""
_SETTING_UP_WORK = 2e-3
_MOST_ROUNDS, _SHARPENING_WORK = 200, 0.5
"""A set is given up on after so many rounds; or after this much counted work, once there is a proof."""


def corner_ceiling(problem: Problem, work: float) -> float | None:
    """A fidelity that no pair between the ends passes, if it is proven that none meets the goal; otherwise None."""
    proven, spent = None, 0.0
    for count, widening in _ATTEMPTS if all(map(is_plain, own_circuits(problem))) else ():
        with within_work(work - spent if proven is None else min(work, _SHARPENING_WORK)) as meter:
            try:
                best = 1 - float(_ClosedSets(problem, count, widening).between_ends()[:, 0].min())
                proven = min(best, proven or 1.0)
            except OverflowError:
                pass
        spent += meter.spent
        if meter.refused:
            break
    return proven


class _ClosedSets:
    """The sets of corners, by section and number of free memories, of which some mixture beats any true pair."""

    def __init__(self, problem: Problem, count: int, widening: float) -> None:
        self._problem, self._route, self._count, self._widening = problem, route_of(problem), count, widening
        self._operations, self.made = Fronts(problem, Keeping.CORNERS), functools.cache(self._made)

    def between_ends(self) -> Floats:
        """Raises `OverflowError` if a set meets the goal, or does not close."""
        return self._with_all_memories(self._route.whole)

    def _with_all_memories(self, section: int) -> Floats:
        memories = min(self._route.memories(section)) if self._route.may_distil(section) else 1
        return self.made(section, math.inf if memories > COUNTED_MEMORIES else int(memories))

    def _made(self, section: int, free: float) -> Floats:
        """A circuit's second input is made with a memory fewer, and its third with two. That counts on one segment."""
        seeds = [tails.points_of(bell.raw(self._problem, ends_of(section)[0])[None], 1.0)] * (span_of(section) == 1)
        for parts in self._route.splits(section):
            seeds.append(self._outputs(section, parts, [self._with_all_memories(part) for part in parts]))
        is_counted = span_of(section) == 1 and math.isfinite(free)
        corners = self._coarse(np.vstack(seeds + ([self.made(section, free - 1)] if is_counted and free > 1 else [])))
        for _ in range(_MOST_ROUNDS):
            if section == self._route.whole and (best_margins(self._problem, corners) > -tails.SLACK).any():
                break
            made = [corners]
            for width in range(2, int(min(self._operations.widest, free)) + 1):
                inputs = [self.made(section, free - turn) if is_counted and turn else corners for turn in range(width)]
                made.append(self._outputs(section, [section] * width, inputs))
            points = np.vstack(made)
            new = np.setdiff1d(tails.best_corners(points), np.arange(len(corners)))
            if not len(new := new[tails.unbeaten_by(points[new], corners)]):
                return corners
            corners = self._coarse(np.vstack([corners, points[new] * (*[1 - self._widening] * COST, 1)]))
        raise OverflowError

    def _outputs(self, section: int, parts: list[int] | tuple[int, int], inputs: list[Floats]) -> Floats:
        """The corners of all that can be made of pairs over these sections. Costs play no part, so each is 1."""
        tensors, found = self._operations.operation(section, [Place(part, 1) for part in parts])[0], np.zeros((0, 4))
        spend(_SETTING_UP_WORK)
        for points, _, _ in tails.outputs_of(tensors, inputs, 0.0):
            points = points.reshape(-1, 4)
            points = points[points[:, COST] < tails.NEVER]
            points[:, COST] = 1.0
            found = np.vstack([found, points[tails.unbeaten_by(points, found)]])
            found = found[tails.best_corners(found)]
        return found

    def _coarse(self, points: Floats) -> Floats:
        """Few corners that beat these. The two that are most alike give way to one with the lesser of each tail."""
        corners = points[tails.best_corners(points)]
        while len(corners) > self._count:
            logs = np.log(np.maximum(corners, 1e-12))
            apart = np.abs(logs[:, None] - logs) @ (4, 2, 1, 0) + np.diag(np.full(len(logs), np.inf))
            couple = list(np.unravel_index(apart.argmin(), apart.shape))
            corners = np.vstack([np.delete(corners, couple, axis=0), corners[couple].min(axis=0)])
        return corners

"""The worker that bounds a long chain by a shorter one: a window of its segments, with all the others free and perfect.

docs/proofs.md has the argument.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mdp_lp.errors import NeverDelivers
from mdp_lp.network.worths import best_reward
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.discretisation import Blocks
from mdp_lp.physics.exposure_grid import ExposureGrid
from mdp_lp.physics.recipe_levels import exact_recipe_levels
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import Window, route_of
from mdp_lp.problem.problem import FEW_AGES, SMALLEST_P, Problem, may_distil
from mdp_lp.search.constants import BRIEF_WORK, FAST_GROWTH, FEW_SEGMENTS, TUNING_SHARE
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.loop import Worker
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Requirements, Task
from mdp_lp.watch import metered, prefixed

_ENDLESS_BLOCK = 10**18


class ShorterChain(Worker):
    """The worker that bounds a chain by ever longer windows of it, in which every pair is good enough."""

    method = "a shorter chain"
    assumes = Assumption.NONE
    share = 2.0

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self._segments, self._work = 2, (0.0, 0.0)
        """The length of the next window, and the work of the last two."""

    @classmethod
    def applies(cls, task: Task) -> bool:
        problem = task.problem
        if task.needs_exact_model or task.effort.bins:
            return False
        longer_steps = may_distil(problem) and route_of(problem).distil_time(problem.nodes - 1) > problem.t_gen
        large = problem.nodes > FEW_SEGMENTS + 1 or route_of(problem).m.sum() > FEW_SEGMENTS + 1
        return large and not (problem.repeat_attempts and longer_steps)

    def next_cost(self) -> float | Stop:
        """Each segment multiplies the work by about as much as the last did. Brief pieces say little of that."""
        before, last = self._work
        cost = last * (max(last / before, FAST_GROWTH) if before > BRIEF_WORK / 2 else 2 * FAST_GROWTH)
        if self._segments >= self.problem.nodes:
            return Stop.NOTHING_LEFT
        is_dear = self.spent + cost > (1 - TUNING_SHARE) * self.task.ageing_work
        return self.task.ageing_stop(self.incumbent.measured_gap, 0.0) or (Stop.WORK_LIMIT if is_dear else cost)

    def work(self) -> None:
        window = self._window()
        # With no ages to count, one swap at a time loses little, and makes the model far smaller.
        ageless = ExposureGrid(window, 0, Rounding.UP, Blocks(_ENDLESS_BLOCK))
        levels = ageless if window.max_age is None else exact_recipe_levels(window)
        series = ModelSeries(window, self.task.effort, Requirements(), relaxation=True)
        if levels is None or not series.fits(levels):
            self.stopped = Stop.NOTHING_LEFT
            return
        with metered(math.inf) as meter, prefixed(f"a window of {self._segments} segments"):
            try:
                optimum = series.solve(levels)
            except NeverDelivers:  # its pairs are not the route's, so this is no verdict
                self.stopped = Stop.NOTHING_LEFT
                return
        self.incumbent.raise_bound(optimum.time / best_reward(self.problem), self.method)
        self._segments, self._work = self._segments + 1, (self._work[1], meter.spent)

    def _first_node(self) -> int:
        """Where the window starts: where its segments are slowest, and among equals in the middle."""
        route, count = route_of(self.problem), self._segments

        def slowness(left: int) -> float:
            waits = 1 / (self._chances(left) * route.most_attempts[left : left + count])
            return round(math.log(waits.sum()) - float(np.log(route.p_swap[left + 1 : left + count]).mean()), 9)

        starts = sorted(range(route.segments - count + 1), key=lambda left: abs(2 * left + count - route.segments))
        return max(starts, key=slowness)

    def _chances(self, left: int) -> Any:
        """The window's chances of generation. A pair at either end counts only if its swap outwards would succeed."""
        route, right = route_of(self.problem), left + self._segments
        chances = route.step_chance[left:right].copy()
        chances[[0, -1]] *= route.p_swap[[left, right]]
        return np.maximum(chances, SMALLEST_P)

    def _window(self) -> Problem:
        """The window as a chain of its own, with perfect pairs."""
        problem, route, left = self.problem, route_of(self.problem), self._first_node()
        right = left + self._segments
        counts_ages = problem.max_age is not None and problem.max_age <= FEW_AGES and not may_distil(problem)
        return Window(
            nodes=self._segments + 1,
            open_ends=(left > 0, right < route.segments),
            m=route.m[left:right].tolist(),
            p=self._chances(left).tolist(),
            p_swap=route.p_swap[left + 1 : right].tolist(),
            max_generate=route.most_attempts[left:right].tolist(),
            emitters=route.emitters[left : right + 1].tolist() if route.shares_emitters else None,
            max_distill=0,
            max_age=problem.max_age if counts_ages else None,
            f0=1.0,
            t_gen=problem.t_gen,
            objective="rate" if self.task.objective.long_run else "time",
        )

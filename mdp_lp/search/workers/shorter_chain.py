"""The worker that bounds a long chain by a shorter one: a window of its segments, with all the others free and perfect.

docs/proofs.md has the argument.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mdp_lp.chain.model import may_be_listed
from mdp_lp.errors import NeverDelivers
from mdp_lp.network.model import ModelUse
from mdp_lp.networks import network_for
from mdp_lp.physics import bell
from mdp_lp.physics.discretisation import Blocks, Discretisation
from mdp_lp.physics.exposure_grid import ExposureGrid, exposure_grid, most_exposures, useful_exposure, with_one_ratio
from mdp_lp.physics.recipe_levels import exact_recipe_levels
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import Window, route_of
from mdp_lp.problem.problem import FEW_AGES, SMALLEST_P, Problem, decays, may_distil, node_lifetimes
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.loop import Worker
from mdp_lp.search.model_series import ModelSeries, largest
from mdp_lp.search.resources import best_reward
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Requirements, Task
from mdp_lp.watch import metered, prefixed

_LEAST_SEGMENTS = 4
"""A shorter chain has models of its own that do better, unless it has too many memories for any."""
_SHARE_OF_WORK = 0.45
"""Of the work that a worker may give to ever larger models, what this one takes."""
_LEAST_GROWTH = 2.5
"""A window with one more segment takes at least this many times the work."""
_ENDLESS_BLOCK = 10**18
_GRID_WORK, _GRID_GROWTH = 0.2, 2.0
"""The work of the first window that follows decay, and the factor by which that grows with each."""


class ShorterChain(Worker):
    """The worker that bounds a chain by ever longer windows of it, in which every pair is good enough."""

    method = "a shorter chain"
    share = 2.0

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self._segments, self._work = 2, [0.0]
        """The length of the next window, and the work of each so far."""

    @classmethod
    def applies(cls, task: Task) -> bool:
        problem = task.problem
        if not task.network.has_swaps or task.needs_exact_model or task.effort.bins:
            return False
        longer_steps = may_distil(problem) and problem.t_distill * (problem.nodes - 1) > problem.t_gen
        large = problem.nodes > _LEAST_SEGMENTS + 1 or route_of(problem).m.sum() > _LEAST_SEGMENTS + 1
        return large and not (problem.repeat_attempts and longer_steps)

    def _next_work(self) -> float:
        before, last = ([0.0, *self._work])[-2:]
        return last * (max(last / before, _LEAST_GROWTH) if before > 0.05 else 2 * _LEAST_GROWTH)

    def next_cost(self) -> float | Stop:
        if self._segments >= self.problem.nodes:
            return Stop.NOTHING_LEFT
        cost = self._next_work()
        return self.task.ageing_stop(self.incumbent.measured_gap, 0.0) or (
            Stop.WORK_LIMIT if self.spent + cost > _SHARE_OF_WORK * self.task.ageing_work else cost
        )

    def work(self) -> None:
        window = self._window()
        levels = self._levels(window)
        if levels is None or not may_be_listed(window, one_swap_at_a_time=levels.relaxes_in_blocks):
            self.stopped = Stop.NOTHING_LEFT
            return
        with metered(math.inf) as meter, prefixed(f"a window of {self._segments} segments"):
            try:
                optimum = ModelSeries(window, self.task.effort, Requirements(), relaxation=True).solve(levels)
            except NeverDelivers:  # its pairs are not the route's, so this is no verdict
                self.stopped = Stop.NOTHING_LEFT
                return
        self.incumbent.raise_bound(optimum.time / self._reward(), self.method)
        self._segments, self._work = self._segments + 1, [*self._work, meter.spent]

    def _reward(self) -> float:
        """The most that the true chain earns for each unit of the window's reward."""
        return best_reward(self.problem)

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
            max_distill=0,
            max_age=problem.max_age if counts_ages else None,
            f0=1.0,
            t_gen=problem.t_gen,
            objective="rate" if self.task.objective.long_run else "time",
        )

    def _levels(self, window: Problem) -> Discretisation | None:
        """With no ages to count, one swap at a time loses little, and makes the model far smaller."""
        if window.max_age is not None:
            return exact_recipe_levels(window)
        return ExposureGrid(window, 0, Rounding.UP, Blocks(_ENDLESS_BLOCK))


class DecayingShorterChain(ShorterChain):
    """The worker for windows with decay and the other segments' errors, where no pair is distilled."""

    method = "a shorter chain with decay"

    @classmethod
    def applies(cls, task: Task) -> bool:
        problem = task.problem
        ordered = decays(problem) and not may_distil(problem) and useful_exposure(with_one_ratio(problem)) is not None
        return ordered and super().applies(task)

    def _next_work(self) -> float:
        return max(_GRID_WORK * _GRID_GROWTH ** (self._segments - 2), self._work[-1])

    def _reward(self) -> float:
        return 1.0

    def _window(self) -> Problem:
        """Swaps and decay commute, so the errors of all new pairs and of all swaps are given to the first segment.

        A pair at an end of the window may truly be held further out, so that end gets the best memory from there on.
        """
        problem, left, others = with_one_ratio(self.problem), self._first_node(), [1.0] * (self._segments - 1)
        whole = bell.swapped_raw(problem, 0, problem.nodes - 1).clip(0, 1).tolist()
        each, right = np.resize(node_lifetimes(problem), (problem.nodes, 2)), left + self._segments
        t1, t2 = np.vstack([each[: left + 1].max(axis=0), each[left + 1 : right], each[right:].max(axis=0)]).T.tolist()
        errors = {f"error_{axis}": [weight, *others] for axis, weight in zip("zxy", whole[1:], strict=True)}
        fields: dict[str, Any] = {"f0": [whole[0], *others], "t1": t1, "t2": t2, "max_age": problem.max_age, **errors}
        return replace(super()._window(), ft=problem.ft, objective=problem.objective, **fields)

    def _levels(self, window: Problem) -> Discretisation | None:
        if useful_exposure(window) is None or self._segments == self.problem.nodes - 1:
            return None
        network, use, aim = (
            network_for(window),
            ModelUse(relaxation=True),
            _GRID_WORK * _GRID_GROWTH ** (self._segments - 2),
        )

        def cost(count: int) -> float:
            grid = exposure_grid(window, count, Rounding.UP)
            assert grid is not None
            return network.exact_cost(grid, self.task.effort, use)

        count = largest(0, min(most_exposures(window), 200), lambda count: cost(count) <= 3 * aim)
        return exposure_grid(window, count, Rounding.UP) if count else None

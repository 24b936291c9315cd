"""The worker that bounds a long chain by a shorter one: a window of its segments, with all the others free and perfect.

docs/proofs.md has the argument.
"""

from __future__ import annotations

import math

from mdp_lp.errors import ModelTooLarge, NeverDelivers
from mdp_lp.lp.highs import counting_pivots
from mdp_lp.network.worths import best_reward
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.discretisation import Blocks
from mdp_lp.physics.exposure_grid import ExposureGrid
from mdp_lp.physics.recipe_levels import exact_recipe_levels
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import route_of
from mdp_lp.physics.windows import RewardByExposure, window_of
from mdp_lp.problem.problem import is_wide, may_distil
from mdp_lp.search.constants import BRIEF_WORK, FAST_GROWTH, PRICE_SHARE, SLOW_GROWTH, TUNING_SHARE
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
        self._reward = RewardByExposure.of(task.problem)
        self._price = self._reward.natural_price if self._reward else 0.0
        self._is_priced = self._reward is not None and not task.objective.has_target
        """Whether to charge it. With a target it must first beat no price at all, on the last window with both."""

    @classmethod
    def applies(cls, task: Task) -> bool:
        problem = task.problem
        longer_steps = may_distil(problem) and route_of(problem).distil_time(problem.nodes - 1) > problem.t_gen
        longer_steps |= problem.t_gate > 0 and is_wide(problem)
        return task.has_long_route and not (problem.repeat_attempts and longer_steps)

    def next_cost(self) -> float | Stop:
        """Each segment multiplies the work by about as much as the last did. Brief pieces say little of that."""
        before, last = self._work
        cost = last * (max(last / before, FAST_GROWTH) if before > BRIEF_WORK / 2 else 2 * FAST_GROWTH)
        if self._segments >= self.problem.nodes:
            return Stop.NOTHING_LEFT
        is_dear = self.spent + cost > (1 - TUNING_SHARE) * self.task.ageing_work
        return self.task.ageing_stop(self.incumbent.measured_gap, 0.0) or (Stop.WORK_LIMIT if is_dear else cost)

    def work(self) -> None:
        try:
            with metered(math.inf) as meter:
                time = self._solve(self._price * self._is_priced)
            if self._reward and meter.spent < min(BRIEF_WORK, PRICE_SHARE * self.task.most_work):
                time = self._move_price(time if self._is_priced else self._solve(self._price))
                self._is_priced = not self.task.objective.has_target or time > self._solve(0.0)
        except (NeverDelivers, ModelTooLarge):  # its pairs are not the route's, so this is no verdict
            self.stopped = Stop.NOTHING_LEFT
            return
        self._segments, self._work = self._segments + 1, (self._work[1], meter.spent)

    def _move_price(self, time: float) -> float:
        """Raise or lower the price if that raises the bound, and return the bound. So small windows serve the large."""
        for factor in (SLOW_GROWTH, 1 / SLOW_GROWTH):
            if (other := self._solve(self._price * factor)) > time:
                self._price *= factor
                return other
        return time

    def _solve(self, price: float) -> float:
        """Give the incumbent the bound from the next window at this price, and return it."""
        window = window_of(self.problem, self._segments, price)
        # With no ages to count, one swap at a time loses little, and makes the model far smaller.
        ageless = ExposureGrid(window, 0, Rounding.UP, Blocks(_ENDLESS_BLOCK))
        levels = ageless if window.max_age is None else exact_recipe_levels(window)
        series = ModelSeries(window, self.task.effort, Requirements(), relaxation=True)
        if levels is None or not series.fits(levels):
            raise ModelTooLarge("The window is too large.")
        with prefixed(f"a window of {self._segments} segments"), counting_pivots():
            time = series.solve(levels).time / (self._reward.most(price) if self._reward else best_reward(self.problem))
        self.incumbent.raise_bound(time, self.method)
        return time

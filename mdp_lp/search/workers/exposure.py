"""The workers for a chain that only swaps, which solve models that wait in blocks, on ever finer grids of exposure."""

from __future__ import annotations

import contextlib
import math
from abc import abstractmethod
from typing import ClassVar

from mdp_lp.errors import NeverDelivers
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.exposure_grid import ExposureGrid, exposure_grid, most_exposures
from mdp_lp.physics.rounding import Rounding
from mdp_lp.problem.problem import may_distil, most_memories
from mdp_lp.search.constants import BRIEF_WORK, CLOSE_ENOUGH, FEW_LEVELS, FEW_SEGMENTS, GRID_GROWTH, WORTH_SIMULATING
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.loop import Worker
from mdp_lp.search.model_series import ModelSeries, largest
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers.relaxation import free_to_drop
from mdp_lp.watch import metered, prefixed


class _ExposureWorker(Worker):
    """A worker that solves one grid of exposures in each piece of work."""

    assumes, share = Assumption.TWO_PAIR_CIRCUITS, 4.0
    rounding: ClassVar[Rounding]
    slots: ClassVar[int | None] = None
    """The most memories that its models use on a segment."""

    def __init__(self, task: Task, incumbent: Incumbent, series: ModelSeries) -> None:
        super().__init__(task, incumbent)
        self.series, self._solved = series, -1
        self._aim, self._correction = BRIEF_WORK, 1.0
        """What the next grid should cost; and the last one's work as a multiple of its estimate."""

    def _grid(self, count: int) -> ExposureGrid:
        grid = exposure_grid(self.series.problem, count, self.rounding)
        assert grid is not None
        return grid

    def _estimate(self, count: int) -> float:
        return self.task.network.exact_cost(self._grid(count), self.task.effort, self.series.use, self.slots)

    def _next_count(self) -> int:
        """The finest grid that is worth its work, and that leaves no more work than a finer one could use."""
        left = self.task.ageing_work - self.spent
        aim = left if left < (1 + GRID_GROWTH / 2) * self._aim else self._aim
        least = max(self._solved + 1 + self._solved // 8, self.problem.nodes - 2 if self.rounding.direction < 0 else 0)
        # Estimates of the work are rough until a grid has been solved, so the first one is kept small.
        most = max(min(most_exposures(self.problem), 2 * FEW_LEVELS * max(self._solved, 1)), least)
        return largest(least, most, lambda count: self._correction * self._estimate(count) <= aim)

    def next_cost(self) -> float | Stop:
        cost = self._correction * self._estimate(self._next_count())
        if self.problem.nodes - 1 <= FEW_SEGMENTS:
            return self.task.ageing_stop(self.incumbent.gap, self.spent + cost / 2) or cost
        # No table is proven close here, so it does half the work, and settles for a wider gap to a simulated policy.
        gap = self.incumbent.measured_gap * CLOSE_ENOUGH / WORTH_SIMULATING
        return self.task.ageing_stop(gap, 2 * (self.spent + cost)) or cost

    def work(self) -> None:
        count = self._next_count()
        grid = self._grid(count)
        with metered(math.inf) as meter, prefixed(f"{count} exposures"):
            self.solve(grid)
        self._solved, self._aim = count, GRID_GROWTH * max(meter.spent, self._aim / 2)
        self._correction = meter.spent / self._estimate(count)
        if (
            grid.rounding.is_exact
            or grid == self._grid(most_exposures(self.problem))
            or count >= most_exposures(self.problem)
        ):
            self.stopped = Stop.NOTHING_LEFT

    @abstractmethod
    def solve(self, grid: ExposureGrid) -> None:
        """Solve the model on one grid, and tell the incumbent."""


class ExposureBound(_ExposureWorker):
    """The bound, from exposures that are rounded up to better ones."""

    method, rounding = "exposures rounded up", Rounding.UP

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        problem = free_to_drop(task.problem.without(*task.problem.budgets))
        super().__init__(task, incumbent, ModelSeries(problem, task.effort, Requirements(), relaxation=True))

    @classmethod
    def applies(cls, task: Task) -> bool:
        ordered = task.network.is_ordered_by_exposure(Rounding.UP)
        return ordered and task.follows_ageing and task.network.has_models and not may_distil(task.problem)

    def solve(self, grid: ExposureGrid) -> None:
        optimum = self.series.solve(grid)
        self.incumbent.raise_bound(optimum.time, self.method)
        if grid.rounding.is_exact and self.series.problem == self.problem and self.task.accepts_blocks:
            self.incumbent.offer(optimum, self.method)


class ExposurePolicy(_ExposureWorker):
    """A policy with a proven figure, from exposures that are rounded down to worse ones. It never distils."""

    method, rounding = "exposures rounded down", Rounding.DOWN

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent, ModelSeries(task.problem, task.effort, task.requirements))
        self.share = self.share / 4 if may_distil(task.problem) else self.share

    @classmethod
    def applies(cls, task: Task) -> bool:
        return task.follows_ageing and task.network.has_models and cls._may_round_down(task)

    @staticmethod
    def _may_round_down(task: Task) -> bool:
        return (
            task.network.is_ordered_by_exposure(Rounding.DOWN) and task.accepts_blocks and not task.problem.swaps_only
        )

    def solve(self, grid: ExposureGrid) -> None:
        with contextlib.suppress(NeverDelivers):
            optimum = self.series.solve(grid, self.slots)
            self.incumbent.offer(optimum, self.method)
            if grid.rounding.is_exact and not (may_distil(self.problem) or self.slots) and math.isfinite(optimum.time):
                self.incumbent.raise_bound(optimum.time, self.method)


class OneMemoryPolicy(ExposurePolicy):
    """The worker for a policy on one memory a side. Its models are small, so more memories never lose that answer."""

    method, slots = "exposures rounded down, on one memory a side", 1

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self.share = 2.0 if task.problem.max_generate == 1 else 0.3  # otherwise more memories soon do better

    @classmethod
    def applies(cls, task: Task) -> bool:
        few = most_memories(task.problem) > 1 and task.problem.nodes - 1 <= 2 * FEW_SEGMENTS
        return few and not task.needs_exact_model and task.effort.bins is None and cls._may_round_down(task)

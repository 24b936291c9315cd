"""The worker for the bound from one linear program over a whole route. docs/proofs.md has the argument."""

from __future__ import annotations

import math

import numpy as np

from mdp_lp.lp.columns import PricedSolution, solve_by_columns
from mdp_lp.network.flow_layout import Ends, FlowLayout
from mdp_lp.network.flows import Flows, size_of
from mdp_lp.network.worths import time_in_swaps
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.tail_levels import TailLevels
from mdp_lp.problem.effort import room
from mdp_lp.problem.problem import may_distil
from mdp_lp.search.constants import FIRST_LEVELS, LEADING_SHARE, PATIENCE, SLIGHT, TUNING_SHARE
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.loop import Worker
from mdp_lp.search.result import Stop
from mdp_lp.search.selectors.flow_levels import first_levels, refined_levels
from mdp_lp.search.task import Task
from mdp_lp.watch import checkpoint, metered

_COLUMN_GIGABYTES = 6e-7
"""The memory for each column while the flows are built, with those of the last solve."""
_ROW_WORK, _COLUMN_WORK = 4e-6, 5e-6
"""About the counted work of a first solve, for each row squared and for each column."""


class RouteFlows(Worker):
    """The worker that bounds a chain by the steady flows of pairs along it, on ever more levels."""

    method = "the flows of the whole route"
    assumes = Assumption.TWO_PAIR_CIRCUITS

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self.share = LEADING_SHARE if may_distil(task.problem) else self.share  # there it is usually the best bound
        self._layout = FlowLayout(task.problem)
        self._size = size_of(self._layout, dict.fromkeys(self._layout.sections, FIRST_LEVELS))
        self._levels: dict[Ends, TailLevels] | None = None
        self._last: tuple[Flows, PricedSolution] | None = None
        self._times: list[float] = []
        """The bound from each solve so far."""
        self._work_over_estimate = 1.0

    @classmethod
    def applies(cls, task: Task) -> bool:
        return task.has_long_route

    def next_cost(self) -> float | Stop:
        if self._size[1] * _COLUMN_GIGABYTES > room(self.task.effort):
            return Stop.SIZE_LIMIT
        if self._has_fallen_behind():
            return Stop.NOTHING_LEFT
        cost = self._estimated_work() * self._work_over_estimate
        is_dear = self.spent + cost > (1 - TUNING_SHARE) * self.task.ageing_work
        return self.task.ageing_stop(self.incumbent.measured_gap, 0.0) or (Stop.WORK_LIMIT if is_dear else cost)

    def _estimated_work(self) -> float:
        return _ROW_WORK * self._size[0] ** 2 + _COLUMN_WORK * self._size[1]

    def _has_fallen_behind(self) -> bool:
        """Whether it would not pass the best bound, even if it went on rising as it has in its last two solves."""
        if len(self._times) < 2:
            return False
        rise = max(self._times[-2:]) / self._times[-3:][0]
        return self._times[-1] * rise ** (PATIENCE / 2) < self.incumbent.lower_bound * (1 + SLIGHT)

    def work(self) -> None:
        with metered(math.inf) as meter:
            checkpoint(f"the route's flows: {self._size[1]:,} columns")
            flows = Flows(self._layout, self._levels or first_levels(self._layout))
            guess = (
                flows.values_from(self._last[0], self._last[1].values) if self._last else np.zeros_like(flows.limits)
            )
            solution = solve_by_columns(flows, guess)
        self._times.append(self._layout.unit / solution.bound + time_in_swaps(self.problem))
        self.incumbent.raise_bound(self._times[-1], self.method)
        self._last, self._work_over_estimate = (flows, solution), meter.spent / self._estimated_work()
        self._levels = refined_levels(flows, solution)
        if self._levels is None:
            self.stopped = Stop.NOTHING_LEFT
        else:
            self._size = size_of(self._layout, {ends: len(levels) for ends, levels in self._levels.items()})

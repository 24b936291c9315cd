"""The worker that finds a policy under decay, on levels between which pairs are split."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mdp_lp.errors import NeverDelivers
from mdp_lp.lp.conflicts import RowConflict
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.exposure_grid import has_one_ratio
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.rounding import Rounding
from mdp_lp.problem.problem import decays, may_distil, target
from mdp_lp.search.age_refinement import refiner_for
from mdp_lp.search.incumbent import Estimate, Incumbent
from mdp_lp.search.loop import Worker
from mdp_lp.search.model_series import ModelSeries, largest
from mdp_lp.search.result import Stop
from mdp_lp.search.task import MOST_COUNTED_AGE, Task
from mdp_lp.watch import prefixed

_MOST_WORK = 12.0
"""Refining stops after this much work, which leaves the rest of a minute to the simulation and the bound."""

_SETTLED, _FEWEST_TO_SETTLE = 10, 24
"""The estimate has settled when it moves by less than this many times `rel_gap`, on at least so many levels."""

_ALL_SLOTS, _FIRST_WORK, _ROOM_FOR_LEVELS = 5, 1.5, 8
"""Past so many memories, a state holds as many pairs as let a model with so many more levels cost this much."""


class DecayEstimate(Worker):
    """The worker that estimates the optimum under decay, and adds levels where splitting blurs the most."""

    method = "levels that follow decay"
    share = 2.0

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self._series, self._refiner = (
            ModelSeries(task.problem, task.effort, task.requirements),
            refiner_for(task.problem),
        )
        self._starts: list[Discretisation] | None = None
        """The sets of levels that are left to start from, should nothing deliver on the present one."""
        self._levels: Discretisation | None = None
        self._slots: int | None = None
        self._resting: Stop | None = None
        """Why it has nothing to do, unless a relaxation shows it a pair that it lacks."""
        self._latest: Estimate | None = None
        self._history: list[tuple[int, float]] = []
        """The number of levels and the estimate; or, while a budget cannot be met, its tightest value."""

    @classmethod
    def applies(cls, task: Task) -> bool:
        """A chain that only swaps has better models, unless its policy must keep to limits."""
        problem = task.problem
        only_swaps = task.network.has_swaps and not may_distil(problem) and not problem.swaps_only
        if not task.network.has_models or (not decays(problem) and (problem.max_age or 0) <= MOST_COUNTED_AGE):
            return False
        return task.follows_ageing and not (only_swaps and task.accepts_blocks and has_one_ratio(problem))

    def next_cost(self) -> float | Stop:
        close = self.task.ageing_stop(self.incumbent.measured_gap, self.spent) is Stop.CLOSE
        return Stop.CLOSE if close else 0.0 if self._resting is None or self._lacking() else self._resting

    def work(self) -> None:
        if self._levels is not None and (lacking := self._lacking()):
            self._levels = self._refiner.extended(self._levels, lacking)
        reason = self._refine()
        self._resting = reason
        self.stopped = None if reason in (Stop.NOTHING_LEFT, Stop.SETTLED) else reason

    def _lacking(self) -> Sequence[Any]:
        relaxed = self.incumbent.relaxed_in_blocks
        return self._refiner.lacking(self._levels, relaxed) if relaxed and self._levels and self._latest else []

    def _refine(self) -> Stop | None:
        """Solve on the next levels. Returns why there will be no more, if there will not."""
        if self._levels is None:
            self._starts = self._refiner.first() if self._starts is None else self._starts
            if not self._starts or self._latest:
                return Stop.NOTHING_LEFT
            self._levels = self._starts.pop(0)
            self._slots = self._slots_for(self._levels)
        levels = self._levels
        if not self._series.fits(levels, self._slots):
            return Stop.SIZE_LIMIT
        optimum = self._solved(levels)
        if optimum is None:
            self._levels = None
            return None
        wanted, change = self._refiner.wanted(optimum), self._change()
        if not wanted:
            return Stop.NOTHING_LEFT
        if (
            change is not None
            and abs(change) < _SETTLED * self.task.effort.rel_gap
            and len(levels) >= _FEWEST_TO_SETTLE
        ):
            return Stop.SETTLED
        self._levels = self._refiner.extended(levels, wanted[: 1 + len(levels) // 6])
        next_cost = self._series.cost(self._levels, self._slots)
        return Stop.WORK_LIMIT if self._latest and self.spent + next_cost > self._most_work else None

    @property
    def _most_work(self) -> float:
        effort = self.task.effort
        return max(_MOST_WORK, (effort.work_limit or effort.time_limit or 0) / 4)

    def _solved(self, levels: Discretisation) -> Optimum | None:
        """The optimum on these levels, which becomes the latest estimate if it meets every limit."""
        try:
            with prefixed(f"{len(levels)} levels"):
                optimum, conflict = self._series.solve_nearest(levels, self._slots)
        except NeverDelivers:
            return None
        except RowConflict as refusal:
            self.incumbent.note_conflict(refusal)
            return None
        if math.isinf(optimum.time):
            return None
        if conflict:
            self.incumbent.conflict = conflict
            self._history.append((len(levels), conflict.attainable))
            return optimum
        self._history = [*(self._history if self._latest else []), (len(levels), optimum.figure)]
        self.incumbent.estimate = self._latest = Estimate(optimum, self._change(), self.method)
        return optimum

    def _slots_for(self, levels: Discretisation) -> int | None:
        problem = self.problem
        if self.task.network.has_swaps or problem.m <= _ALL_SLOTS:
            return None
        more = np.linspace(0.3, min(target(problem), 1), len(levels) + _ROOM_FOR_LEVELS, endpoint=False)
        roomy = FidelityLevels.of(problem, more, Rounding.SPLIT)
        return largest(3, min(problem.m, 4 * _ALL_SLOTS), lambda slots: self._series.affords(roomy, slots, _FIRST_WORK))

    def _change(self) -> float | None:
        """The last estimate's largest relative move since there were two thirds as many levels."""
        count, figure = self._history[-1]
        since = max((index for index, (levels, _) in enumerate(self._history) if levels <= count * 2 / 3), default=0)
        moves = ((figure - earlier) / (figure or 1) for _, earlier in self._history[since:-1])
        return max(moves, key=abs, default=None)

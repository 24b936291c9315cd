"""What the restriction and the relaxation share: a series of models that gain levels, or room for more stored pairs."""

from __future__ import annotations

import math

from mdp_lp.link.transitions import arrival_chances
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.problem.problem import most_memories
from mdp_lp.search.flows import model_of
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.loop import Worker
from mdp_lp.search.model_series import ModelSeries, largest
from mdp_lp.search.task import Task

FEWEST_SLOTS = 6
"""A model of a large link lets a state hold at least this many pairs."""

FIRST_WORK = 0.5
"""The first model of a series takes no more work than this if that can be helped, so that there is soon an answer."""

SLOT_GROWTH = 1.3
"""When a model is given room for more pairs, it gets up to this many times as many slots."""

_NEGLIGIBLE = 0.03
"""More slots are not needed while a run overflows them this much less often than the gap that was asked for."""


class CappedSeriesWorker(Worker):
    """A worker whose models of a large link store fewer pairs than it has memories. Each place for one is a slot."""

    def __init__(self, task: Task, incumbent: Incumbent, series: ModelSeries) -> None:
        super().__init__(task, incumbent)
        self.series, self._all_slots = series, most_memories(task.problem)
        self.slots = self._all_slots

    @property
    def may_cap(self) -> bool:
        """Whether its models may have fewer slots than there are memories."""
        return self.task.network.may_cap_storage

    def most_slots(self, levels: Discretisation, most: int, work: float) -> int:
        """As many slots as this much work affords, up to `most`, or else the fewest; 0 if even those do not fit."""
        least = min(FEWEST_SLOTS, most) if self.may_cap else self._all_slots
        slots = largest(least, min(most, self._all_slots), lambda count: self.series.affords(levels, count, work))
        return slots if self.series.fits(levels, slots) else 0

    def first_slots(self, levels: Discretisation) -> int:
        """Enough slots for the arrivals of a few steps, and for a pair that waits at each level."""
        if not self.may_cap:
            return self.most_slots(levels, self._all_slots, FIRST_WORK)
        arrivals = arrival_chances(self.problem).max() * self.problem.step_limits.get("max_generate", self.problem.m)
        wanted = int(3 * arrivals + 3 * math.sqrt(arrivals)) + len(levels) + FEWEST_SLOTS
        return self.most_slots(levels, wanted, FIRST_WORK)

    def overflows(self, optimum: Optimum) -> bool:
        """Whether a run has more pairs than slots often enough to matter."""
        passes = model_of(optimum).overflows(optimum.policy.actions, optimum.occupancy)
        return passes / max(optimum.total("delivered"), 1e-300) > _NEGLIGIBLE * max(self.task.effort.rel_gap, 1e-9)

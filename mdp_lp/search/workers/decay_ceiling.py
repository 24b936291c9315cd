"""The worker that proves, where it is so, that Werner pairs decay too fast for the target ever to be met."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mdp_lp.errors import NoSolution
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.rounding import Rounding
from mdp_lp.problem.kinds import fidelity_text, number_text
from mdp_lp.search.constants import FINE_GRID, LONG_WORK, QUICK_WORK
from mdp_lp.search.loop import Worker
from mdp_lp.search.model_series import ModelSeries, largest
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.verdicts import failure_to_deliver
from mdp_lp.watch import spend


class DecayCeiling(Worker):
    """The worker that proves a target out of reach under decay, by the luckiest run with fidelities rounded up.

    The ceiling in physics/ceiling.py lets no pair wait for its partner. This one counts every step. It tries a
    coarse grid at once, and a fine one only if no other worker finds a policy.
    """

    method = "the luckiest run under decay"

    @classmethod
    def applies(cls, task: Task) -> bool:
        ordered = pair_model(task.problem).ordered and task.objective.has_target
        return task.follows_ageing and ordered and not task.network.may_cap_storage

    def next_cost(self) -> float | Stop:
        return Stop.NOTHING_LEFT if self.incumbent.has_policy else LONG_WORK if self.spent else 0.0

    def work(self) -> None:
        problem, work = self.problem, LONG_WORK if self.spent else QUICK_WORK
        lucky = replace(problem.without(*problem.budgets), p=1.0, objective="time")
        series = ModelSeries(lucky, self.task.effort, Requirements())
        lowest = max(problem.f0 - (problem.ft - problem.f0) / 2, 0.25)

        def grid(count: int) -> FidelityLevels:
            return FidelityLevels.of(lucky, np.linspace(lowest, problem.ft, count)[:-1], Rounding.UP)

        levels = grid(largest(2, FINE_GRID, lambda count: series.affords(grid(count), None, work)))
        spend(series.cost(levels) / 3)  # it lists the model, and does not solve it
        self.stopped = Stop.NOTHING_LEFT if work == LONG_WORK else None
        if (failure := failure_to_deliver(series.model(levels))).is_proven:
            raise NoSolution(
                f"The target {number_text(problem.ft)} is unreachable: pairs decay while they wait, and the best "
                f"fidelity that bbpssw gives here with m={problem.m} is at most "
                f"{fidelity_text(failure.best_fidelity, 6)}. Lower the target, or raise `m`."
            ).out_of_reach()

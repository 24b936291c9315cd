"""The worker that bounds the time of a Werner link under decay, by rounding pairs up on ever finer grids of ages."""

from __future__ import annotations

import math

import numpy as np

from mdp_lp.link.blocks import in_blocks
from mdp_lp.link.model import LinkMdp
from mdp_lp.lp.conflicts import BudgetConflict
from mdp_lp.lp.generation import generate
from mdp_lp.lp.value import ValueForm
from mdp_lp.physics.distillation import coherence_time, distil
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.problem.problem import Problem, target
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.loop import Worker
from mdp_lp.search.model_series import ModelSeries, largest
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers.relaxation import DECAY_GAP, impossible_budget, without_least_fidelity
from mdp_lp.watch import prefixed, spend

_FIRST_WORK, _GROWTH, _MOST_WORK = 0.2, 2.5, 10.0
"""Each grid may cost this many times the last. With no limit given, there is none after this much work in all."""

_FIRST_LEVELS, _MOST_LEVELS = 16, 1500
_BLOCKS_SLOWER = 2.0
"""A model that waits in blocks costs this many times one that waits step by step."""

_LOWEST_USE, _DEEPER = 0.01, 1.6
"""The lowest level never decays. If over this share of distillations use it, the grid is made so much deeper."""


class AgeGridBound(Worker):
    """Each piece of work solves the relaxation on one grid."""

    share = 4.0

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self._series = ModelSeries(without_least_fidelity(task.problem), task.effort, Requirements(), relaxation=True)
        self._depth, self._count, self._solved, self._allowance = (
            _useful_age(task.problem),
            _FIRST_LEVELS,
            0,
            _FIRST_WORK,
        )

    @classmethod
    def applies(cls, task: Task) -> bool:
        return task.follows_decay and pair_model(task.problem).ordered and not task.network.may_cap_storage

    def next_cost(self) -> float | Stop:
        effort, incumbent = self.task.effort, self.incumbent
        most = _MOST_WORK / 10 if self.task.requirements.table else effort.work_limit or effort.time_limit or _MOST_WORK
        enough = incumbent.lower_bound >= incumbent.best_time * (1 - DECAY_GAP * effort.rel_gap)
        return Stop.NOTHING_LEFT if enough or self.spent > most else self._allowance

    def work(self) -> None:
        problem, series = self._series.problem, self._series

        def affords(count: int) -> bool:
            return series.affords(_grid(problem, self._depth, count)[0], None, self._allowance)

        count = largest(3, min(4 * self._count, _MOST_LEVELS), affords)
        levels, steps = _grid(problem, self._depth, count)
        if len(levels) <= self._solved or not series.fits(levels):
            self.stopped = Stop.NOTHING_LEFT
            return
        try:
            with prefixed(f"{len(levels)} levels"):
                bound, lowest_use = self._solve(levels, steps)
        except BudgetConflict as proof:
            raise impossible_budget(proof, "less decay", self.incumbent) from None
        self.incumbent.raise_bound(bound)
        self._count, self._solved, self._allowance = count, len(levels), _GROWTH * self._allowance
        if lowest_use > _LOWEST_USE and self._depth < 2 * coherence_time(problem):
            self._depth, self._solved, self._allowance = self._depth * _DEEPER, 0, self._allowance / _GROWTH * 1.5

    def _solve(self, levels: FidelityLevels, steps: int) -> tuple[float, float]:
        """The bound, and the share of the distillations that take a pair of the lowest level."""
        if steps == 1:
            optimum = self._series.solve(levels)
            rows, flow = optimum.policy.actions, optimum.occupancy
            lowest = (rows.couples == np.argmin(levels.array)).any(axis=(1, 2))
            return optimum.time, float(flow @ lowest) / max(float(flow @ rows.distillations), 1e-300)
        problem = self._series.problem
        mdp = LinkMdp.of(problem.without(*problem.budgets), levels)
        spend(_BLOCKS_SLOWER * mdp.size.cost)
        optimum = generate(in_blocks(mdp, steps, lowest=int(np.argmin(levels.array))), ValueForm)
        return optimum.time, optimum.total("immortal") / max(optimum.total("distillations"), 1e-300)


def _useful_age(problem: Problem) -> float:
    """The age at which a raw pair is no longer worth distilling with a new one."""
    ages = np.geomspace(1e-3, 3, 200)
    aged = 0.25 + (problem.f0 - 0.25) * np.exp(-ages)
    gains = distil(problem, aged, problem.f0)[1] > problem.f0
    return coherence_time(problem) * float(max(ages[np.argmin(gains)], 0.02))


def _grid(problem: Problem, depth: float, count: int) -> tuple[FidelityLevels, int]:
    """About `count` levels, from the target down to a raw pair of age `depth`; and the steps from one to the next."""
    tau, top = coherence_time(problem), min(target(problem), 1.0)
    if not objective_for(problem).has_target:  # all above a few rounds of doubling is rounded up to a perfect pair
        top = problem.f0 + (1 - problem.f0) * 0.8
    height = tau * math.log((top - 0.25) / (problem.f0 - 0.25))
    spacing = (height + depth) / count / problem.t_gen
    steps = max(math.ceil(spacing), 1)
    apart = problem.t_gen * (steps if spacing > 1 else 1 / math.floor(1 / spacing))
    ages = apart * np.arange(-math.floor(height / apart), math.ceil(depth / apart) + 1)
    fidelities = 0.25 + (problem.f0 - 0.25) * np.exp(-ages / tau)
    return FidelityLevels.of(problem, fidelities[fidelities < min(target(problem), 1.0)], "up"), steps

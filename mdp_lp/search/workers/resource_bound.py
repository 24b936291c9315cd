"""The worker for the bound that needs no states, and for the limits that counting alone proves impossible."""

from __future__ import annotations

import math

from mdp_lp.errors import BudgetImpossible, named
from mdp_lp.network.worths import least_use
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.ceiling import ceiling
from mdp_lp.physics.distillation import distil
from mdp_lp.physics.pairs import pair_model
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.search.constants import CLOSED
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.loop import Worker
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Task


class ResourceBound(Worker):
    """The worker that bounds the time by the raw pairs that a delivery needs. It does one piece of work, early on."""

    method = "counting raw pairs"
    assumes = Assumption.NONE
    first_share = 0.2

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self.share = math.inf if task.network.is_large else self.share

    @classmethod
    def applies(cls, task: Task) -> bool:
        return task.effort.bins is None and not task.needs_exact_model

    def work(self) -> None:
        if self.task.chooses_levels and self.task.objective.has_target:
            self._require_least_fidelity()
            self._require_budgets()
        if not self.task.network.is_small or self.task.effort.max_actions < 1e3:
            self.incumbent.raise_bound(self.task.network.least_time(), self.method)
        self.stopped = Stop.NOTHING_LEFT

    def _require_least_fidelity(self) -> None:
        problem, least = self.problem, self.problem.min_fidelity or 0
        if pair_model(problem).ordered and least > problem.ft > problem.f0:
            best = min(ceiling(problem, problem.m), float(distil(problem, problem.ft, problem.ft)[1]))
            if least >= best:
                raise BudgetImpossible(
                    f"No policy meets `min_fidelity` {least}: every delivered pair is below {fidelity_text(best, 6)}."
                )

    def _require_budgets(self) -> None:
        """A capped model leaves budgets out of its bound, so on a large link only this can prove one impossible."""
        problem = self.problem
        if problem.budgets and self.task.network.may_cap_storage and problem.f0 < problem.ft:
            for name, least in least_use(problem).items():
                if problem.budgets.get(name, math.inf) < least * (1 - CLOSED) < math.inf:
                    raise BudgetImpossible(
                        f"No policy meets {named(name)} {problem.budgets[name]:.10g}: "
                        f"every recipe takes at least {least:.4g}."
                    )

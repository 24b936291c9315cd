"""The worker that builds the exact model, in which every pair that can arise is a level."""

from __future__ import annotations

import math
from dataclasses import replace

from mdp_lp.errors import BudgetImpossible, ModelTooLarge, NeverDelivers
from mdp_lp.network.model import require_whole_fits
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.search.constants import COMFORTABLE_WORK, FEW_LEVELS, HOPELESS, LONG_WORK, SHORT_WORK
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.loop import Worker
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.result import Methods, SearchResult, Stop
from mdp_lp.search.task import Task
from mdp_lp.search.verdicts import failure_to_deliver
from mdp_lp.watch import spend


class ExactModel(Worker):
    """The worker that solves the exact model.

    It goes first if its cost is moderate. Otherwise it takes its turn, since a few levels often do as well.
    """

    method = "the exact model"
    assumes = Assumption.NONE  # the network has exact levels only where its own assumptions hold
    is_exact, is_unsure_of_cost = True, False

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        assert task.exact_levels is not None
        self._levels, self._series = task.exact_levels, ModelSeries(task.problem, task.effort, task.requirements)
        few, fits = len(self._levels) <= FEW_LEVELS, self._series.fits(self._levels)
        self._cost = task.network.exact_cost(self._levels, task.effort, task.requirements.model_use())
        allowed = max(task.effort.work_limit or task.effort.time_limit or 4 * LONG_WORK, SHORT_WORK)
        needed = task.needs_exact_model or not len(self._levels)
        if needed or (fits and self._cost < (allowed if few else min(allowed, COMFORTABLE_WORK))):
            self.share = math.inf
        elif task.chooses_levels and not (fits and self._cost < HOPELESS * allowed):
            self.stopped = Stop.NOTHING_LEFT
        elif not task.chooses_levels and self._cost > HOPELESS * allowed:
            self.stopped = Stop.SIZE_LIMIT
            incumbent.error = ModelTooLarge(
                f"The model is too large: it would take about {self._cost:.2g} s to solve. Lower `nodes`, `m` or "
                "`max_age`, or raise `time_limit`."
            )

    @classmethod
    def applies(cls, task: Task) -> bool:
        return task.exact_levels is not None

    def next_cost(self) -> float | Stop:
        return self._cost

    def work(self) -> None:
        self.incumbent.exact = replace(self._solved(), methods=Methods(self.method, self.method, self.method))

    def _solved(self) -> SearchResult:
        task, model = self.task, self._series.model(self._levels)
        if task.requirements.whole:
            require_whole_fits(model.whole(editable=task.requirements.editable), task.effort)
        elif task.requirements.table:
            model.require_fits(task.effort)
        if task.solve_exact is None:
            return SearchResult(model)
        spend(model.solving_cost(task.requirements.model_use()))
        try:
            optimum = task.solve_exact(model)
            if optimum.own_goal and not optimum.total("delivered") > 0:
                raise NeverDelivers
        except NeverDelivers:
            failure = failure_to_deliver(model)
            if task.is_limited and not failure.is_proven:
                raise BudgetImpossible("No policy that keeps to these limits ever delivers; loosen them.") from None
            raise failure from None
        return SearchResult(model, optimum=optimum)

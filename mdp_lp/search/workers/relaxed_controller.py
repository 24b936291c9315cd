"""The workers that bound every local protocol, each by a search of its own on the problem of a relaxed controller."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from typing import ClassVar

from mdp_lp.errors import OutOfTime
from mdp_lp.lp.forms import chosen_form
from mdp_lp.lp.generation import generate
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.signalling import last_word, relaxed
from mdp_lp.search.constants import CONTROLLER_SHARE, ERROR_AIMED_AT, QUICK_WORK
from mdp_lp.search.loop import Search, Worker
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers.decay import AgedLevels
from mdp_lp.search.workers.decay_ceiling import DecayCeiling
from mdp_lp.search.workers.exact import ExactModel
from mdp_lp.search.workers.exposure import ExposureBound, ExposurePolicy
from mdp_lp.search.workers.relaxation import AgelessRelaxation, Relaxation
from mdp_lp.search.workers.resource_bound import ResourceBound
from mdp_lp.search.workers.restriction import Restriction
from mdp_lp.search.workers.route_flows import RouteFlows
from mdp_lp.search.workers.shorter_chain import ShorterChain
from mdp_lp.watch import prefixed, searching_for, seconds_left, work_left


class RelaxedController(Worker):
    """The worker for the bound under `signalling`. It does one piece of work, with a fixed share of the limits."""

    method = "a relaxed controller"
    assumes, share, is_unsure_of_cost = Assumption.NONE, math.inf, False
    workers: ClassVar[tuple[type[Worker], ...]] = (
        *(ExactModel, Restriction, Relaxation, DecayCeiling, AgelessRelaxation, AgedLevels),
        *(ExposureBound, ExposurePolicy, ShorterChain, RouteFlows),
    )
    """Those of its search: the ones that give bounds, and those whose policies show when a bound can rise no more."""

    @classmethod
    def applies(cls, task: Task) -> bool:
        return task.problem.signalling

    def next_cost(self) -> float | Stop:
        return CONTROLLER_SHARE * self.task.most_work

    def work(self) -> None:
        own, form = self.task.effort, chosen_form(None, budgets=False)
        work = min(max(CONTROLLER_SHARE * self.task.most_work, QUICK_WORK), work_left())
        effort = replace(own, work_limit=work, rel_gap=max(own.rel_gap, ERROR_AIMED_AT))
        search = Search(
            Task(relaxed(self.problem), effort, Requirements(), lambda model: generate(model, form)), self.workers
        )
        found, self.stopped = search.incumbent, Stop.NOTHING_LEFT
        found.simulated, found.rough = self.incumbent.simulated, self.incumbent.rough  # it can imitate these
        with contextlib.suppress(OutOfTime), searching_for(CONTROLLER_SHARE * seconds_left()), prefixed(self.method):
            search.run()
        time, method = found.lower_bound, found.bound_by
        if found.exact and found.exact.optimum:
            time, method = found.exact.optimum.time, ExactModel.method
        if method:
            wait = 0.0 if self.task.objective.long_run else last_word(self.problem)
            self.incumbent.raise_bound(time + wait, f"{self.method}, by {method}")


class RelaxedCounting(RelaxedController):
    """The worker for just the bound that needs no states. It goes first, so that a short limit leaves a bound."""

    workers = (ResourceBound,)

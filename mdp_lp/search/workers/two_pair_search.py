"""The worker that keeps wider circuits from ever making an answer worse, by also searching without them."""

from __future__ import annotations

from mdp_lp.errors import NoSolution
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.reach import require_reachable
from mdp_lp.problem.problem import is_wide, on_two_pairs_only
from mdp_lp.search.constants import BRIEF_WORK, LEADING_SHARE
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.loop import Search, Worker
from mdp_lp.search.model_series import ModelSeries, ObjectiveReplaced
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Task
from mdp_lp.watch import out_of_time, unmetered


class TwoPairSearch(Worker):
    """The worker that runs the whole search of the problem with circuits on two pairs only, a piece at a time."""

    method = "the search with circuits on two pairs"
    assumes, is_unsure_of_cost, has_own_limit = Assumption.NONE, False, True

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        from mdp_lp.search.workers import WORKERS

        super().__init__(task, incumbent)
        problem = on_two_pairs_only(task.problem)
        solver = task.solve_exact or ModelSeries(problem, task.effort, task.requirements).optimum_of
        self._search = Search(Task(problem, task.effort, task.requirements, solver), WORKERS)
        self._found, self._shown = self._search.incumbent, list[object]()

    @classmethod
    def applies(cls, task: Task) -> bool:
        return is_wide(task.problem)

    def next_cost(self) -> float | Stop:
        is_beaten = self.incumbent.has_policy and self._found.lower_bound >= self.incumbent.best_time
        return Stop.NOTHING_LEFT if is_beaten else 0.0 if self.spent else BRIEF_WORK

    def work(self) -> None:
        search = self._search
        try:
            with unmetered():
                if not self.spent:
                    require_reachable(search.task.problem)
                if (stop := search.take_turn()) in (Stop.TIME_LIMIT, Stop.INTERRUPTED):
                    raise out_of_time()
                if stop:
                    search.conclude(stop)
                    self.stopped = Stop.NOTHING_LEFT if stop is Stop.GAP else stop
        except NoSolution:
            self.stopped = Stop.NOTHING_LEFT
        finally:
            self.spent = search.spent
            self._pass_on()
        self.share = 1.0 if self.incumbent.best_time < self._found.best_time else LEADING_SHARE

    def _pass_on(self) -> None:
        """Offer its policies to the search that it serves. Its bounds say nothing of wider circuits."""
        found, incumbent, simulated = self._found, self.incumbent, self._found.simulated
        if found.exact and found.exact.optimum:
            if not found.exact.optimum.own_goal:
                raise ObjectiveReplaced
            incumbent.offer(found.exact.optimum, found.exact.methods.policy or self.method)
        if found.proven:
            incumbent.offer(found.proven, found.proven_by)
        if simulated and not any(simulated is each for each in self._shown):
            incumbent.offer_simulated(simulated, later=any(incumbent.simulated is each for each in self._shown))
            self._shown.append(simulated)
        if self.task.requirements.table and not incumbent.has_policy:
            incumbent.estimate = found.estimate
        incumbent.offer_rough(found.rough)
        incumbent.conflict = incumbent.conflict or found.conflict

    def finish(self) -> None:
        """A caller who wants a model gets the better estimate. Any other gets only what has been simulated."""
        own, other = self._found.estimate, self.incumbent.estimate
        if own and self.task.requirements.table and (other is None or own.optimum.time < other.optimum.time):
            self.incumbent.estimate = own

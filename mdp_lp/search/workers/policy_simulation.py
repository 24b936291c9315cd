"""The worker that measures what policies achieve on true pairs, where no model proves that closely."""

from __future__ import annotations

import contextlib
from dataclasses import replace

from mdp_lp.errors import Deadlock
from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.policy import NetworkPolicy
from mdp_lp.search.incumbent import ERROR_AIMED_AT, WORTH_SIMULATING, Incumbent, SimulatedPolicy
from mdp_lp.search.loop import Worker
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Task
from mdp_lp.simulator.sampling import NoDeliverySeen, Simulation, relative_error, sample
from mdp_lp.watch import prefixed, unmetered, within_work

_FIRST_WORK, _MOST_WORK = 0.3, 10.0
"""The work of the first simulation, and of any one."""
_DELAY = 1.0
"""It waits until the other workers have each had this much work, since they may soon prove a figure or refine one."""
_DELAYS_IN_LIMIT = 20
"""Under a tight limit that wait is shorter, so that a table is simulated before the limit is reached."""

_RARE_DELIVERY = 1e5
"""With more changes of state in a run than this, a simulation may well see no delivery."""


class PolicySimulation(Worker):
    """The worker that simulates the latest table, or else the best policy so far afresh and for longer."""

    method = "simulation"
    share, is_unsure_of_cost = 2.0, False

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self._tried: list[Optimum] = []
        self._seed, self._sharpened = 0, _FIRST_WORK
        """The seed of the next simulation, and the work that the leader's last one was given."""

    @classmethod
    def applies(cls, task: Task) -> bool:
        return not task.requirements.table and task.effort.bins is None

    def _new_table(self) -> Optimum | None:
        incumbent = self.incumbent
        estimate, loose = incumbent.estimate, incumbent.gap > WORTH_SIMULATING
        tables = [estimate.optimum] if estimate and (loose or incumbent.gains_on_proof(estimate)) else []
        tables += [incumbent.proven] if incumbent.proven and self.task.follows_ageing and loose else []
        return next((table for table in tables if not any(table is each for each in self._tried)), None)

    def _needs_sharpening(self) -> bool:
        leader = self.incumbent.simulated
        if leader is None or not self.incumbent.leads(leader, sure=False):
            return False
        return self._sharpened < _MOST_WORK and relative_error(leader.simulation) > self._aim * 1.2

    @property
    def _aim(self) -> float:
        """A user who accepts a wide gap needs no small error."""
        return max(ERROR_AIMED_AT, min(self.task.effort.rel_gap / 3, 0.01))

    def next_cost(self) -> float | Stop:
        if not (self._new_table() or self._needs_sharpening()):
            return Stop.NOTHING_LEFT
        return min(_DELAY, self.task.most_work / _DELAYS_IN_LIMIT) + self.spent / 2

    def work(self) -> None:
        incumbent = self.incumbent
        if table := self._new_table():
            work = min(max(_FIRST_WORK, self.spent / 2), _MOST_WORK)
            policy = self.task.network.table_policy(table.policy)
            run = self._simulated(policy, work, table)
            self._tried = [*self._tried[-1:], table]
            estimate = incumbent.estimate if incumbent.estimate and incumbent.estimate.optimum is table else None
            method = estimate.method if estimate else incumbent.proven_by
            if run and incumbent.offer_simulated(SimulatedPolicy(policy, run, method, table, estimate), later=True):
                self._sharpened = work
        elif leader := incumbent.simulated:  # a fresh run, since the winner of a comparison is flattered by its luck
            needed = self._sharpened * 1.3 * (relative_error(leader.simulation) / self._aim) ** 2
            work = min(max(needed, 2 * self._sharpened), max(4 * self._sharpened, self.spent), _MOST_WORK)
            run, self._sharpened = self._simulated(leader.policy, work, None), work
            if run and run.runs > leader.simulation.runs:
                incumbent.simulated = replace(leader, simulation=run)

    def finish(self) -> None:
        """An estimate is not given unconfirmed for lack of work, if it is all that there is."""
        if not (self.incumbent.simulated or self.incumbent.proven) and self._new_table():
            with unmetered():
                self.work()

    def _simulated(self, policy: NetworkPolicy, work: float, table: Optimum | None) -> Simulation | None:
        """A policy's simulation; None if it does not deliver, or not within a few times this much work."""
        self._seed += 1
        with contextlib.suppress(Deadlock), within_work(2 + 2 * work), prefixed("true dynamics"):
            try:
                return sample(policy.simulator(self.problem), None, self._seed - 1, work, self._aim)
            except NoDeliverySeen:
                estimate = self.incumbent.estimate
                if table and estimate and estimate.optimum is table and not _is_rare(table):
                    self.incumbent.estimate = None  # it delivers only in the model
        return None


def _is_rare(table: Optimum) -> bool:
    return bool(table.policy.markov_chain.arrivals.sum() > _RARE_DELIVERY * table.total("delivered"))

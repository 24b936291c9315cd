"""The worker that measures what policies achieve on true pairs, where no model proves that closely."""

from __future__ import annotations

import contextlib
from dataclasses import replace

from mdp_lp.errors import Deadlock
from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.model import budget_of
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.policy.base import NetworkPolicy
from mdp_lp.policy.table import table_policy
from mdp_lp.search.constants import (
    AGREES_WITHIN,
    BETTER_BY,
    ERROR_AIMED_AT,
    FIRST_SIMULATION,
    LONG_WORK,
    MODERATE_WORK,
    PLAIN_SHARE,
    QUICK_WORK,
    SLOW_GROWTH,
    WORTH_SIMULATING,
)
from mdp_lp.search.flows import model_of
from mdp_lp.search.incumbent import Incumbent, SimulatedPolicy
from mdp_lp.search.loop import Worker
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Task
from mdp_lp.simulator.sampling import NoDeliverySeen, Simulation, budget_errors, figures_of, relative_error, sample
from mdp_lp.watch import prefixed, unmetered, within_work

_RARE_DELIVERY = 1e5
"""With more changes of state in a run than this, a simulation may well see no delivery."""
_BUDGET_SLACK = 0.02
"""An estimate's policy is given up if on true pairs it passes a budget by more than this share."""


class PolicySimulation(Worker):
    """The worker that simulates the latest table, or else the best policy so far afresh and for longer."""

    method = "simulation"
    assumes = Assumption.NONE
    share, is_unsure_of_cost = 2.0, False

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self._tried: list[Optimum] = []
        self._seed, self._sharpened = 0, FIRST_SIMULATION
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
        return self._sharpened < LONG_WORK and relative_error(leader.simulation) > self._aim * SLOW_GROWTH

    @property
    def _aim(self) -> float:
        """A user who accepts a wide gap needs no small error."""
        return max(ERROR_AIMED_AT, min(self.task.effort.rel_gap / AGREES_WITHIN, WORTH_SIMULATING / BETTER_BY))

    def next_cost(self) -> float | Stop:
        if not (self._new_table() or self._needs_sharpening()):
            return Stop.NOTHING_LEFT
        # The others go first, since they may soon prove a figure; but not for so long that a tight limit is reached.
        return min(2 * QUICK_WORK, self.task.most_work / 20) + self.spent / 2

    def work(self) -> None:
        incumbent = self.incumbent
        if table := self._new_table():
            work = min(max(FIRST_SIMULATION, self.spent / 2), LONG_WORK)
            policy = table_policy(table.policy)
            run = self._simulated(policy, work, table)
            self._tried = [*self._tried[-1:], table]
            estimate = incumbent.estimate if incumbent.estimate and incumbent.estimate.optimum is table else None
            if estimate and _breaks_budgets(run, table):
                incumbent.estimate = run = None  # it keeps them only in the model
            method = estimate.method if estimate else incumbent.proven_by
            if run and incumbent.offer_simulated(SimulatedPolicy(policy, run, method, table, estimate), later=True):
                self._sharpened = work
        elif leader := incumbent.simulated:
            needed = self._sharpened * SLOW_GROWTH * (relative_error(leader.simulation) / self._aim) ** 2
            work = min(max(needed, 2 * self._sharpened), max(4 * self._sharpened, self.spent), LONG_WORK)
            self._sharpen(leader, work)

    def finish(self) -> None:
        """An estimate is not left unconfirmed for lack of work, if only a rule could take its place.

        Nor is a rule left with just the short simulation by which it won.
        """
        leader = self.incumbent.simulated
        if not (self.incumbent.proven or (leader and leader.optimum)) and self._new_table():
            with unmetered():
                self.work()
        elif leader and not leader.optimum and self.stopped is Stop.WORK_LIMIT and self._needs_sharpening():
            with unmetered():
                self._sharpen(leader, min(PLAIN_SHARE * self.task.most_work, FIRST_SIMULATION))

    def _sharpen(self, leader: SimulatedPolicy, work: float) -> None:
        """Simulate the leader afresh, since the winner of a comparison is flattered by its luck."""
        run, self._sharpened = self._simulated(leader.policy, work, None), work
        if run and run.runs > leader.simulation.runs:
            self.incumbent.simulated = replace(leader, simulation=run)

    def _simulated(self, policy: NetworkPolicy, work: float, table: Optimum | None) -> Simulation | None:
        """A policy's simulation; None if it does not deliver, or not within a few times this much work."""
        self._seed += 1
        with contextlib.suppress(Deadlock), within_work(MODERATE_WORK + 2 * work), prefixed("true dynamics"):
            try:
                return sample(policy.simulator(self.problem), None, self._seed - 1, work, self._aim)
            except NoDeliverySeen:
                estimate = self.incumbent.estimate
                if table and estimate and estimate.optimum is table and not _is_rare(table):
                    self.incumbent.estimate = None  # it delivers only in the model
        return None


def keeps_budgets(run: Simulation, errors: float, slack: float = 0.0) -> bool:
    """Whether each budget's use, plus so many standard errors, passes its bound by no more than the share `slack`."""
    used, error = figures_of(run).used(run.problem), budget_errors(run)
    return all(
        each.slope * (used[each.name] - each.bound) + errors * error[each.name]
        <= slack * (1 - each.bound if each.complement else each.bound)
        for each in (budget_of(name, bound) for name, bound in run.problem.budgets.items())
    )


def _breaks_budgets(run: Simulation | None, table: Optimum) -> bool:
    """A least fidelity can make a table wait for pairs that only its model has, so that it hardly ever delivers."""
    if run is None:
        return model_of(table).problem.min_fidelity is not None and not _is_rare(table)
    return not keeps_budgets(run, -AGREES_WITHIN, _BUDGET_SLACK)


def _is_rare(table: Optimum) -> bool:
    return bool(table.policy.markov_chain.arrivals.sum() > _RARE_DELIVERY * table.total("delivered"))

"""The worker that every search can fall back on: a plain protocol with cut-offs, measured by a short simulation."""

from __future__ import annotations

import contextlib
import math

from mdp_lp.chain.protocol_plans import plans
from mdp_lp.errors import NoSolution
from mdp_lp.network.model import budget_of
from mdp_lp.network.policy import NetworkPolicy
from mdp_lp.search.incumbent import ERROR_AIMED_AT, WORTH_SIMULATING, Incumbent, SimulatedPolicy
from mdp_lp.search.loop import Worker
from mdp_lp.search.protocol_tuning import rough_policy, with_first_cutoffs
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Task
from mdp_lp.search.tuned_baseline import fastest_with_cutoffs
from mdp_lp.simulator.sampling import NoDeliverySeen, Simulation, budget_errors, figures_of, sample
from mdp_lp.watch import prefixed, within_work

_DELAY = 0.5
"""Where tables may do well, it waits until the other workers have each had this much work."""
_LEAST_WORK, _MOST_WORK, _SHARE_OF_LIMIT = 0.04, 0.4, 0.15
"""The work of each race, and of the winner's simulation, is this share of the search's limit, within these ends."""
_RARE_WORK = 1.0
"""The most work for the few runs that make a mean, if deliveries are rare and there is no other policy."""
_SURE = 3.0
"""A protocol keeps a budget if its simulation does so by this many standard errors."""


class PlainProtocol(Worker):
    """The worker that races a few plain protocols and their cut-offs, and simulates the winner afresh.

    It also simulates any policy that the caller gave as a start. No limit on time or work denies it its one piece.
    """

    method = "a plain protocol"
    is_guaranteed, is_unsure_of_cost = True, False

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self.share = math.inf if task.network.is_large or task.start else 1.0
        self._work = min(max(_SHARE_OF_LIMIT * task.most_work, _LEAST_WORK), _MOST_WORK)

    @classmethod
    def applies(cls, task: Task) -> bool:
        return not (task.requirements.constraints or task.requirements.table or task.effort.bins)

    def next_cost(self) -> float | Stop:
        return Stop.NOTHING_LEFT if self.incumbent.measured_gap <= WORTH_SIMULATING else _DELAY

    def work(self) -> None:
        network = self.task.network
        with prefixed(self.method):
            if self.task.start:
                self._offer(self.task.start, "the policy for like hardware")
            if rules := network.plain_rules():
                self._offer(fastest_with_cutoffs(rules, self._work), self.method)
            if network.has_protocols and not (self.incumbent.simulated or self.task.is_limited):
                for plan in plans(self.problem, 1):
                    protocol = with_first_cutoffs(self.problem, plan)[0]
                    self.incumbent.offer_rough(rough_policy(self.problem, protocol, self.method))

    def _offer(self, rule: NetworkPolicy, method: str) -> None:
        most = 2 * self._work if self.incumbent.has_policy else _RARE_WORK
        with contextlib.suppress(NoDeliverySeen, NoSolution), within_work(most):
            run = sample(rule.simulator(self.problem), None, 0, self._work / 2, ERROR_AIMED_AT)
            if _keeps_budgets(run):
                self.incumbent.offer_simulated(SimulatedPolicy(rule, run, method))


def _keeps_budgets(run: Simulation) -> bool:
    used, errors = figures_of(run).used(run.problem), budget_errors(run)
    budgets = (budget_of(name, bound) for name, bound in run.problem.budgets.items())
    return all(each.slope * (used[each.name] - each.bound) + _SURE * errors[each.name] <= 0 for each in budgets)

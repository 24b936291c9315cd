"""The worker that finds a policy where no table comes close, by racing a link's rules in simulation."""

from __future__ import annotations

import contextlib
from functools import cached_property

from mdp_lp.errors import NoSolution
from mdp_lp.network.policy import NetworkPolicy
from mdp_lp.search.incumbent import WORTH_SIMULATING, Incumbent, SimulatedPolicy
from mdp_lp.search.loop import Worker
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Task
from mdp_lp.simulator.sampling import NoDeliverySeen, Simulation, sample, time_and_error
from mdp_lp.watch import checkpoint, within_work

_DELAY = 0.5
"""It waits until the other workers have each had this much work, since they often close the gap by then."""

_HEAT_SIZE, _HEAT_WORK = 0.02, 1.5
"""The work of each rule's simulation in the first heat, which triples with each heat; and the most for one."""

_SMALL_LINK = 5
"""With no more memories than this, a link's table under decay does better than any rule."""


class RuleRace(Worker):
    """The worker that races a link's rules, one in each piece of work. After each heat the slower half drop out."""

    method = "a race of rules"

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self._heat, self._results = 0, dict[NetworkPolicy, Simulation]()

    @classmethod
    def applies(cls, task: Task) -> bool:
        return not (task.network.has_protocols or task.is_limited or task.requirements.table or task.effort.bins)

    @cached_property
    def _waiting(self) -> list[NetworkPolicy]:
        """The rules that have yet to run in this heat."""
        return list(dict.fromkeys(self.task.network.candidate_rules()))

    def next_cost(self) -> float | Stop:
        incumbent, network = self.incumbent, self.task.network
        rules_may_win = network.may_cap_storage or self.task.follows_ageing
        if incumbent.proven and (incumbent.gap <= WORTH_SIMULATING or not rules_may_win):
            return Stop.NOTHING_LEFT
        simulated = incumbent.simulated and incumbent.simulated.optimum
        if simulated and self.problem.m <= _SMALL_LINK:
            return Stop.NOTHING_LEFT
        return _DELAY

    def work(self) -> None:
        if self._waiting:
            checkpoint(f"racing rules: heat {self._heat + 1}, {len(self._waiting)} to go")
            rule = self._waiting[0]
            if run := self._simulated(rule, 1 + self._heat, _HEAT_SIZE * 3**self._heat, _HEAT_WORK):
                self._results[rule] = run
                self.incumbent.offer_simulated(SimulatedPolicy(rule, run, self.method))
            self._waiting.pop(0)
            return
        ranked = sorted(self._results, key=lambda each: time_and_error(self._results[each])[0])
        if len(ranked) > 3:
            self._waiting += ranked[: len(ranked) // 2]
            self._heat, self._results = self._heat + 1, {}
            return
        leader = self.incumbent.simulated
        if ranked and leader and leader.optimum is None:
            winner = SimulatedPolicy(ranked[0], self._results[ranked[0]], self.method)
            self.incumbent.offer_simulated(winner, later=True)
        self.stopped = Stop.NOTHING_LEFT

    def _simulated(self, rule: NetworkPolicy, seed: int, size: float, work: float) -> Simulation | None:
        """A rule's simulation; None if it does not deliver, or not within this much work."""
        with contextlib.suppress(NoDeliverySeen, NoSolution), within_work(work):
            return sample(rule.simulator(self.problem), None, seed, size)
        return None

"""The worker that finds a policy where no table comes close, by racing the network's rules in simulation."""

from __future__ import annotations

import contextlib
from functools import cached_property

from mdp_lp.errors import NoSolution, OutOfWork
from mdp_lp.network.policy import NetworkPolicy
from mdp_lp.network.sampling import NoDeliverySeen, Simulation, sample, time_and_error
from mdp_lp.search.incumbent import WORTH_SIMULATING, Incumbent, SimulatedRule
from mdp_lp.search.loop import Worker
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Task
from mdp_lp.watch import checkpoint, metered

_DELAY = 0.5
"""It waits until the other workers have each had this much work, since they often close the gap by then."""

_HEAT_EVENTS, _FINAL_EVENTS = 2e4, 4e6
"""The size of each rule's simulation in the first heat, which triples with each heat; and of the winner's."""

_HEAT_WORK, _FINAL_WORK = 1.5, 6.0
"""The most work for one rule's simulation in a heat, and for the winner's."""

_SMALL_LINK = 5
"""With no more memories than this, a link's table under decay does better than any rule."""


class RuleRace(Worker):
    """Each piece of work simulates one rule. After each heat the slower half drop out.

    The winner is then simulated afresh, because its figure in the race is flattered by its luck.
    """

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self._heat, self._results = 0, dict[NetworkPolicy, Simulation]()

    @classmethod
    def applies(cls, task: Task) -> bool:
        return not (task.is_limited or task.requirements.table or task.effort.bins)

    @cached_property
    def _waiting(self) -> list[NetworkPolicy]:
        """The rules that have yet to run in this heat."""
        return list(dict.fromkeys(self.task.network.candidate_rules()))

    def next_cost(self) -> float | Stop:
        incumbent, network = self.incumbent, self.task.network
        if incumbent.proven and (incumbent.gap <= WORTH_SIMULATING or not network.may_cap_storage):
            return Stop.NOTHING_LEFT
        simulated = incumbent.estimate and incumbent.estimate.simulation
        if simulated and self.problem.m <= _SMALL_LINK and not network.has_swaps:
            return Stop.NOTHING_LEFT
        return _DELAY

    def work(self) -> None:
        if self._waiting:
            checkpoint(f"racing rules: heat {self._heat + 1}, {len(self._waiting)} to go")
            rule = self._waiting[0]
            if run := self._simulated(rule, 1 + self._heat, _HEAT_EVENTS * 3**self._heat, _HEAT_WORK):
                self._results[rule] = run
                leader = self.incumbent.rule
                if (
                    leader is None
                    or leader.policy is rule
                    or SimulatedRule(rule, run).beats(*time_and_error(leader.simulation))
                ):
                    self.incumbent.rule = SimulatedRule(rule, run)
            self._waiting.pop(0)
            return
        ranked = sorted(self._results, key=lambda each: time_and_error(self._results[each])[0])
        if len(ranked) > 3:
            self._waiting += ranked[: len(ranked) // 2]
            self._heat, self._results = self._heat + 1, {}
            return
        if ranked and (run := self._simulated(ranked[0], 0, _FINAL_EVENTS, _FINAL_WORK)):
            self.incumbent.rule = SimulatedRule(ranked[0], run)
        self.stopped = Stop.NOTHING_LEFT

    def _simulated(self, rule: NetworkPolicy, seed: int, events: float, work: float) -> Simulation | None:
        """A rule's simulation; None if it does not deliver, or not within this much work."""
        with contextlib.suppress(NoDeliverySeen, NoSolution), metered(work) as meter:
            try:
                return sample(rule.simulator(self.problem), None, seed, events)
            except OutOfWork:
                if not meter.refused:  # the limit that was reached is the search's own
                    raise
        return None

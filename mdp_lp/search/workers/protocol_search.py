"""The worker that finds a policy for a chain of any length, by tuning a protocol. docs/chains.md has the method."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from mdp_lp.arrays import Floats
from mdp_lp.chain.protocol import ChainProtocol, ValueFunction
from mdp_lp.chain.protocol_plans import plans
from mdp_lp.chain.protocol_policy import ProtocolPolicy
from mdp_lp.errors import Deadlock
from mdp_lp.network.policy import NetworkPolicy
from mdp_lp.search.incumbent import WORTH_SIMULATING, Incumbent, SimulatedPolicy
from mdp_lp.search.loop import Worker
from mdp_lp.search.protocol_tuning import (
    ProtocolSettings,
    cutoff_changes,
    rough_policy,
    rough_time,
    variants,
    with_cutoff_change,
    with_first_cutoffs,
)
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Task
from mdp_lp.search.tuning import EvolutionStrategy, Steps, race
from mdp_lp.simulator.sampling import NoDeliverySeen, sample
from mdp_lp.simulator.trials import Trial, trial
from mdp_lp.watch import checkpoint, metered, within_work

_PLANS, _RACED_PLANS, _WORTH_RACING = 6, 3, 3.0
"""The plans that are estimated, and the most that are raced: those within this factor of the best estimate."""
_SHARE_OF_LIMIT, _RACE_SHARE = 0.55, 0.12
"""The share of the search's limit that it may use, and the share of that for each race."""
_FEWEST_DELIVERIES, _MOST_DELIVERIES = 12, 2500
"""A trial says too little with fewer deliveries, and more would not change the choice."""
_DELIVERIES_FOR_A_TIME, _DELIVERIES_FOR_A_RATE = 35, 250
"""The deliveries that the fewest runs, or the fewest batches, of a simulation take, with some to spare."""
_OVERRUN, _SETTING_UP = 1.5, 0.3
"""A simulation is given up at so many times its work, and this much more for its pilot runs."""
_LEAST_TRIAL = 0.006
"""About the counted work of the shortest trial."""
_GENERATIONS, _GROWTH = 14, 1.2
"""The most generations, each of whose trials is longer than the last one's by this factor."""
_DELAY = 0.5
"""On a short chain it waits until the other workers have each had this much work, since they often close the gap."""
_LARGE_CHAIN_SHARE = 12.0
_OUTCLASSED = 1.25
"""If a table is quicker than the race's winner by this factor, tuning would not catch up."""


class ProtocolSearch(Worker):
    """The worker that tunes a protocol: it ranks plans, races cut-offs and variants, and fits the winner's settings."""

    method = "a tuned protocol"
    is_unsure_of_cost = False

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self._is_short, self._budget = not task.network.is_large, _SHARE_OF_LIMIT * task.most_work
        self.share = 2.0 if self._is_short else math.inf  # until it has simulated a policy, or found that it cannot
        self._steps, self._seeds = self._search(), itertools.count(1000)

    @classmethod
    def applies(cls, task: Task) -> bool:
        return task.network.has_protocols and not (task.is_limited or task.requirements.table or task.effort.bins)

    def next_cost(self) -> float | Stop:
        if self.incumbent.measured_gap <= WORTH_SIMULATING:
            return Stop.NOTHING_LEFT
        return min(_DELAY, self._budget / 8) * self._is_short

    def work(self) -> None:
        if next(self._steps, Stop.NOTHING_LEFT):
            self.stopped = Stop.NOTHING_LEFT

    def _search(self) -> Iterator[None]:
        ranked = yield from self._ranked_plans()
        if not ranked:
            return
        raced = [protocol for protocol, time in ranked[:_RACED_PLANS] if time <= _WORTH_RACING * ranked[0][1]]
        entrants = [
            *dict.fromkeys(itertools.chain(*zip(*(variants(self.problem, each) for each in raced), strict=True)))
        ]
        start = self.task.start
        if self._leader is start and isinstance(start, ProtocolPolicy):  # it was tuned on like hardware, so tune on
            cost = yield from self._delivery_cost(start.protocol)
            if math.isfinite(cost):
                self.share = min(self.share, _LARGE_CHAIN_SHARE)
                yield from self._tune((yield from self._race([start.protocol, *entrants], cost)), cost)
                return
        cost = yield from self._delivery_cost(entrants[0])
        if math.isinf(cost):
            self.share = min(self.share, _LARGE_CHAIN_SHARE)
            yield from self._tune_estimate(ranked[0][0])
            return
        self._offer(first := entrants[0], cost)
        yield
        if changes := cutoff_changes(self.problem, entrants[0]):
            changed = {with_cutoff_change(self.problem, entrants[0], change): change for change in changes}
            best = yield from self._race([entrants[0], *changed], cost)
            if best in changed:
                entrants = [with_cutoff_change(self.problem, each, changed[best]) for each in entrants]
                cost = min(cost, (yield from self._delivery_cost(best)))
        plain = self._leader
        if isinstance(plain, ProtocolPolicy) and plain.protocol not in entrants:
            entrants.insert(1, plain.protocol)
        winner = yield from self._race(entrants, cost)
        if winner != first:
            self._offer(winner, cost)
        self.share = min(self.share, _LARGE_CHAIN_SHARE)
        yield
        simulated = self.incumbent.simulated
        if simulated and not isinstance(simulated.policy, ProtocolPolicy):
            tried = self._trial(winner, cost * 400)
            if tried.rate * self.incumbent.best_time * _OUTCLASSED < 1:
                return
        yield from self._tune(winner, cost)

    def _race(self, entrants: list[ChainProtocol], cost: float) -> Steps[ChainProtocol]:
        """The best of as many of these as can be afforded, if a delivery costs this much."""
        work = min(_RACE_SHARE * self._budget, cost * _MOST_DELIVERIES * len(entrants) / 2)
        affordable = int(work / (3 * max(cost * _FEWEST_DELIVERIES, _LEAST_TRIAL)))
        return (yield from race(entrants[:affordable], self._trial, work))[0][0] if affordable > 1 else entrants[0]

    def _ranked_plans(self) -> Steps[list[tuple[ChainProtocol, float]]]:
        """Each plan as a nested protocol with the best of a few cut-offs, and its rough time; the quickest first."""
        ranked: list[tuple[ChainProtocol, float]] = []
        for plan in plans(self.problem, _PLANS):
            checkpoint(f"estimating protocols: plan {len(ranked) + 1}")
            ranked.append(with_first_cutoffs(self.problem, plan))
            if ranked[-1][1] == min(time for _, time in ranked):
                self._offer_estimate(ranked[-1][0])
            yield
        return sorted(ranked, key=lambda each: each[1])

    def _offer_estimate(self, protocol: ChainProtocol) -> None:
        self.incumbent.offer_rough(rough_policy(self.problem, protocol, self.method))

    def _trial(self, protocol: ChainProtocol, work: float) -> Trial:
        return trial(ProtocolPolicy(self.problem, protocol).simulator(self.problem), next(self._seeds), work)

    def _delivery_cost(self, protocol: ChainProtocol) -> Steps[float]:
        """The counted work of simulating one delivery; infinite if too few could be afforded for a mean."""
        total, spent, work = Trial(), 0.0, 0.01
        while total.deliveries < _FEWEST_DELIVERIES and spent < self._budget / 8:
            checkpoint("trying a protocol")
            with metered(math.inf) as meter:
                total = total.plus(self._trial(protocol, work))
            spent, work = spent + max(meter.spent, work * (not total.elapsed)), 2 * work
            yield
        enough = _FEWEST_DELIVERIES if self.task.objective.long_run else 3  # a long run holds several deliveries
        return spent / total.deliveries if total.deliveries >= enough else math.inf

    def _tune(self, protocol: ChainProtocol, cost: float) -> Iterator[None]:
        """Fit the cut-offs and the value function together."""
        space = ProtocolSettings(
            self.problem, replace(protocol, value=protocol.value or ValueFunction(swap_threshold=0.5))
        )
        if not space.settings:
            return
        strategy, left = EvolutionStrategy(list(space.settings.values())), 0.9 * self._budget - self.spent
        shares = [_GROWTH**generation for generation in range(_GENERATIONS)]
        while shares and left * shares[0] / sum(shares) < strategy.size * max(cost * _FEWEST_DELIVERIES, _LEAST_TRIAL):
            shares.pop()
        for generation, share in enumerate(shares, start=1):
            work = min(left * share / sum(shares) / strategy.size, cost * _MOST_DELIVERIES * share / shares[-1])
            for _ in strategy.generation(functools.partial(self._rate_at, space, work)):
                checkpoint(f"tuning a protocol: generation {generation} of {len(shares)}")
                yield
            if generation == len(shares) or (generation == 2 * len(shares) // 3 and self._budget > 1):
                self._offer(space.at(strategy.centre), cost)
                yield

    def _rate_at(self, space: ProtocolSettings, work: float, point: Floats) -> float:
        return self._trial(space.at(point), work).rate

    def _tune_estimate(self, protocol: ChainProtocol) -> Iterator[None]:
        """Fit the cut-offs by the rough estimate, since no simulation can."""
        space = ProtocolSettings(self.problem, protocol)
        if space.settings:
            strategy = EvolutionStrategy(list(space.settings.values()))
            for _ in range(_GENERATIONS):
                if self.spent < self._budget:
                    yield from strategy.generation(lambda point: 1 / rough_time(self.problem, space.at(point)))
            self._offer_estimate(space.at(strategy.centre))

    def _offer(self, protocol: ChainProtocol, cost: float) -> None:
        """Simulate a protocol afresh, and give it to the incumbent."""
        policy, work = ProtocolPolicy(self.problem, protocol), min(self._budget / 30, cost * 8 * _MOST_DELIVERIES)
        fewest = _DELIVERIES_FOR_A_RATE if self.task.objective.long_run else _DELIVERIES_FOR_A_TIME
        most = max(_OVERRUN * work, cost * fewest) + _SETTING_UP
        with contextlib.suppress(NoDeliverySeen, Deadlock), within_work(most):
            run = sample(policy.simulator(self.problem), None, next(self._seeds), work)
            self.incumbent.offer_simulated(SimulatedPolicy(policy, run, self.method), later=self._leads)

    @property
    def _leader(self) -> NetworkPolicy | None:
        """The best simulated policy so far."""
        return self.incumbent.simulated.policy if self.incumbent.simulated else None

    @property
    def _leads(self) -> bool:
        """Whether the best simulated policy is one of its own, which a later one is likely to improve on."""
        return bool(self.incumbent.simulated and self.incumbent.simulated.method == self.method)

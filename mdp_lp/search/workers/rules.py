"""The workers that find a policy with no table, by giving rules to the tuner. docs/chains.md has the method."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from mdp_lp.arrays import Floats
from mdp_lp.errors import NoSolution
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.route import route_of
from mdp_lp.policy.base import NetworkPolicy
from mdp_lp.policy.catalogue import (
    candidate_rules,
    families,
    plain_rules,
    protocol_plans,
    recipe_rules,
)
from mdp_lp.policy.local_policy import protocol_policy
from mdp_lp.policy.protocol import ChainProtocol
from mdp_lp.policy.protocol_policy import ProtocolPolicy
from mdp_lp.problem.problem import is_wide
from mdp_lp.search.constants import (
    AGREES_WITHIN,
    BRIEF_WORK,
    CLOSE_ENOUGH,
    COMFORTABLE_WORK,
    COUPLES,
    ERROR_AIMED_AT,
    FEW_MEMORIES,
    FEWEST_DELIVERIES,
    GENERATIONS,
    GROWTH,
    LEADING_SHARE,
    LEAST_TRIAL,
    LONG_WORK,
    MOST_DELIVERIES,
    OUTCLASSED,
    PLAIN_SHARE,
    PLAIN_WORK,
    PLANS,
    QUICK_WORK,
    RACE_SHARE,
    ROUGH_FACTOR,
    SHORT_WORK,
    SLOW_GROWTH,
    TUNING_SHARE,
    WORTH_SIMULATING,
)
from mdp_lp.search.incumbent import Incumbent, SimulatedPolicy
from mdp_lp.search.loop import Worker
from mdp_lp.search.protocols import (
    ProtocolSettings,
    attempt_choices,
    cutoff_changes,
    ready_to_fit,
    rough_policy,
    rough_time,
    variants,
    with_cutoff_change,
    with_first_cutoffs,
)
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Task
from mdp_lp.search.tuning import EvolutionStrategy, Steps, Tuner, finished
from mdp_lp.search.workers.policy_simulation import keeps_budgets
from mdp_lp.simulator.sampling import NoDeliverySeen, sample
from mdp_lp.watch import checkpoint, prefixed, within_work

_DELIVERIES_FOR_A_TIME, _DELIVERIES_FOR_A_RATE = 35, 250
"""The deliveries that the fewest runs, or the fewest batches, of a simulation take, with some to spare."""


class _RuleWorker(Worker):
    """A worker that has the tuner choose a rule, and simulates that afresh, since luck flatters a race's winner."""

    assumes, is_unsure_of_cost = Assumption.NONE, False

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self._tuner = Tuner()

    def _offer(self, rule: NetworkPolicy, work: float, most: float, method: str | None = None) -> None:
        """Simulate a rule for about this much work, and keep it if it delivers within `most` and keeps the budgets."""
        leader = self.incumbent.simulated
        with contextlib.suppress(NoDeliverySeen, NoSolution), within_work(most):
            run = sample(rule.simulator(self.problem), None, next(self._tuner.seeds), work, ERROR_AIMED_AT)
            if keeps_budgets(run, AGREES_WITHIN):
                improves_own = leader is not None and leader.method == self.method
                self.incumbent.offer_simulated(SimulatedPolicy(rule, run, method or self.method), later=improves_own)


class PlainProtocol(_RuleWorker):
    """The worker that every search can fall back on: the best of a few plain protocols and their cut-offs.

    It also simulates any policy that the caller gave as a start. No limit on time or work denies it its one piece.
    """

    method = "a plain protocol"
    is_guaranteed = True

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self.share = math.inf if task.network.is_large or task.start else 1.0

    @classmethod
    def applies(cls, task: Task) -> bool:
        return not (task.requirements.constraints or task.requirements.table or task.effort.bins)

    def next_cost(self) -> float | Stop:
        return Stop.NOTHING_LEFT if self.incumbent.measured_gap <= WORTH_SIMULATING else QUICK_WORK

    def work(self) -> None:
        task, incumbent = self.task, self.incumbent
        work = min(max(PLAIN_SHARE * task.most_work, PLAIN_WORK / 10), PLAIN_WORK)
        with prefixed(self.method):
            if task.start:
                self._offer(task.start, work / 2, SHORT_WORK, "the policy for like hardware")
            if rules := plain_rules(task.problem):
                rule = finished(self._tuner.fastest_with_cutoffs(rules, work))
                self._offer(rule, work / 2, 2 * work if incumbent.has_policy else SHORT_WORK)
            if not (incumbent.simulated or task.is_limited):
                for plan in protocol_plans(self.problem, 1):
                    protocol = with_first_cutoffs(self.problem, plan)[0]
                    incumbent.offer_rough(rough_policy(self.problem, protocol, self.method))


class RecipeRules(_RuleWorker):
    """The worker that races rules which follow recipes of wider circuits, where no table does as well."""

    method = "a rule that follows a recipe"

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self.share = math.inf if task.network.is_large else 1.0

    @classmethod
    def applies(cls, task: Task) -> bool:
        return is_wide(task.problem) and not (task.requirements.constraints or task.requirements.table)

    def next_cost(self) -> float | Stop:
        has_table = self.incumbent.proven and route_of(self.problem).m.sum() <= FEW_MEMORIES
        if self.incumbent.measured_gap <= WORTH_SIMULATING or (has_table and not self.task.follows_ageing):
            return Stop.NOTHING_LEFT
        return QUICK_WORK

    def work(self) -> None:
        work = min(RACE_SHARE * self.task.most_work, SHORT_WORK)
        if rules := recipe_rules(self.problem, min(self.task.most_work / 3, LONG_WORK)):
            with prefixed(self.method):
                self._offer(finished(self._tuner.fastest_with_cutoffs(rules, work)), work / 2, 2 * SHORT_WORK)
        self.stopped = Stop.NOTHING_LEFT


class TunedRule(_RuleWorker):
    """The worker that races many rules. On a chain they are protocols, and it then fits the winner's settings."""

    method = "a tuned protocol"
    assumes = Assumption.TWO_PAIR_CIRCUITS  # its rules have no others, so the search without them runs it

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self._budget = TUNING_SHARE * task.most_work
        self._steps, self._tunes = self._race_rules(), any(family.plans for family in families(task.problem))
        if self._tunes:  # a large chain's tables wait until it has a policy, or has found that it cannot
            self._steps = itertools.chain(self._tune_protocol(), self._steps)
            self.share = math.inf if task.network.is_large else 2.0

    @classmethod
    def applies(cls, task: Task) -> bool:
        return not (task.is_limited or task.requirements.table or task.effort.bins)

    def next_cost(self) -> float | Stop:
        network, gap = self.task.network, self.incumbent.measured_gap
        if not self._tunes:
            return Stop.NOTHING_LEFT if gap <= CLOSE_ENOUGH or self._has_good_table() else QUICK_WORK
        if gap <= WORTH_SIMULATING:
            return Stop.NOTHING_LEFT
        return 0.0 if network.is_large else min(QUICK_WORK, RACE_SHARE * self._budget)

    def _has_good_table(self) -> bool:
        """No rule beats a link's table unless that has too few slots, or too few levels to follow decay."""
        incumbent, task = self.incumbent, self.task
        rules_may_win = task.network.may_cap_storage or task.follows_ageing
        if incumbent.proven and (incumbent.gap <= WORTH_SIMULATING or not rules_may_win):
            return True
        return bool(incumbent.simulated and incumbent.simulated.optimum and self.problem.m <= FEW_MEMORIES)

    def work(self) -> None:
        checkpoint("tuning a protocol")
        if next(self._steps, Stop.NOTHING_LEFT):
            self.stopped = Stop.NOTHING_LEFT

    def _race_rules(self) -> Iterator[None]:
        """A link's rules have no settings to fit, so its one race may take the work of a chain's three."""
        if rules := list(dict.fromkeys(candidate_rules(self.task.problem))):
            cost = yield from self._tuner.delivery_cost(rules[0], BRIEF_WORK)
            work = min(3 * RACE_SHARE * self._budget, COMFORTABLE_WORK, cost * MOST_DELIVERIES * len(rules))
            self._offer((yield from self._tuner.fastest(rules, work)), QUICK_WORK / 2, SHORT_WORK)

    def _tune_protocol(self) -> Iterator[None]:
        """Rank plans by a rough estimate, race cut-offs, attempts and then variants, and fit the winner's settings."""
        problem, ranked = self.problem, (yield from self._ranked_plans())
        if not ranked:
            return
        in_turn = itertools.zip_longest(*(variants(problem, each) for each in ranked))
        entrants = list(dict.fromkeys(filter(None, itertools.chain(*in_turn))))
        leader = self.incumbent.simulated.policy if self.incumbent.simulated else None
        known = [leader.protocol] if isinstance(leader, ProtocolPolicy) else []
        known = [each for each in known if not (each.longest_storage and problem.signalling)]  # it has nothing to fit
        is_warm = bool(known) and leader is self.task.start  # it was tuned on like hardware, so tune on from there
        first = known[0] if is_warm else entrants[0]
        cost = yield from self._delivery_cost(first)
        if math.isinf(cost):
            yield from self._fit_estimate(ranked[0])
            return
        if not is_warm:
            self._offer_protocol(first, cost)
            changed = {with_cutoff_change(problem, first, change): change for change in cutoff_changes(problem, first)}
            if (best := (yield from self._race([first, *changed], cost))) in changed:
                entrants = [with_cutoff_change(problem, each, changed[best]) for each in entrants]
                cost = min(cost, (yield from self._delivery_cost(best)))
            if choices := [replace(entrants[0], attempts=each) for each in attempt_choices(problem, first)]:
                attempts = (yield from self._race(choices, cost)).attempts
                entrants = [replace(each, attempts=attempts) for each in entrants]
        winner = yield from self._race([first if is_warm else entrants[0], *known, *entrants], cost)
        if winner != first:
            self._offer_protocol(winner, cost)
        if not self._is_outclassed(winner, cost):
            yield from self._fit(winner, cost)

    def _ranked_plans(self) -> Steps[list[ChainProtocol]]:
        """The three quickest plans by a rough estimate, each as a nested protocol; but none that is surely slower."""
        times: dict[ChainProtocol, float] = {}
        for plan in protocol_plans(self.problem, PLANS):
            protocol, time = with_first_cutoffs(self.problem, plan)
            if time <= min(times.values(), default=math.inf):
                self.incumbent.offer_rough(rough_policy(self.problem, protocol, self.method))
            times[protocol] = time
            yield
        ranked = sorted(times, key=lambda each: times[each])
        return [each for each in ranked[:3] if times[each] <= ROUGH_FACTOR * times[ranked[0]]]

    def _delivery_cost(self, protocol: ChainProtocol) -> Steps[float]:
        return self._tuner.delivery_cost(protocol_policy(self.problem, protocol), RACE_SHARE * self._budget)

    def _race(self, entrants: list[ChainProtocol], cost: float) -> Steps[ChainProtocol]:
        """The best of as many of these as can run three heats, if a delivery costs this much."""
        rules = [protocol_policy(self.problem, each) for each in dict.fromkeys(entrants)]
        work = min(RACE_SHARE * self._budget, cost * MOST_DELIVERIES * len(rules) / 2)
        affordable = int(work / (3 * max(cost * FEWEST_DELIVERIES, LEAST_TRIAL)))
        return (yield from self._tuner.fastest(rules[: max(affordable, 1)], work)).protocol

    def _is_outclassed(self, protocol: ChainProtocol, cost: float) -> bool:
        leader = self.incumbent.simulated
        if leader is None or leader.optimum is None:
            return False
        tried = self._tuner.trial(protocol_policy(self.problem, protocol), cost * MOST_DELIVERIES / 6)
        return tried.rate * self.incumbent.best_time * OUTCLASSED < 1

    def _fit(self, protocol: ChainProtocol, cost: float) -> Iterator[None]:
        """Fit the cut-offs and the value function together, in as many generations of ever longer trials as can run."""
        self.share = min(self.share, LEADING_SHARE)
        space = ProtocolSettings(self.problem, ready_to_fit(self.problem, protocol))
        if not space.settings:
            return
        strategy, left = EvolutionStrategy(list(space.settings.values())), (1 - RACE_SHARE) * self._budget - self.spent
        shares = [SLOW_GROWTH**generation for generation in range(GENERATIONS)]
        while shares and left / sum(shares) < 2 * COUPLES * max(cost * FEWEST_DELIVERIES, LEAST_TRIAL):
            shares.pop()
        for generation, share in enumerate(shares, start=1):
            work = share * min(left / sum(shares) / (2 * COUPLES), cost * MOST_DELIVERIES / shares[-1])
            yield from strategy.generation(functools.partial(self._rate_at, space, work))
            # An early result is kept too, in case the clock stops the rest.
            if generation == len(shares) or (generation == 2 * len(shares) // 3 and self._budget > 1):
                self._offer_protocol(space.at(strategy.centre), cost)

    def _rate_at(self, space: ProtocolSettings, work: float, point: Floats) -> float:
        return self._tuner.trial(protocol_policy(self.problem, space.at(point)), work).rate

    def _fit_estimate(self, protocol: ChainProtocol) -> Iterator[None]:
        """Fit the cut-offs by the rough estimate, since no simulation can."""
        self.share, space = min(self.share, LEADING_SHARE), ProtocolSettings(self.problem, protocol)
        if space.settings:
            strategy = EvolutionStrategy(list(space.settings.values()))
            for _ in range(GENERATIONS):
                if self.spent < self._budget:
                    yield from strategy.generation(lambda point: 1 / rough_time(self.problem, space.at(point)))
            self.incumbent.offer_rough(rough_policy(self.problem, space.at(strategy.centre), self.method))

    def _offer_protocol(self, protocol: ChainProtocol, cost: float) -> None:
        """Simulate a protocol for a quarter of a race's work, or for longer if the fewest runs need that."""
        work = RACE_SHARE * self._budget / 4
        fewest = _DELIVERIES_FOR_A_RATE if self.task.objective.long_run else _DELIVERIES_FOR_A_TIME
        self._offer(protocol_policy(self.problem, protocol), work, max(GROWTH * work, cost * fewest) + QUICK_WORK)

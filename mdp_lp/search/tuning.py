"""The tuner, which chooses by short, noisy simulations: a race among a few rules, or a search over real settings."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics.objectives import objective_for
from mdp_lp.policy.base import NetworkPolicy
from mdp_lp.policy.rule import Rule
from mdp_lp.problem.problem import may_drop_for_age
from mdp_lp.search.constants import BRIEF_WORK, COUPLES, FEWEST_DELIVERIES, NARROWEST, NARROWING
from mdp_lp.simulator.trials import Trial, trial
from mdp_lp.watch import metered

Entrant = TypeVar("Entrant")
SomeRule = TypeVar("SomeRule", bound=NetworkPolicy)
Result = TypeVar("Result")
Steps = Generator[None, None, Result]
"""A computation that pauses after each simulation, so that a search can give other workers their turns."""


def finished(steps: Steps[Result]) -> Result:
    """Run a computation to its end."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


def race(
    entrants: Sequence[Entrant], run: Callable[[Entrant, float], Trial], work: float
) -> Steps[list[tuple[Entrant, Trial]]]:
    """Successive halving: after each heat the slower half drop out, and the rest share as much work again.

    `run` tries one entrant for some work. Returns them all with their totals, the winner first.
    """
    totals, left, out = [Trial()] * len(entrants), list(range(len(entrants))), list[int]()
    heats = max(math.ceil(math.log2(len(entrants))), 1)
    for _ in range(heats):
        for index in left:
            totals[index] = totals[index].plus(run(entrants[index], work / heats / len(left)))
            yield
        left.sort(key=lambda index: -totals[index].rate)
        left, out = left[: (len(left) + 1) // 2], left[(len(left) + 1) // 2 :] + out
    return [(entrants[index], totals[index]) for index in left + out]


class Setting(NamedTuple):
    """A real setting to be tuned: where it starts, by how much it is first varied, and its limits."""

    start: float
    spread: float
    low: float
    high: float


class EvolutionStrategy:
    """A search that tries random settings about a centre, and moves that to a weighted mean of the better half.

    The mean of many noisy trials is far steadier than the best of them, so the centre is the result.
    """

    def __init__(self, settings: Sequence[Setting]) -> None:
        self.centre, self._spread, self._low, self._high = np.array(settings, dtype=float).T
        self._rng, self._width = np.random.default_rng(0), 1.0

    def generation(self, score: Callable[[Floats], float]) -> Iterator[None]:
        """Run one generation, with a pause after each trial. A higher score is better."""
        changes = self._rng.standard_normal((COUPLES, len(self.centre))) * self._spread * self._width
        points, scores = np.clip(self.centre + np.vstack([changes, -changes]), self._low, self._high), []
        for point in points:
            scores.append(score(point))
            yield
        better = np.argsort(np.negative(scores), kind="stable")[:COUPLES]
        weights = np.log((COUPLES + 1) / np.arange(1, COUPLES + 1)) * (np.array(scores)[better] > min(scores))
        if weights.any():
            self.centre = weights @ points[better] / weights.sum()
            self._width = max(self._width * NARROWING, NARROWEST)


class Tuner:
    """The one chooser among rules, for a link or a chain. Each of its simulations has a seed of its own."""

    def __init__(self) -> None:
        self.seeds = itertools.count(1000)

    def trial(self, rule: NetworkPolicy, work: float) -> Trial:
        """What a rule earns in a simulation of this much work."""
        return trial(rule.simulator(rule.problem), next(self.seeds), work)

    def fastest(self, rules: Sequence[SomeRule], work: float) -> Steps[SomeRule]:
        """The winner of a race of about this much work."""
        return rules[0] if len(rules) == 1 else (yield from race(rules, self.trial, work))[0][0]

    def fastest_with_cutoffs(self, rules: Sequence[NetworkPolicy], work: float) -> Steps[NetworkPolicy]:
        """The best of these rules with the cut-offs that suit it. Each race takes up to about this much work.

        The rule that leads under one cut-off may not under another. So all race again under the leader's best.
        """
        leader = yield from self.fastest(rules, work / 2)
        variants = with_each_cutoff(leader)
        tuned = yield from self.fastest(variants, work)
        if len(variants) == 1:
            return tuned
        at, others = variants.index(tuned), [with_each_cutoff(rule) for rule in rules if rule is not leader]
        rivals = {each[min(at, len(each) - 1)]: each for each in others}
        winner = yield from self.fastest([tuned, *rivals], work / 2)
        return winner if winner is tuned else (yield from self.fastest([tuned, *rivals[winner]], work))

    def delivery_cost(self, rule: NetworkPolicy, most: float) -> Steps[float]:
        """The counted work of simulating one delivery; infinite if this much work gives too few for a mean."""
        total, spent, work = Trial(), 0.0, BRIEF_WORK / 10
        while total.deliveries < FEWEST_DELIVERIES and spent < most:
            with metered(math.inf) as meter:
                total = total.plus(self.trial(rule, work))
            spent, work = spent + max(meter.spent, work * (not total.elapsed)), 2 * work
            yield
        enough = FEWEST_DELIVERIES if objective_for(rule.problem).long_run else 3  # a long run holds several
        return spent / total.deliveries if total.deliveries >= enough else math.inf


def with_each_cutoff(rule: NetworkPolicy) -> list[NetworkPolicy]:
    """A rule as it is, and with each of a range of cut-offs if those can help it."""
    if not (isinstance(rule, Rule) and may_drop_for_age(rule.problem)) or rule.why_it_never_delivers():
        return [rule]
    return [rule, *rule.with_cutoffs()]

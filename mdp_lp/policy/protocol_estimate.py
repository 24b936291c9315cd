"""A rough estimate of a nested protocol's time, which costs the same however rarely it delivers.

Each stage is taken for a source whose pairs come at random times, with exponential waits. Only a sample of those pairs
is kept, and each stage's sample is drawn from those of the stages within it. Waits are nearly exponential where most
tries fail, which is just where a simulation sees no delivery.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics import bell
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.pairs import BellDiagonal
from mdp_lp.physics.route import route_of
from mdp_lp.physics.signalling import delays
from mdp_lp.policy.base import RoughEstimate
from mdp_lp.policy.protocol import AppliedProtocol, Attempts, Stage
from mdp_lp.policy.waiting import (
    aged,
    queue_places,
    rivalry,
    time_of_both,
    time_to_distil,
    time_to_swap,
    usual_exposure_rate,
)
from mdp_lp.problem.figures import Figures
from mdp_lp.problem.problem import listed_fields
from mdp_lp.watch import spend

_MEETING_WORK, _SAMPLE_WORK = 4e-4, 1e-6


class _Source(NamedTuple):
    """The pairs that a stage makes: the mean time between two, a sample of them, and what each one takes."""

    left: int
    right: int
    time: float
    weights: Floats
    exposure: Floats
    used: Floats
    """The raw pairs, distillations and swaps for each pair."""


_HOPELESS = 1e-150
"""A source of fewer pairs than this in a unit of time counts as none, before its figures overflow."""


class _NoPairs(Exception):
    """The error for a stage that no pair of a sample comes through."""


def rough_estimate(applied: AppliedProtocol, samples: int) -> RoughEstimate | None:
    """The estimate for a protocol in which every stage has two parts; None if no pair of the sample is good enough."""
    problem, objective = applied.problem, objective_for(applied.problem)
    try:
        source = _Estimator(applied, samples).source(applied.stages[0, problem.nodes - 1])
    except _NoPairs:
        return None
    rewards = objective.value_of(margin(problem, source.weights))
    if not rewards.any() or not math.isfinite(source.time):
        return None
    route, delivered = route_of(problem), float((rewards > 0).mean())
    raw_pairs, distillations, swaps = (source.used / delivered).tolist()
    attempts, fidelity = raw_pairs * float((1 / route.p).mean()), float(source.weights[rewards > 0, 0].mean())
    figures = Figures(source.time / delivered, None, distillations, attempts, swaps, fidelity)
    return RoughEstimate(source.time / float(rewards.mean()), figures)


class _Estimator:
    """The sources of one protocol's stages, each worked out once from those of its parts."""

    def __init__(self, applied: AppliedProtocol, samples: int) -> None:
        self._applied, self._problem, self._route = applied, applied.problem, route_of(applied.problem)
        self._samples, self._rng = samples, np.random.default_rng(0)
        self._known: dict[object, _Source] = {}
        self._shape = functools.cache(self._shape_of)

    def _shape_of(self, stage: Stage) -> object:
        """On an equal chain, stages of one shape make the same pairs."""
        if listed_fields(self._problem):
            return stage
        return stage[2:], *map(self._shape, self._applied.parts(stage.left, stage.right))

    def source(self, stage: Stage) -> _Source:
        """The finished pairs of a stage."""
        if self._shape(stage) not in self._known:
            parts = self._applied.parts(stage.left, stage.right)
            made = first = self._swapped(stage, *map(self.source, parts)) if parts else self._raw(stage.left)
            for nominal in self._applied.ladder(stage.left, stage.right)[1:]:
                made = self._distilled(made, first if stage.pumps else made, nominal[0])
            self._known[self._shape(stage)] = made
        return self._known[self._shape(stage)]._replace(left=stage.left, right=stage.right)

    def _raw(self, segment: int) -> _Source:
        time = self._problem.t_gen / (self._route.most_attempts * self._route.step_chance)[segment]
        weights = np.tile(bell.raw(self._problem, segment), (self._samples, 1))
        return _Source(segment, segment + 1, time, weights, np.zeros(self._samples), np.array([1.0, 0, 0]))

    def _waiting(self, held: _Source, partner_time: float, finished: bool) -> tuple[Floats, _Source]:
        """The chance that each pair's partner comes before its cut-off, and the pairs as they are by then."""
        problem, section = self._problem, self._route.section(held.left, held.right)
        spend(_MEETING_WORK + _SAMPLE_WORK * self._samples)
        rate = float(usual_exposure_rate(problem, section))
        spare = np.maximum(self._applied.cutoffs[int(finished), held.left, held.right] - held.exposure, 0.0)
        window = spare / rate if rate else np.full(self._samples, np.inf)
        window = np.minimum(window, math.inf if problem.max_age is None else problem.max_age * problem.t_gen)
        chance = -np.expm1(-(window + problem.t_gen / 2) / partner_time)  # half of a tie is this pair's
        wait = -partner_time * np.log1p(-chance * self._spread())
        wait = np.floor(wait / problem.t_gen + 0.5) * problem.t_gen
        weights = aged(held.weights, memory_of(problem).usual_rates(section), wait)
        return chance, held._replace(weights=weights, exposure=held.exposure + rate * wait)

    def _spread(self) -> Floats:
        """Numbers that are evenly spread from 0 to 1, in random order."""
        return (self._rng.permutation(self._samples) + 0.5) / self._samples

    def _drawn(self, chances: Floats) -> np.ndarray:
        """The indices of a new sample, each in proportion to its chance."""
        if not chances.sum() > 0:
            raise _NoPairs
        return np.minimum(np.searchsorted(np.cumsum(chances), self._spread() * chances.sum()), len(chances) - 1)

    def _swapped(self, stage: Stage, first: _Source, second: _Source) -> _Source:
        problem, nodes = self._problem, (stage.left, first.right, stage.right)
        leads = np.array([second.time, first.time]) / (first.time + second.time)
        if takes_turns := rivalry(problem, *nodes) == 1:  # the side that is tried first has the pair that waits
            slowest_first = (self._applied.protocol.attempts or Attempts()).slowest_first
            leads = np.array([1.0, 0.0] if (first.time >= second.time) == slowest_first else [0.0, 1.0])
        (one, first_held), (other, second_held) = (
            self._waiting(first, second.time, True),
            self._waiting(second, first.time, True),
        )
        cycle = first.time * leads[0] + leads[0] * one.mean() * second.time + leads[1] * other.mean() * first.time
        met, delay = float(leads @ [one.mean(), other.mean()]), self._route.t_swap[first.right]
        if problem.signalling:  # the swap's word must reach both ends, whatever its outcome
            word = delays(problem)[first.right, [stage.left, stage.right]].max() * problem.t_gen
            cycle, delay = cycle + met * word * (not takes_turns), delay + word
        if takes_turns:
            cycle += leads[1] * second.time + met * delay
        else:
            places = 1 + (queue_places(problem, first.right) - 1) * met**4  # pairs that mostly expire form no queue
            both = time_of_both(first.time, second.time)
            cycle += met * (time_to_swap(problem, nodes, first.time, second.time, places) - both)
        section = self._route.section(stage.left, stage.right)
        exposure = np.append(first_held.exposure + second.exposure, first.exposure + second_held.exposure)
        exposure += delay * memory_of(problem).exposure_rate(section)
        within = exposure <= self._applied.cutoffs[int(not stage.rounds), stage.left, stage.right]
        chances = np.append(leads[0] * one, leads[1] * other) * within / self._samples
        at = self._drawn(chances)
        inputs = (
            np.vstack([first_held.weights, first.weights])[at],
            np.vstack([second.weights, second_held.weights])[at],
        )
        success = chances.sum() * self._route.p_swap[first.right]
        used = (leads[0] + leads[1] * other.mean()) * first.used + (leads[1] + leads[0] * one.mean()) * second.used
        weights = bell.swap(problem, *inputs, first.right)
        weights = bell.age(problem, weights, delay, section) if delay else weights
        if not success > _HOPELESS * cycle:
            raise _NoPairs
        return _Source(
            stage.left,
            stage.right,
            cycle / success,
            weights,
            exposure[at],
            (used + np.array([0, 0, chances.sum()])) / success,
        )

    def _distilled(self, kept: _Source, partner: _Source, nominal: float) -> _Source:
        problem, route = self._problem, self._route
        section = route.section(kept.left, kept.right)
        memories = min(route.memories(section))
        partner_time = partner.time * max(route.most_attempts[kept.left] / (memories - 1), 1.0)  # one memory is taken
        chance, held = self._waiting(kept, partner_time, False)
        success, weights = BellDiagonal(problem).distil(held.weights, self._rng.permutation(partner.weights), section)
        weights = bell.age(problem, weights, route.distil_time(section), section)[self._drawn(chance * success)]
        exposure = np.maximum(np.log((4 * nominal - 1) / np.maximum(4 * weights[:, 0] - 1, 1e-300)), 0.0)
        duration = time_to_distil(problem, section, kept.time + partner_time)
        cycle, made = kept.time + chance.mean() * (partner_time + duration), (chance * success).mean()
        used = kept.used + chance.mean() * (partner.used + np.array([0, 1, 0]))
        if not made > _HOPELESS * cycle:
            raise _NoPairs
        return _Source(kept.left, kept.right, cycle / made, weights, exposure, used / made)

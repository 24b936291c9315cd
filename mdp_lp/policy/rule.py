"""Policies that work each action out from the stored pairs, and a user's function as one of those."""

from __future__ import annotations

import inspect
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from mdp_lp.errors import BadInput
from mdp_lp.physics import bell
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.route import at_nodes, route_of
from mdp_lp.policy.base import FollowedPolicy, NetworkPolicy, RuleCutoff
from mdp_lp.policy.following import follow
from mdp_lp.policy.given import takes_bare_fidelities
from mdp_lp.policy.waiting import aged, usual_mix
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem, lifetimes
from mdp_lp.simulator.policy import Reader, Simulator, nominal_reader
from mdp_lp.step.action import Action, PolicyChoice, attempts_of, renumbered
from mdp_lp.step.observation import Observation, Pair, empty_memories

_FORMS = (
    "Give a policy's function just one parameter, for the Observation. On two nodes it may be a function "
    "(pairs, empty) instead."
)


@dataclass(frozen=True)
class Rule(NetworkPolicy):
    """A policy with no table. It sees each pair's fidelity as that would be without decay."""

    cutoff: float | None = field(default=None, kw_only=True)
    """With decay, it drops any pair whose oldest part has been stored this long."""

    @abstractmethod
    def action(self, seen: Observation) -> Action:
        """What it does with these pairs."""

    def decide(self, seen: Observation) -> list[PolicyChoice]:
        """A rule keeps to the limits of its own problem, so its actions are checked only on other hardware."""
        choices = [PolicyChoice(1.0, self.action(seen))]
        return choices if seen.problem is self.problem else self._checked(seen, choices)

    def reader(self, hardware: Problem) -> Reader:
        return nominal_reader()

    def simulator(self, problem: Problem, cutoff: float | None = None) -> Simulator:
        return Simulator(problem, self, cutoff or self.cutoff)

    def followed(self) -> FollowedPolicy | None:
        return follow(self)

    def with_cutoff(self, cutoff: float) -> Rule:
        """The rule that also drops any pair that has been stored this long."""
        return replace(self, cutoff=cutoff)

    def with_cutoffs(self) -> list[Rule]:
        """The rule with each of a range of cut-offs, in equal ratios and whole steps, for a race to choose from."""
        steps = np.geomspace(0.01, 3, 15) * decay_time(self.problem) / self.problem.t_gen
        return list(map(self.with_cutoff, (np.unique(np.ceil(steps)) * self.problem.t_gen).tolist()))

    def cutoffs(self) -> list[RuleCutoff]:
        if not self.cutoff:
            return []
        worn = aged(bell.raw(self.problem), memory_of(self.problem).usual_rates(1), self.cutoff)
        return [RuleCutoff(0, 1, self.cutoff, float(worn[0]), "any")]


def best_first(pairs: Sequence[Pair]) -> tuple[list[int], list[float]]:
    """The positions of some pairs, the best first, and their fidelities in that order. Equals stay as they come."""
    fidelities = list(map(attrgetter("fidelity"), pairs))
    return sorted(range(len(pairs)), key=fidelities.__getitem__, reverse=True), sorted(fidelities, reverse=True)


def decay_time(problem: Problem) -> float:
    """About the time in which the infidelity of a link's raw pair doubles, as it waits alone."""
    lifetime = 1 / usual_mix(problem).max() if memory_of(problem).feels_attempts else min(lifetimes(problem)) / 2
    f0 = min(values(problem.f0))
    return float(lifetime * max(1 - f0, 0.01) / max(f0 - 0.25, 0.01))


@dataclass(frozen=True)
class FunctionRule(Rule):
    """A user's function of an `Observation`; or on two nodes, of the stored fidelities and the empty memories."""

    function: Callable[..., Any]

    def __post_init__(self) -> None:
        if not (self._takes_fidelities or _accepts(self.function, 1)):
            raise BadInput(_FORMS)

    @cached_property
    def _takes_fidelities(self) -> bool:
        return takes_bare_fidelities(self.problem) and _accepts(self.function, 2)

    @property
    def _sees_ages(self) -> bool:
        return self.problem.max_age is not None and not self._takes_fidelities

    def reader(self, hardware: Problem) -> Reader:
        return nominal_reader(sees_ages=self._sees_ages)

    def decide(self, seen: Observation) -> list[PolicyChoice]:
        return [PolicyChoice(1.0, self.action(seen), hold=int(self._sees_ages and not seen.swapping))]

    def action(self, seen: Observation) -> Action:
        """The function is shown the pairs from left to right; between the same nodes, the best and youngest first."""
        ranks = [(pair.left, pair.right, -pair.fidelity, pair.age) for pair in seen.pairs]
        order = sorted(range(len(ranks)), key=ranks.__getitem__)
        shown = seen._replace(pairs=tuple(Pair(*seen.pairs[at][:4]) for at in order))
        if self._takes_fidelities:
            stored: Any = tuple(pair.fidelity for pair in shown.pairs)
            action = self.function(stored, seen.problem.m - len(stored))
        else:
            stored, action = [pair[:4] for pair in shown.pairs], self.function(shown)
        if fault := _fault(action, shown):
            when = " at the choice of swaps" * seen.swapping
            raise BadInput(f"With the pairs {stored} stored{when}, the policy returned {action!r}: {fault}.")
        return renumbered(action, order)

    def in_words(self) -> str:
        return "your function"


def _fault(action: Any, seen: Observation) -> str | None:
    if not isinstance(action, Action):
        return "return an mdp_lp.Action"
    fault = action.fault(seen.problem, seen.pairs, seen.swapping)
    if fault or not seen.problem.swaps_only or seen.swapping or action.use:
        return fault
    route = route_of(seen.problem)
    attempts = np.array(attempts_of(action) or [0] * route.segments)
    has_memory = attempts < np.minimum(empty_memories(seen.problem, seen.pairs), route.most_attempts)
    has_emitter = at_nodes(attempts) < route.emitters
    if not (has_memory & has_emitter[:-1] & has_emitter[1:]).any():
        return None
    return "with `swaps_only` it must try every free memory" + " that it has emitters for" * route.shares_emitters


def _accepts(function: Callable[..., Any], count: int) -> bool:
    """Whether a function can be called with so many arguments, or does not say."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:
        pass
    return True

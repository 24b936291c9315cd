"""A stored pair, and what a policy is told when it has to decide."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from mdp_lp.physics.discretisation import NOWHERE
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem


class Pair(NamedTuple):
    """A stored pair between two nodes, which count from 0."""

    left: int
    right: int
    fidelity: float
    age: int = 0
    """In steps. It is 0 without a `max_age`."""
    level: int = NOWHERE
    """The level that a look-up table takes it for."""

    @property
    def span(self) -> int:
        """The number of segments that it crosses."""
        return self.right - self.left


class Observation(NamedTuple):
    """What a policy is told when it has to decide. An `Action` names the pairs by their position here.

    problem: the hardware that the policy is run on.
    pairs: the stored pairs, each with its nodes `left` and `right`, its `fidelity`, and under `max_age` its `age`.
    swapping: whether this is the choice of swaps, which ends any step after which two pairs meet at a node.

    This policy swaps wherever it can, and otherwise tries every free memory:

    >>> from mdp_lp import Action, Observation, Problem, evaluate
    >>> def eager(seen: Observation) -> Action:
    ...     return Action(swap=[(0, 1)]) if seen.swapping else Action(generate=seen.free)
    >>> round(evaluate(Problem(nodes=3, m=1, p=0.5, f0=1, ft=0.9), eager).expected_time, 4)
    2.6667
    """

    problem: Problem
    pairs: tuple[Pair, ...]
    swapping: bool = False

    @property
    def free(self) -> tuple[int, ...]:
        """The attempts on each segment that use every free memory and emitter, if no pair is let go.

        Where a node has too few emitters for both its sides, the slower segment gets them first.
        """
        return most_attempts(self, route_of(self.problem).slowest_first)


def most_attempts(seen: Observation, order: Sequence[int]) -> tuple[int, ...]:
    """The attempts on each segment that use every free memory, if the segments get their emitters in this order."""
    route = route_of(seen.problem)
    free = list(map(min, empty_memories(seen.problem, seen.pairs), route.most_attempts.tolist()))
    spare = route.emitters.tolist()
    for segment in order if route.shares_emitters else ():
        free[segment] = min(free[segment], spare[segment], spare[segment + 1])
        spare[segment] -= free[segment]
        spare[segment + 1] -= free[segment]
    return tuple(free)


def empty_memories(problem: Problem, pairs: Sequence[Pair]) -> list[int]:
    """On each segment, the memories that are empty at both of its ends; negative if the pairs do not fit."""
    lefts, rights, *_ = zip(*pairs, strict=True) if pairs else ((), ())
    return [m - max(lefts.count(node), rights.count(node + 1)) for node, m in enumerate(route_of(problem).m.tolist())]

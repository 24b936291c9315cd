"""What a reduction, a model or a bound may assume of the circuits and the memories.

Each declares those that its argument rests on, and stands aside for a problem of which one is not true.
"""

from __future__ import annotations

import functools
from enum import Flag, auto

from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem, is_wide


class Assumption(Flag):
    """A fact about the hardware that an argument may need. Several are joined by `|`."""

    NONE = 0
    FREE_ATTEMPTS = auto()
    """An attempt harms no stored pair and rules out no other attempt, so it is never worse to make more."""
    AGEING_BY_TIME = auto()
    """What a stored pair loses depends only on where it lies, and for how long."""
    TWO_PAIR_CIRCUITS = auto()
    """Every distillation that is offered takes two pairs, and has one CNOT."""
    ALL = FREE_ATTEMPTS | AGEING_BY_TIME | TWO_PAIR_CIRCUITS

    def holds(self, problem: Problem) -> bool:
        """Whether all of these are true of a problem."""
        return not self & _untrue(problem)


@functools.lru_cache(maxsize=256)
def _untrue(problem: Problem) -> Assumption:
    untrue = Assumption.NONE
    if memory_of(problem).feels_attempts:
        untrue |= Assumption.FREE_ATTEMPTS | Assumption.AGEING_BY_TIME
    if route_of(problem).shares_emitters:
        untrue |= Assumption.FREE_ATTEMPTS
    if is_wide(problem):
        untrue |= Assumption.TWO_PAIR_CIRCUITS
    return untrue

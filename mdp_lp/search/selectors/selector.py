"""The interface of every selector, and what the two selectors for models that wait in blocks share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem, lifetimes
from mdp_lp.search.constants import FIRST_LEVELS, GROWTH, LEVEL_GROWTH, MOST_AGED_LEVELS

Candidate = Any
"""Something that may be added to a model's levels, such as a fidelity or a recipe. Only its selector looks inside."""


class Selector(ABC):
    """A way to choose levels for a series of models: where to start, and what each optimum shows to be missing."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def starts(self) -> list[list[Candidate]]:
        """Lists of candidates on each of which the goal may be reached, the most promising first."""
        return []

    @abstractmethod
    def levels(self, candidates: Sequence[Candidate]) -> Discretisation:
        """The levels on these candidates. Their rounding says what a model on them proves."""

    @abstractmethod
    def wanted(self, optimum: Optimum) -> list[Candidate]:
        """The candidates that would improve a solved model most, the best first. It is asked once for each optimum."""

    def used(self, optimum: Optimum) -> list[Candidate]:
        """The candidates that a policy stores, the most used first."""
        return []

    def nearby(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """All the candidates that are one operation from these."""
        return []

    def lacking(self, levels: Any, relaxed: Optimum) -> list[Candidate]:
        """Candidates for the pairs that a relaxation's policy makes, and that lie far from all these levels."""
        return []


class AgedSelector(Selector):
    """A selector whose levels come in families: a pair, that pair a block older, and so on up to a horizon."""

    growth, level_growth = GROWTH, LEVEL_GROWTH
    """The most by which each model's states, and its levels, exceed the last one's."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.count = FIRST_LEVELS
        """About how many levels the next model has. Its blocks are the shortest with which they reach every horizon."""
        self.most = MOST_AGED_LEVELS
        """The count at which its series of models ends."""
        slowest = float((route_of(problem).step_chance * route_of(problem).most_attempts).min())
        lost = problem.t_gen / lifetimes(problem)[1] + memory_of(problem).at_nodes.dephasing_by_attempt.mean()
        self.usual_wait = 1 / max(slowest, 10 * lost)
        """The steps for a raw pair to arrive, or for a stored one to be noticeably worse if that is sooner."""

    def grow(self) -> None:
        """Raise the count of levels, so that the next model has `growth` times the states."""
        held = max(int(route_of(self.problem).m.sum()) - 1, 1)  # the states grow as the levels to this power
        self.count = math.ceil(self.count * min(self.growth ** (1 / held), self.level_growth))

    def room_for_families(self, families: int) -> int:
        """How many may join these. A third of the levels are kept for ages."""
        return max(2 * self.count // 3 - families, 0)

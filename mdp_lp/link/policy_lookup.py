"""What the simulator asks of a policy: how it reads the memories, and what it then does."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mdp_lp.arrays import Bools, Floats
from mdp_lp.link.decision import Action, Rule, ask
from mdp_lp.problem.problem import Problem

Choices = list[tuple[float, Action]]
"""(probability, action)."""


class PolicyLookup(Protocol):
    """Arrays hold a pair for each occupied memory. A reading is a positive number, and the larger for a better pair."""

    def read(self, true: Floats, nominal: Floats) -> Floats:
        """What the policy takes each pair for. `nominal` is what it would be without decay."""

    def steady(self, true: Floats, alone: Bools) -> Floats:
        """For how many steps of waiting, at least 1, each pair's decay changes nothing. `alone` marks a lone pair."""

    def choices(self, readings: tuple[float, ...]) -> Choices:
        """For these readings, best first."""


@dataclass(frozen=True)
class RuleLookup:
    """A rule sees true fidelities. With decay it sees nominal ones, or no two pairs would ever be equal or raw."""

    problem: Problem
    rule: Rule

    def read(self, true: Floats, nominal: Floats) -> Floats:
        return nominal[:, 0]

    def steady(self, true: Floats, alone: Bools) -> Floats:
        return np.full(len(true), np.inf)

    def choices(self, readings: tuple[float, ...]) -> Choices:
        return [(1.0, ask(self.rule, self.problem, readings))]

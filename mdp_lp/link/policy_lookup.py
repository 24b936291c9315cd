"""What the simulator asks of a policy: how it reads the memories, and what it then does."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mdp_lp.arrays import Bools, Floats
from mdp_lp.link.decision import Action, Rule, ask
from mdp_lp.problem.problem import Problem

Choices = list[tuple[float, Action]]
"""A policy's choices in one state, each as (probability, action)."""


class PolicyLookup(Protocol):
    """The interface through which a simulator consults a policy.

    Arrays hold a pair for each occupied memory. A reading is what the policy sees of a pair: a positive number, and the
    larger for a better pair.
    """

    def read(self, true: Floats, nominal: Floats) -> Floats:
        """The reading of each pair. `nominal` is what the pair would be without decay."""

    def steady(self, true: Floats, alone: Bools) -> Floats:
        """The steps of waiting, at least 1, for which each pair's decay changes no choice.

        `alone` marks a pair that is the only one stored.
        """

    def choices(self, readings: tuple[float, ...]) -> Choices:
        """The policy's choices for pairs with these readings, which are given best first."""


@dataclass(frozen=True)
class RuleLookup:
    """The look-up for a policy that is a rule.

    A rule sees true fidelities. With decay it sees nominal ones, or no two pairs would ever be equal or raw.
    """

    problem: Problem
    rule: Rule

    def read(self, true: Floats, nominal: Floats) -> Floats:
        return nominal[:, 0]

    def steady(self, true: Floats, alone: Bools) -> Floats:
        return np.full(len(true), np.inf)

    def choices(self, readings: tuple[float, ...]) -> Choices:
        return [(1.0, ask(self.rule, self.problem, readings))]

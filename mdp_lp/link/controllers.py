"""What the simulator asks of a policy: how it reads the memories, and what it then does."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from mdp_lp.api.policy import Policy
from mdp_lp.arrays import Bools, Floats
from mdp_lp.errors import BadInput
from mdp_lp.link.decision import Action, Rule, ask
from mdp_lp.problem.problem import Problem


class Controller(Protocol):
    """Arrays hold an entry for each occupied memory."""

    def read(self, true: Floats, nominal: Floats) -> Floats:
        """The fidelity that the policy takes each pair to have. `nominal` is what it would have without decay."""

    def lowest_alike(self, true: Floats, alone: Bools) -> Floats:
        """How far each pair can decay with no change in what the policy does. `alone` marks those with no other."""

    def choices(self, pairs: tuple[float, ...]) -> list[tuple[float, Action]]:
        """(probability, action) for these readings, best first."""


@dataclass(frozen=True)
class RuleController:
    """A rule sees true fidelities. With decay it sees nominal ones, or no two pairs would ever be equal or raw."""

    problem: Problem
    rule: Rule

    def read(self, true: Floats, nominal: Floats) -> Floats:
        """The nominal fidelity."""
        return nominal

    def lowest_alike(self, true: Floats, alone: Bools) -> Floats:
        """Decay never changes the reading."""
        return np.zeros_like(true)

    def choices(self, pairs: tuple[float, ...]) -> list[tuple[float, Action]]:
        """The rule's one action."""
        return [(1.0, ask(self.rule, self.problem, pairs))]


@dataclass(frozen=True)
class TableController:
    """A look-up table sees each true fidelity as one of its levels."""

    problem: Problem
    policy: Policy

    def read(self, true: Floats, nominal: Floats) -> Floats:
        """The fidelity of the pair's level."""
        return self.policy._mdp.levels.array[self.policy._level_of(true)] if len(true) else true

    def lowest_alike(self, true: Floats, alone: Bools) -> Floats:
        """The lower edge of the pair's level; for a pair alone, that of the last level with the same choices."""
        level = np.searchsorted(self.policy.levels, self.read(true, true))
        own, shared = self._edges
        return np.where(alone, shared[level], own[level])

    @cached_property
    def _edges(self) -> tuple[Floats, Floats]:
        rising = np.array(self.policy.levels)
        own = np.append(
            0.0, rising[1:] if self.policy._mdp.levels.rounding == "down" else (rising[1:] + rising[:-1]) / 2
        )
        choices = [self.choices((level,)) for level in self.policy.levels]
        changes = [False, *(below != above for below, above in itertools.pairwise(choices))]
        return own, np.maximum.accumulate(own * changes)

    def choices(self, pairs: tuple[float, ...]) -> list[tuple[float, Action]]:
        """The table's row, once it is known that this hardware can do it."""
        levels = self.policy._level_of(np.array(pairs)) if pairs else np.zeros(0, dtype=int)
        choices = self.policy._choices_at(levels)
        for _, action in choices:
            if fault := action.fault(self.problem, len(pairs)):
                raise BadInput(f"This hardware cannot run the policy: {fault}. Solve the problem with these options.")
        return choices

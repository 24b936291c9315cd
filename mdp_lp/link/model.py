"""A problem on a set of levels: the MDP that everything downstream works on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

from mdp_lp.core.table import Table
from mdp_lp.link.actions import Actions, Rules, list_actions
from mdp_lp.link.size import Size, size_of
from mdp_lp.link.states import States, states_of
from mdp_lp.link.transitions import tabulate
from mdp_lp.physics.levels import Levels
from mdp_lp.problem.problem import Problem


@dataclass(frozen=True)
class Mdp:
    """Nothing is built until it is asked for, so `size` can be checked first."""

    problem: Problem
    levels: Levels
    rules: Rules

    @classmethod
    def of(cls, problem: Problem, levels: Levels) -> Mdp:
        """The smallest MDP that holds an optimal policy."""
        return cls(problem, levels, Rules.of(problem))

    @cached_property
    def size(self) -> Size:
        """How large it is, by counting alone."""
        return size_of(len(self.levels), self.problem.m, self.rules)

    @cached_property
    def states(self) -> States:
        """All the states."""
        return states_of(len(self.levels), self.problem.m)

    @cached_property
    def listed(self) -> tuple[Actions, Table]:
        """Every action that can change its state, and the table of them."""
        lister = _shared_actions if self.size.actions < 20_000 else list_actions
        actions = lister(self.states, self.rules, self.levels.fidelities)
        table = self.tabulate(actions)
        useful = table.leave > 0
        return (actions, table) if useful.all() else (actions[useful], table[useful])

    def tabulate(self, actions: Actions) -> Table:
        """The table of some actions."""
        return tabulate(self.problem, self.levels, self.states, actions)


_shared_actions = lru_cache(maxsize=8)(list_actions)

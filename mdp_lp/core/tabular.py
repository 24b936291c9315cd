"""A process that is given by the table of all its actions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Bools, Floats, Ints, first_least
from mdp_lp.core.criterion import Criterion
from mdp_lp.core.process import Budget, Process
from mdp_lp.core.reachability import graph_of, reached, viable
from mdp_lp.core.table import START, TIME, Actions, Table
from mdp_lp.errors import NeverDelivers


@dataclass(frozen=True)
class RowActions(Actions):
    """Some actions, identified by their row number in a table or a catalogue."""

    row: Ints


@dataclass(frozen=True, eq=False)
class TabularProcess(Process):
    """A decision process given by an explicit table of all its actions.

    `table` must be sorted by state and have no dead end, as `pruned` ensures.
    """

    table: Table
    own_criterion: Criterion
    limits: tuple[Budget, ...] = ()

    @property
    def criterion(self) -> Criterion:
        return self.own_criterion

    @property
    def budgets(self) -> tuple[Budget, ...]:
        return self.limits

    @property
    def state_count(self) -> int:
        return self.table.states

    @cached_property
    def listed(self) -> tuple[RowActions, Table]:
        return RowActions(self.table.owner, np.arange(len(self.table))), self.table

    def tabulate(self, actions: RowActions) -> Table:
        return self.table[actions.row]

    def words(self, actions: RowActions) -> list[tuple[str, str]]:
        return [(f"state {state}", f"action {row}") for state, row in zip(actions.state, actions.row, strict=True)]

    def first_policy(self) -> RowActions | None:
        """A starting policy for the long run, made of each state's longest action; otherwise None.

        The longest is taken because a policy that lets no time pass has no rate.
        """
        if not self.own_criterion.long_run:
            return None
        return self.listed[0][first_least(-self.table.quantities[TIME], self.table.owner, self.table.states)[1]]

    def without(self, limit: str) -> Process | None:
        return replace(self, limits=tuple(budget for budget in self.limits if budget.name != limit))


def pruned(table: Table, criterion: Criterion) -> tuple[Table, Ints, Ints]:
    """The part of a table that a run from the start can use without risking a dead end, in order of state.

    Returns it with the rows and the states that it keeps. In the long run, a dead end is a state with no action.
    """
    allowed = usable(table, criterion)
    if not allowed[table.owner == START].any():
        raise NeverDelivers(f"No policy is certain to {'go on for ever' if criterion.long_run else 'end the run'}.")
    return restricted(table, allowed & reached(graph_of(table, allowed), np.array([START]))[table.owner])


def usable(table: Table, criterion: Criterion) -> Bools:
    """The actions that risk no dead end: after them a run can be sure to end, or in the long run to go on for ever."""
    return _avoiding_dead_ends(table) if criterion.long_run else viable(table, table.leave > 0)


def with_start(table: Table, chances: Floats) -> Table:
    """The table of a run that begins in each state with these probabilities.

    A new state 0 comes before the others. Its one action, the last row, uses nothing and draws the first state.
    """
    moves = sparse.vstack([table.moves, sparse.csr_array(chances[None, :])], format="csr")
    return Table(
        np.append(table.owner + 1, START),
        sparse.csr_array((moves.data, moves.indices + 1, moves.indptr), shape=(len(table) + 1, table.states + 1)),
        np.append(table.stay, 0.0),
        np.append(table.deliver, 0.0),
        {name: np.append(amounts, 0.0) for name, amounts in table.quantities.items()},
    )


def restricted(table: Table, allowed: Bools) -> tuple[Table, Ints, Ints]:
    """The table of the `allowed` rows alone, with its states renumbered, and the original rows and states it keeps.

    Those rows must lead only to states that have an allowed row.
    """
    rows = np.flatnonzero(allowed)
    rows = rows[np.argsort(table.owner[rows], kind="stable")]
    states, owner = np.unique(table.owner[rows], return_inverse=True)
    kept = table[rows]
    return replace(kept, owner=owner, moves=kept.moves[:, states]), rows, states


def _avoiding_dead_ends(table: Table) -> Bools:
    """The actions after which a run can be sure never to enter a state that has no action."""
    allowed = np.ones(len(table), dtype=bool)
    while True:
        dead = np.bincount(table.owner[allowed], minlength=table.states) == 0
        safe = allowed & (table.moves @ dead == 0)
        if np.array_equal(safe, allowed):
            return safe
        allowed = safe

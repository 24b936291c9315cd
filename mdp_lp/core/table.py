"""The transition table of a decision process, stored as plain arrays with one row per action.

Row a is an action of state owner[a]. It moves to another state s' with probability moves[a, s'], ends the run with
probability deliver[a], and otherwise leaves the state as it was. Its Bellman inequality is written as

    T(s) <= (cost[a] + sum_s' moves[a, s'] T(s')) / leave[a],      leave[a] = deliver[a] + sum_s' moves[a, s']

`leave` is a sum of small positive terms and never 1 - P(stay), so it keeps full precision at any p.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Bools, Floats, Ints, row_keys, sum_by

Prices = Mapping[str, float]
"""A cost function, given as the price of one unit of each named quantity."""

TIME = "time"
"""The name of the quantity that holds a step's duration, as objectives count it."""
REWARD = "reward"
"""The name of the quantity that holds what a step earns."""
DELIVERED = "delivered"
"""The name of the quantity that counts deliveries. Budgets are stated per unit of it."""

DURATION = "elapsed"
"""The name of the quantity that holds a step's full duration, of which TIME may leave some out.

The distribution of the waiting time reads it.
"""
START = 0
"""The state in which a run begins."""


class Branches(NamedTuple):
    """A list of outcomes of actions. Each has the action's row, the state that it leads to, and its probability."""

    action: Ints
    state: Ints
    chance: Floats

    def where(self, kept: Bools | Ints) -> Branches:
        """The outcomes selected by a mask or by indices."""
        return Branches(self.action[kept], self.state[kept], self.chance[kept])

    def matrix(self, actions: int, states: int) -> sparse.csr_array:
        """The sparse matrix of probabilities by action and next state. Outcomes that share both are summed."""
        places = (self.action.astype(np.int32), self.state.astype(np.int32))
        return sparse.csr_array((self.chance, places), shape=(actions, states))


@dataclass(frozen=True)
class Actions:
    """A list of actions, stored as parallel arrays, of which `state` gives the state that each is taken in.

    Each process adds the arrays that tell the actions of one state apart.
    """

    state: Ints

    def __len__(self) -> int:
        return len(self.state)

    def __getitem__(self, rows: Ints | Bools | slice) -> Self:
        return type(self)(*(getattr(self, item.name)[rows] for item in fields(self)))

    def then(self, *others: Self) -> Self:
        """The concatenation of these actions and the others."""
        parts = (self, *others)
        return type(self)(*(np.concatenate([getattr(part, item.name) for part in parts]) for item in fields(self)))

    def identity(self) -> Ints:
        """A row of numbers for each action, equal for equal actions."""
        return np.column_stack([getattr(self, item.name) for item in fields(self)])

    def find(self, wanted: Self) -> Ints:
        """The row that holds each wanted action, or -1."""
        here = np.flatnonzero(np.isin(self.state, wanted.state))
        row_of = dict(zip(row_keys(self[here].identity()), here.tolist(), strict=True))
        return np.array([row_of.get(key, -1) for key in row_keys(wanted.identity())], dtype=np.int64)


@dataclass(frozen=True)
class Table:
    """Some or all of the actions of an MDP, with the amount of each named quantity that one step of each uses."""

    owner: Ints
    moves: sparse.csr_array
    stay: Floats
    deliver: Floats
    quantities: Mapping[str, Floats]

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, rows: Ints | Bools) -> Table:
        amounts = {name: amount[rows] for name, amount in self.quantities.items()}
        return Table(self.owner[rows], self.moves[rows], self.stay[rows], self.deliver[rows], amounts)

    @staticmethod
    def join(parts: Sequence[Table]) -> Table:
        """Concatenate tables, row after row. A later one may have more states than the earlier ones."""
        width = max(part.states for part in parts)
        blocks = [
            sparse.csr_array((part.moves.data, part.moves.indices, part.moves.indptr), shape=(len(part), width))
            for part in parts
        ]
        return Table(
            np.concatenate([part.owner for part in parts]),
            sparse.vstack(blocks, format="csr"),
            np.concatenate([part.stay for part in parts]),
            np.concatenate([part.deliver for part in parts]),
            {name: np.concatenate([part.quantities[name] for part in parts]) for name in parts[0].quantities},
        )

    @property
    def states(self) -> int:
        """The number of states of the MDP."""
        return int(self.moves.shape[1])

    @cached_property
    def leave(self) -> Floats:
        """The probability that an action changes the state or ends the run."""
        return self.deliver + self.moves @ np.ones(self.states)

    @cached_property
    def repeats(self) -> Floats:
        """The expected number of times that an action is repeated before anything changes, 1 / leave.

        It is zero for an action that never leaves its state.
        """
        return np.divide(1.0, self.leave, out=np.zeros(len(self)), where=self.leave > 0)

    def cost(self, prices: Prices) -> Floats:
        """The cost of one step of each action."""
        return sum((price * self.quantities[name] for name, price in prices.items()), np.zeros(len(self)))

    def look_ahead(self, values: Floats, prices: Prices) -> Floats:
        """The right side of each Bellman inequality; infinite for an action that never leaves its state."""
        return np.where(self.leave > 0, (self.cost(prices) + self.moves @ values) * self.repeats, np.inf)

    def without_rare_moves(self, least: float) -> Table:
        """The table in which a move rarer than `least`, among those that leave the state, does not happen."""
        moves = self.moves.copy()
        moves.data[scale_rows(moves, self.repeats).data < least] = 0
        moves.eliminate_zeros()
        return replace(self, moves=moves)

    def endless(self) -> Table:
        """The table of a run that never ends: wherever this one would end, that one returns to the start.

        An action that never leaves its state may still earn, so it counts as a move to that state.
        """
        restarts = np.where(self.owner == START, 0.0, self.deliver)
        loops = (self.moves @ np.ones(self.states) + restarts) == 0
        rows = np.flatnonzero(loops | (restarts > 0))
        added = (np.where(loops, 1.0, restarts)[rows], (rows, np.where(loops, self.owner, START)[rows]))
        moves = self.moves + sparse.csr_array(added, shape=self.moves.shape) if len(rows) else self.moves
        stay = np.where(loops, 0.0, self.stay + self.deliver - restarts)
        return Table(self.owner, moves, stay, np.zeros(len(self)), self.quantities)

    def within(self, states: Bools, values: Floats, prices: Prices, rarest: float = 0.0) -> Table:
        """The table in which a run ends on leaving `states`, and then pays the value of the state that it moves to.

        The whole cost at `prices` is stored as the quantity TIME.

        A move that is rarer than `rarest`, among those that leave the state, counts as leaving too.
        """
        inside, outside = self.moves.copy(), self.moves.copy()
        stays = states[inside.indices] & (scale_rows(inside, self.repeats).data >= rarest)
        inside.data *= stays
        outside.data *= ~stays
        inside.eliminate_zeros()
        cost, ends = self.cost(prices) + outside @ values, self.deliver + outside @ np.ones(self.states)
        return Table(self.owner, inside, self.stay, ends, {TIME: cost})

    def bellman_matrix(self) -> sparse.csr_array:
        """The left sides of the Bellman inequalities, as a matrix.

        Row a holds the coefficients of T(s) - sum_s' moves[a, s'] T(s') / leave[a].
        """
        own = sparse.csr_array((np.ones(len(self)), self.owner, np.arange(len(self) + 1)), shape=self.moves.shape)
        return own - scale_rows(self.moves, self.repeats)


def table_of(owner: Ints, branches: Branches, states: int, deliver: Floats, quantities: Mapping[str, Floats]) -> Table:
    """The table of some actions, from the outcomes in which the run goes on."""
    moved = branches.state != owner[branches.action]
    stay = sum_by(branches.action[~moved], branches.chance[~moved], len(owner))
    return Table(owner, branches.where(moved).matrix(len(owner), states), stay, deliver, quantities)


def scale_rows(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    """The matrix with each row multiplied by its factor: diag(factors) @ matrix."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)

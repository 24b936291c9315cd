"""A shortest-path MDP as plain arrays, a row per action. The LPs and the linear solves see nothing else.

Row a is an action of state owner[a]. It moves to another state s' with probability moves[a, s'], ends the run with
probability deliver[a], and otherwise leaves the state as it was. Its Bellman inequality is written as

    T(s) <= (cost[a] + sum_s' moves[a, s'] T(s')) / leave[a],      leave[a] = deliver[a] + sum_s' moves[a, s']

`leave` is a sum of small positive terms and never 1 - P(stay), so it keeps full precision at any p.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Bools, Floats, Ints

Prices = Mapping[str, float]
"""A cost, as the price of each named quantity."""

TIME: Prices = {"time": 1.0}

START = 0
"""The state in which a run begins."""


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
        """One after another; the last part may know of more states than the earlier ones."""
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
        """1 / leave: how often an action is repeated before anything changes. Zero for one that never leaves."""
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

    def bellman_matrix(self) -> sparse.csr_array:
        """Row a holds the coefficients of T(s) - sum_s' moves[a, s'] T(s') / leave[a]."""
        own = sparse.csr_array((np.ones(len(self)), self.owner, np.arange(len(self) + 1)), shape=self.moves.shape)
        return own - scale_rows(self.moves, self.repeats)


def scale_rows(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    """diag(factors) @ matrix."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)

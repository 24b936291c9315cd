"""The Bellman operator B, which improves a vector T of state values by looking one action ahead.

(BT)(s) = min over the actions of s of their look-ahead: the action's cost plus the expected value of the next state. A
sweep computes BT for every state, and can also give the action that attains the minimum.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from mdp_lp.arrays import Bools, Floats
from mdp_lp.core.reachability import viable
from mdp_lp.core.table import Actions, Prices, Table
from mdp_lp.errors import NeverDelivers
from mdp_lp.watch import checkpoint


class Bellman(Protocol):
    """The interface of a Bellman operator, which sweeps over every action of a process.

    A price for a quantity that it does not know is an error.
    """

    def values(self, values: Floats, prices: Prices) -> Floats:
        """The values after one Bellman update, BT, where T is `values` and costs are set by `prices`."""

    def greedy(self, values: Floats, prices: Prices) -> tuple[Floats, Any]:
        """The values after one Bellman update, BT, and an action for each state that attains the minimum."""


class ListedSweep:
    """The Bellman operator of a process whose actions are all listed in a table, computed as a sparse product.

    If `allowed` is given, a state uses only its allowed actions after which allowed actions can still reach the goal. A
    state that has no such action keeps all of its actions.
    """

    def __init__(self, actions: Actions, table: Table, allowed: Bools | None = None) -> None:
        if allowed is not None and not allowed.all():
            safe = viable(table, allowed) if table.deliver.any() else allowed
            kept = safe | ~np.isin(table.owner, table.owner[safe])
            actions, table = actions[kept], table[kept]
        if not np.bincount(table.owner, minlength=table.states).all():
            raise NeverDelivers("No policy reaches the goal in this model.")
        self._actions, self._table = actions, table
        self._first = np.searchsorted(table.owner, np.arange(table.states))
        self._prices: Prices | None = None

    def values(self, values: Floats, prices: Prices) -> Floats:
        """The values after one Bellman update, BT, where T is `values` and costs are set by `prices`."""
        return np.minimum.reduceat(self._look_ahead(values, prices), self._first)

    def greedy(self, values: Floats, prices: Prices) -> tuple[Floats, Actions]:
        """The values after one Bellman update, BT, and the first action of each state that attains the minimum."""
        ahead = self._look_ahead(values, prices)
        best = np.minimum.reduceat(ahead, self._first)
        tight = np.flatnonzero(ahead == best[self._table.owner])
        return best, self._actions[tight[np.searchsorted(tight, self._first)]]

    def _look_ahead(self, values: Floats, prices: Prices) -> Floats:
        """The right side of each action's Bellman inequality."""
        checkpoint()
        if prices != self._prices:  # many sweeps in a row share their prices
            self._prices, self._cost = dict(prices), self._table.look_ahead(np.zeros(len(values)), prices)
        ahead = self._table.moves @ values
        ahead *= self._table.repeats
        ahead += self._cost
        return ahead

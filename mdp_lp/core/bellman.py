"""The Bellman operator: (BT)(s) = min over the actions of s of their look-ahead, and the action that attains it."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from mdp_lp.arrays import Bools, Floats
from mdp_lp.core.reachability import viable
from mdp_lp.core.table import Prices
from mdp_lp.link.actions import Actions
from mdp_lp.link.model import Mdp
from mdp_lp.watch import checkpoint


class Bellman(Protocol):
    """A sweep over every action of an MDP."""

    def values(self, values: Floats, prices: Prices) -> Floats:
        """BT."""

    def greedy(self, values: Floats, prices: Prices) -> tuple[Floats, Actions]:
        """BT, and a best action for each state."""


class ListedSweep:
    """A sparse product with the table of all actions, or of the `allowed` ones wherever those can deliver."""

    def __init__(self, mdp: Mdp, allowed: Bools | None = None) -> None:
        self._actions, self._table = mdp.listed
        if allowed is not None and not allowed.all():
            safe = viable(self._table, allowed)
            kept = safe | ~np.isin(self._table.owner, self._table.owner[safe])
            self._actions, self._table = self._actions[kept], self._table[kept]
        self._first = np.searchsorted(self._table.owner, np.arange(self._table.states))

    def values(self, values: Floats, prices: Prices) -> Floats:
        """BT."""
        return np.minimum.reduceat(self._look_ahead(values, prices), self._first)

    def greedy(self, values: Floats, prices: Prices) -> tuple[Floats, Actions]:
        """BT, and the first best action of each state."""
        ahead = self._look_ahead(values, prices)
        best = np.minimum.reduceat(ahead, self._first)
        tight = np.flatnonzero(ahead == best[self._table.owner])
        return best, self._actions[tight[np.searchsorted(tight, self._first)]]

    def _look_ahead(self, values: Floats, prices: Prices) -> Floats:
        checkpoint()
        return self._table.look_ahead(values, prices)


def bellman_of(mdp: Mdp) -> Bellman:
    """The quicker sweep for a model of this size."""
    if not mdp.size.factored:
        return ListedSweep(mdp)
    from mdp_lp.link.factored import FactoredSweep

    return FactoredSweep(mdp)


def residual(values: Floats, swept: Floats) -> float:
    """The largest |T(s) - (BT)(s)|, relative to T(s)."""
    scale = np.maximum(np.abs(values), np.abs(swept))
    return float(np.max(np.abs(values - swept) / np.where(scale > 0, scale, 1.0)))

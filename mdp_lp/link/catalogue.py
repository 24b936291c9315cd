"""Every action of a large link in a few bytes each, for pricing a user's constraints without a table of outcomes."""

from __future__ import annotations

from typing import Any

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.core.process import ActionCatalogue
from mdp_lp.core.table import Prices
from mdp_lp.link import wording
from mdp_lp.link.actions import LinkActions, releases
from mdp_lp.link.decision import decisions
from mdp_lp.link.finite import FiniteLink
from mdp_lp.link.states import multisets
from mdp_lp.network.model import in_words


class FactoredCatalogue:
    """A compact list of every action of a large link, priced by the compiled sweep.

    Actions that differ only in their idle pairs come in blocks, and all that a step uses is the same in a block.
    """

    def __init__(self, link: FiniteLink) -> None:
        from mdp_lp.link.factored import FactoredSweep

        self._link, self._sweep = link, FactoredSweep(link)
        nodes = multisets(len(link.types) + 1, link.rules.max_distill)
        self._idle, self._generate, chosen, self.state, self._node = self._sweep.listing(nodes)
        self._couples = self._sweep.couples(chosen)
        code = self._node.astype(np.int64) * (link.problem.m + 1) + self._generate
        first = np.full(nodes * (link.problem.m + 1), -1)
        first[code] = np.arange(len(code))
        self._block = (np.cumsum(first >= 0, dtype=np.int32) - 1)[code]
        self._samples = self.actions(first[first >= 0])
        self._quantities = link.tabulate(self._samples).quantities

    def amounts(self, prices: Prices) -> Floats:
        return np.sum([price * self._quantities[name] for name, price in prices.items()], axis=0)[self._block]

    def look_ahead(self, values: Floats, prices: Prices, extra: Floats) -> Floats:
        return self._sweep.each(values, prices, extra)

    def actions(self, rows: Ints) -> LinkActions:
        columns = (self.state[rows], self._idle[rows], self._couples[self._node[rows]], self._generate[rows])
        return LinkActions(*columns)

    def columns(self) -> dict[str, Any]:
        """The columns that constraints are written on, as a listed process gives them.

        Words are stored as categories, and counts in 32 bits.
        """
        import pandas as pd

        link, states = self._link, self._link.states
        by_block = wording.numbers(link, self._samples, self._quantities)

        def state_words() -> Any:
            each, no_couples = np.arange(len(states)), np.zeros((len(states), 0, 3), dtype=np.int16)
            words = in_words(link.levels, decisions(link, LinkActions(each, each, no_couples, states.stored)))
            return pd.Categorical.from_codes(self.state, pd.Index([held for held, _ in words]))

        def action_words() -> Any:
            worded = in_words(link.levels, decisions(link, self._samples))
            action, words = pd.factorize(np.array([own for _, own in worded], object))
            return pd.Categorical.from_codes(action.astype(np.int32)[self._block], pd.Index(words))

        own = {
            "stored": states.stored.astype(np.int32)[self.state],
            "idle": states.stored.astype(np.int32)[self._idle],
            "best_stored": np.append(link.levels.array, 0.0)[states.pairs].max(axis=1)[self.state],
        }
        columns: dict[str, Any] = {"state": state_words, "action": action_words}
        for name, column in by_block.items():
            columns[name] = (
                own[name]
                if name in own
                else column.astype(np.int32 if column.dtype.kind == "i" else float)[self._block]
            )
        return columns


_CHANGED_BY_DROPS = ("state", "action", "stored", "best_stored", "drops")


class CatalogueWithDrops:
    """The steps of a link that offers no drops, followed by the drop of each stored pair as an action of its own.

    A step with drops is those drops and then a step of the smaller state. The two agree in all columns but a few, so
    if a user's amounts are made without those few, pricing this list prices every step with drops too.
    """

    def __init__(self, link: FiniteLink, steps: ActionCatalogue) -> None:
        self._steps, self._count, self._drops = steps, len(steps.state), releases(link.states)
        self._table = link.tabulate(self._drops)
        self.state = np.append(steps.state, self._drops.state.astype(steps.state.dtype))

    def amounts(self, prices: Prices) -> Floats:
        return np.append(self._steps.amounts(prices), self._table.cost(prices))

    def look_ahead(self, values: Floats, prices: Prices, extra: Floats) -> Floats:
        steps = self._steps.look_ahead(values, prices, extra[: self._count])
        return np.append(steps, self._table.look_ahead(values, prices) + extra[self._count :])

    def actions(self, rows: Ints) -> LinkActions:
        is_drop = rows >= self._count
        joined = self._steps.actions(rows[~is_drop]).then(self._drops[rows[is_drop] - self._count])
        return joined[np.argsort(np.argsort(is_drop, kind="stable"))]

    def columns(self) -> dict[str, Any]:
        return {name: column for name, column in self._steps.columns().items() if name not in _CHANGED_BY_DROPS}

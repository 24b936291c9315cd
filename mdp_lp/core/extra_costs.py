"""A decision process extended with extra costs, each given as an amount for every action of a catalogue."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mdp_lp.arrays import Floats, first_least
from mdp_lp.core.criterion import Criterion
from mdp_lp.core.process import ActionCatalogue, Budget, Process, StepLimit
from mdp_lp.core.table import Prices, Table
from mdp_lp.core.tabular import RowActions
from mdp_lp.watch import checkpoint


@dataclass(frozen=True, eq=False)
class ProcessWithExtraCosts(Process):
    """The process `base` with further named quantities, `amounts`, and further budgets, `limits`.

    Its actions are row numbers in the catalogue `entries`. It also serves as its own Bellman operator.
    """

    base: Process
    entries: ActionCatalogue
    amounts: Mapping[str, Floats]
    limits: tuple[Budget, ...] = ()

    @property
    def criterion(self) -> Criterion:
        return self.base.criterion

    @property
    def budgets(self) -> tuple[Budget, ...]:
        return self.base.budgets + self.limits

    @property
    def caps(self) -> tuple[StepLimit, ...]:
        return self.base.caps

    @property
    def state_count(self) -> int:
        return self.base.state_count

    @property
    def action_count(self) -> int:
        return len(self.entries.state)

    @property
    def sweep_work(self) -> float:
        return self.base.sweep_work + _WORK_PER_ACTION * self.action_count

    @property
    def pace(self) -> float:
        return self.base.pace

    @property
    def precision(self) -> float:
        return self.base.precision

    @property
    def can_idle(self) -> bool:
        return self.base.can_idle

    @property
    def listed(self) -> tuple[RowActions, Table]:
        order = np.argsort(self.entries.state, kind="stable")
        actions = RowActions(self.entries.state[order], order)
        return actions, self.tabulate(actions)

    def tabulate(self, actions: RowActions) -> Table:
        table = self.base.tabulate(self.entries.actions(actions.row))
        own = {name: amount[actions.row] for name, amount in self.amounts.items()}
        return replace(table, quantities={**table.quantities, **own})

    def words(self, actions: RowActions) -> list[tuple[str, str]]:
        return self.base.words(self.entries.actions(actions.row))

    def sweep(self) -> ProcessWithExtraCosts:
        return self

    def values(self, values: Floats, prices: Prices) -> Floats:
        """The values after one Bellman update, BT, with the extra quantities priced too."""
        return self.greedy(values, prices)[0]

    def greedy(self, values: Floats, prices: Prices) -> tuple[Floats, RowActions]:
        """The values after one Bellman update, BT, and an action for each state that attains the minimum."""
        checkpoint()
        extra = np.zeros(self.action_count)
        for name in prices.keys() & self.amounts.keys():
            extra += prices[name] * self.amounts[name]
        known = {name: price for name, price in prices.items() if name not in self.amounts}
        best, rows = first_least(self.entries.look_ahead(values, known, extra), self.entries.state, len(values))
        return best, RowActions(np.arange(len(values)), rows)


_WORK_PER_ACTION = 10
"""The number of passes over the catalogue that the extra costs add to a sweep."""

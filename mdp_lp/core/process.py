"""The interface of a decision process: all that the solver asks of a link, a repeater chain or a user's arrays."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Protocol

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.core.bellman import Bellman, ListedSweep
from mdp_lp.core.criterion import Criterion
from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.table import TIME, Actions, Prices, Table


@dataclass(frozen=True)
class Budget:
    """A limit in expectation: the mean of `quantity`, for each delivery, is at most `bound`.

    If `complement` names a second quantity, `bound` is instead a lower bound on that one, and the two add up to 1 for
    each delivery. A minimum fidelity thus becomes a maximum infidelity, and no cost is negative.
    """

    name: str
    quantity: str
    bound: float
    complement: str | None = None

    @property
    def slope(self) -> float:
        """The change in `ceiling` for a unit rise of `bound`: 1, or -1 with a complement."""
        return -1.0 if self.complement else 1.0

    @property
    def ceiling(self) -> float:
        """The largest mean of `quantity` that the budget allows."""
        return self.converted(self.bound)

    def converted(self, amount: float) -> float:
        """Convert an amount of `quantity` to the terms of `bound`, or back. With a complement this is 1 - amount."""
        return 1 - amount if self.complement else amount


@dataclass(frozen=True)
class StepLimit:
    """A hard limit on every single step, also called a cap: no step uses more than `most` of `quantity`."""

    name: str
    quantity: str
    most: float


class ActionCatalogue(Protocol):
    """A numbered list of every action of a process, which need not store a table of their outcomes."""

    @property
    def state(self) -> Ints:
        """The state of each action."""

    def amounts(self, prices: Prices) -> Floats:
        """The cost of one step of each action, at these prices."""

    def look_ahead(self, values: Floats, prices: Prices, extra: Floats) -> Floats:
        """The right side of each Bellman inequality, with an `extra` cost for each step."""

    def actions(self, rows: Ints) -> Any:
        """The actions with these row numbers, as the process's own `Actions`."""

    def columns(self) -> dict[str, Any]:
        """The columns of `model.actions`, the table that describes each action to the user."""


class Process(ABC):
    """A finite decision process that starts in state 0. Every state has an action, and from each the goal is in reach.

    A subclass gives the five abstract members. The others have defaults that work from the list of all actions.
    """

    @property
    @abstractmethod
    def criterion(self) -> Criterion:
        """The optimality criterion, which defines the cost to minimise."""

    @property
    @abstractmethod
    def state_count(self) -> int:
        """How many states there are."""

    @property
    @abstractmethod
    def listed(self) -> tuple[Any, Table]:
        """Every action, in order of state, and their table."""

    @abstractmethod
    def tabulate(self, actions: Any) -> Table:
        """The table of transition probabilities and quantities for the given actions."""

    @abstractmethod
    def words(self, actions: Any) -> list[tuple[str, str]]:
        """A readable description of each action, as the pair (state, action)."""

    @property
    def budgets(self) -> tuple[Budget, ...]:
        """The limits in expectation."""
        return ()

    @property
    def caps(self) -> tuple[StepLimit, ...]:
        """The limits on one step. Only the process that `whole` returns has actions that break them."""
        return ()

    @property
    def totals(self) -> Mapping[str, str]:
        """The named expressions of the occupancy form, and the quantity that each sums."""
        return {"total_time": TIME}

    @property
    def spent(self) -> tuple[str, ...]:
        """The names of the quantities that act as resources.

        A run that ends sooner, or that holds something better, needs no more of them.
        """
        return (TIME,)

    @property
    def action_count(self) -> int:
        """How many actions there are."""
        return len(self.listed[1])

    @property
    def sweep_work(self) -> float:
        """About how many multiplications a Bellman sweep takes."""
        return self.listed[1].moves.nnz + self.action_count

    @property
    def pace(self) -> float:
        """A bound on the changes of state per unit of time in the long run; infinite if none is known."""
        table = self.listed[1]
        time = table.quantities[TIME]
        return float(np.max(table.leave / time)) if time.all() else np.inf

    @property
    def precision(self) -> float:
        """A relative error that is small beside what the process itself leaves out."""
        return 0.0

    @property
    def can_idle(self) -> bool:
        """Whether a policy that pays nothing for time might take too long to compute."""
        return False

    @property
    def omits_actions(self) -> bool:
        """Whether even `unreduced` lacks actions that a user's constraints could make worth taking."""
        return False

    def sweep(self) -> Bellman:
        """The Bellman operator."""
        return ListedSweep(*self.listed)

    def first_policy(self) -> Any:
        """A starting policy for policy iteration, one action for each state; None if finding one needs a sweep."""
        return None

    def reduced(self) -> Process:
        """The original process from which `whole` made this one; by default, this process itself."""
        return self

    def unreduced(self) -> Process:
        """The process with the actions that were left out as never best, which a user's constraints may need."""
        return self

    def whole(self, *, editable: bool) -> Process:
        """The process extended with the actions that `caps` forbid and, if `editable`, with those of `unreduced`."""
        return self

    def without(self, limit: str) -> Process | None:
        """The process with the named budget or cap removed; None if that would not be quick to solve."""
        return None

    def columns(self, actions: Any, table: Table) -> dict[str, Any]:
        """The columns of `model.actions`, the table that describes each action to the user."""
        return self.word_columns(actions) | dict(table.quantities)

    def word_columns(self, actions: Any) -> dict[str, Any]:
        """The columns `state` and `action`, each as a function, since they are slow to make and seldom read."""
        words = cache(lambda: np.array(self.words(actions), dtype=object).reshape(-1, 2))
        return {"state": lambda: words()[:, 0], "action": lambda: words()[:, 1]}

    def catalogue(self) -> ActionCatalogue:
        """The list of every action, on which a user's own costs are defined and priced."""
        return ListedCatalogue(self)

    def completed_catalogue(self) -> ActionCatalogue:
        """The catalogue, followed by the actions that it normally omits.

        The added actions have no row in its `columns`, and it may offer fewer columns.
        """
        return self.catalogue()

    def labels(self, actions: Any) -> list[tuple[str, str]]:
        """A name for each action in exported models, as the pair (state, action) in letters, digits and underscores."""
        return [(f"s{state}", f"a{row}") for row, state in enumerate(actions.state.tolist())]

    def legend(self) -> list[str]:
        """Lines that explain the labels."""
        return []


@dataclass(frozen=True)
class ListedCatalogue:
    """The `ActionCatalogue` of a process whose actions are all listed in one table."""

    process: Process

    @property
    def state(self) -> Ints:
        return self.process.listed[1].owner

    def amounts(self, prices: Prices) -> Floats:
        return self.process.listed[1].cost(prices)

    def look_ahead(self, values: Floats, prices: Prices, extra: Floats) -> Floats:
        table = self.process.listed[1]
        return table.look_ahead(values, prices) + extra * table.repeats

    def actions(self, rows: Ints) -> Any:
        return self.process.listed[0][rows]

    def columns(self) -> dict[str, Any]:
        return self.process.columns(*self.process.listed)


@dataclass(frozen=True, eq=False)
class MdpPolicy:
    """A policy for a process: some actions, in order of state, and the probability of each in its state."""

    process: Process
    actions: Any
    probability: Floats
    known_table: Table | None = None

    @classmethod
    def of(cls, process: Process, actions: Actions, probability: Floats, table: Table | None = None) -> MdpPolicy:
        """Build a policy from actions given in any order, by sorting them by state."""
        order = np.argsort(actions.state, kind="stable")
        return cls(process, actions[order], probability[order], table and table[order])

    @property
    def randomised(self) -> bool:
        """Whether some state has more than one action."""
        return bool((np.diff(self.actions.state) == 0).any())

    @cached_property
    def markov_chain(self) -> MarkovChain:
        """The Markov chain that the process follows under this policy."""
        table = self.known_table or self.process.tabulate(self.actions)
        return self.process.criterion.markov_chain(table, self.probability)

    def rows_of(self, state: int) -> slice:
        """The slice of `actions` that belongs to one state."""
        return slice(*np.searchsorted(self.actions.state, [state, state + 1]))

"""The classes of the Pyomo models, with typed members and guarded names, and the data that either is built from."""

from __future__ import annotations

import contextlib
import logging
import re
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Expression, Objective, Var
from pyomo.core.base.block import BlockData, IndexedBlock, ScalarBlock, declare_custom_block
from pyomo.core.base.component import Component

from mdp_lp.arrays import Floats
from mdp_lp.core.criterion import Criterion
from mdp_lp.core.process import Budget, StepLimit
from mdp_lp.core.table import Prices, Table
from mdp_lp.errors import BadInput
from mdp_lp.lp.expressions import linear

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class LpData:
    """The data from which either form of the LP is built. `table` has a row for every state that its rows lead to."""

    table: Table
    criterion: Criterion
    goal: Prices
    budgets: tuple[Budget, ...] = ()
    caps: tuple[StepLimit, ...] = ()
    totals: Mapping[str, str] = field(default_factory=dict)
    shown: pd.DataFrame | None = None
    """The table to attach as `model.actions`, if users are to see the model."""
    runs: float = 1.0
    """The number of runs, or in the long run the length of time, that the flow stands for. It keeps the flow near 1."""


def amounts_of(amounts: Any, count: int) -> Floats:
    """Convert what a user gives to `model.total` to an array in the order of the actions."""
    if hasattr(amounts, "sort_index"):  # a pandas column, perhaps of a sorted table
        amounts = amounts.sort_index()
    weights = np.asarray(amounts, dtype=float)
    if weights.shape != (count,) or not np.isfinite(weights).all():
        raise BadInput(
            f"model.total takes one finite number for each of the {count} rows of model.actions; "
            "to pick some rows, multiply by a condition"
        )
    return weights


@dataclass(frozen=True)
class Total:
    """The function `model.total(amounts)`: the expected total of an amount per step, given for every action."""

    variables: list[Any]
    repeats: Floats
    """The steps that one unit of each variable stands for."""

    def __call__(self, amounts: Any) -> Any:
        return linear(amounts_of(amounts, len(self.repeats)) * self.repeats, self.variables)


_guarding = ContextVar("guarding", default=False)


@contextlib.contextmanager
def names_guarded() -> Iterator[None]:
    """Refuse, in this thread, a second use of a name on a model or its blocks. Pyomo would delete the first."""
    token = _guarding.set(True)
    try:
        yield
    finally:
        _guarding.reset(token)


def _taken(name: str) -> BadInput:
    """The error for a name that is used twice."""
    return BadInput(f"The name {name!r} is taken, and using it again would delete what it names")


@declare_custom_block("GuardedBlock")
class GuardedBlockData(BlockData):
    """A Pyomo block that obeys `names_guarded`. A plain block that is attached to it then becomes one too."""

    def __setattr__(self, name: str, value: Any) -> None:
        old = vars(self).get(name)
        replaced = isinstance(old, Constraint) or (isinstance(old, Component) and isinstance(value, Component))
        if replaced and old is not value and not name.startswith("_") and _guarding.get():
            raise _taken(name)
        super().__setattr__(name, value)

    def add_component(self, name: str, value: Any) -> None:
        """Attach a component. A block's rule runs as it is attached, so the block is converted first."""
        if _guarding.get() and type(value) in _GUARDED:
            value.__class__ = _GUARDED[type(value)]
        super().add_component(name, value)


# The decorator above defines GuardedBlock, whose instances are scalar or indexed as those of Block are.
_GUARDED = {
    ScalarBlock: type(GuardedBlock()),  # type: ignore[name-defined]  # noqa: F821
    IndexedBlock: type(GuardedBlock([0])),  # type: ignore[name-defined]  # noqa: F821
}


def _screen_log(record: logging.LogRecord) -> bool:
    """A log filter that, under `names_guarded`, turns Pyomo's warning of a reused name into an error.

    This covers blocks of any class other than `GuardedBlock`.
    """
    if not _guarding.get():
        return True
    if replaced := re.match(r"Implicitly replacing the Component attribute (.+?) \(type=", record.getMessage()):
        raise _taken(replaced[1])
    return record.levelno < logging.ERROR  # Pyomo logs an error and then raises it


logging.getLogger("pyomo.core").addFilter(_screen_log)


class Model(ConcreteModel, GuardedBlockData):
    """A Pyomo model over the actions of a process."""

    actions: pd.DataFrame
    """A row for each action; docs/constraints.md lists the columns."""
    objective: Objective


class OccupancyModel(Model):
    """The Pyomo model of the occupancy form.

    Each of the process's named totals, such as `total_time`, is an Expression in it too.
    """

    y: Var
    """For each action, the expected number of steps that take it and change the state."""
    x: Expression
    """For each action, the expected number of steps that take it: the occupancy measure."""
    balance: Constraint
    """For each state, flow out less flow in is 1 at the start of a run and 0 elsewhere."""
    clock: Constraint
    """The constraint, in the long run only, that the flow is that of one unit of time."""
    total: Total


class ValueModel(Model):
    """The Pyomo model of the value form."""

    T: Var
    """For each state, the expected time from there; in the long run, its bias."""
    gain: Var
    """In the long run only: the reward per unit of time."""
    price: Var
    """For each budget, its Lagrange multiplier."""
    bellman: Constraint
    """For each action, its Bellman inequality."""

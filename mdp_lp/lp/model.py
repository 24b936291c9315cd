"""The Pyomo models, with their members typed, and the statement that either is built from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Expression, Objective, Var

from mdp_lp.arrays import Floats
from mdp_lp.core import objective
from mdp_lp.core.process import Budget, Cap
from mdp_lp.core.table import Prices, Table
from mdp_lp.errors import BadInput
from mdp_lp.lp.expressions import linear

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Statement:
    """What an LP is to say. `table` holds a row for every state that its rows lead to."""

    table: Table
    objective: objective.Objective
    goal: Prices
    budgets: tuple[Budget, ...] = ()
    caps: tuple[Cap, ...] = ()
    totals: Mapping[str, str] = field(default_factory=dict)
    shown: pd.DataFrame | None = None
    """`model.actions`, if users are to see the model."""
    runs: float = 1.0
    """The flow is that of so many runs, or in the long run of so much time, to keep it near 1."""


def amounts_of(amounts: Any, count: int) -> Floats:
    """What a user gives to `model.total`, as an array in the order of the actions."""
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
    """`model.total(amounts)`: the expected total of an amount per step, given for every action."""

    variables: list[Any]
    repeats: Floats
    """The steps that one unit of each variable stands for."""

    def __call__(self, amounts: Any) -> Any:
        return linear(amounts_of(amounts, len(self.repeats)) * self.repeats, self.variables)


class Model(ConcreteModel):
    """A Pyomo model over the actions of a process."""

    actions: pd.DataFrame
    """A row for each action; docs/constraints.md lists the columns."""
    objective: Objective


class OccupancyModel(Model):
    """The occupancy form. Each of the process's named totals, such as `total_time`, is an Expression too."""

    y: Var
    """For each action, the expected number of steps that take it and change the state."""
    x: Expression
    """For each action, the expected number of steps that take it: the occupancy measure."""
    balance: Constraint
    """For each state, flow out less flow in is 1 at the start of a run and 0 elsewhere."""
    clock: Constraint
    """In the long run only: the flow is that of one unit of time."""
    total: Total


class ValueModel(Model):
    """The value form."""

    T: Var
    """For each state, the expected time from there; in the long run, its bias."""
    gain: Var
    """In the long run only: the reward per unit of time."""
    price: Var
    """For each budget, its Lagrange multiplier."""
    bellman: Constraint
    """For each action, its Bellman inequality."""

"""The occupancy form, the dual of the value form for a start from empty memories:

    min sum c(s,a) x(s,a)    s.t.    sum_a x(s,a) - sum P(s|s',a) x(s',a) = start(s),    x >= 0

x(s,a) is the expected number of steps that take action a in state s. The variables are y = leave * x, the steps
among those that change the state, which keeps the coefficients near 1 at small p.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Expression, NonNegativeReals, Objective, Var

from mdp_lp.arrays import Floats
from mdp_lp.core.table import START, Prices, Table
from mdp_lp.errors import BadInput
from mdp_lp.lp.expressions import collection_paused, linear, linear_rows
from mdp_lp.lp.limits import BUILT_IN, Limits

TOTALS = {
    "total_time": "time",
    "total_steps": "steps",
    "total_distillations": "distillations",
    "total_attempts": "attempts",
    "total_drops": "drops",
    "delivered_fidelity": "fidelity",
}
"""The named expressions of the model, and the quantity that each sums."""


class Total:
    """`model.total(amounts)`: the expected total over a run of an amount per step, given for every action."""

    def __init__(self, variables: list[Any], repeats: Floats) -> None:
        self.variables, self.repeats = variables, repeats

    def __call__(self, amounts: Any) -> Any:
        if hasattr(amounts, "sort_index"):  # a pandas column, perhaps of a sorted table
            amounts = amounts.sort_index()
        weights = np.asarray(amounts, dtype=float)
        if weights.shape != self.repeats.shape or not np.isfinite(weights).all():
            raise BadInput(
                f"model.total takes one finite number for each of the {len(self.repeats)} rows of model.actions; "
                "to pick some rows, multiply by a condition"
            )
        return linear(weights * self.repeats, self.variables)


def occupancy_model(table: Table, prices: Prices, limits: Limits, actions: Any = None, runs: int = 1) -> Any:
    """The Pyomo model over the rows of `table`.

    actions: a table of the rows' properties, if users are to see the model.
    runs: y counts the steps of so many runs. Every total is still that of one.
    """
    states = np.unique(table.owner)
    matrix = table.bellman_matrix()[:, states].T.tocsr()
    with collection_paused():
        model = ConcreteModel(name="mdp_lp_occupancy_form")
        model.y = Var(range(len(table)), domain=NonNegativeReals)
        variables = list(model.y.values())
        rows = dict(zip(states.tolist(), linear_rows(matrix, variables), strict=True))
        model.balance = Constraint(list(rows), rule=lambda _, state: rows[state] == runs * (state == START))
        model.actions = table.quantities if actions is None else actions
        model.total = Total(variables, table.repeats / runs)
        for name, quantity in TOTALS.items():
            model.add_component(name, Expression(expr=model.total(table.quantities[quantity])))
        model.objective = Objective(expr=model.total(table.cost(prices)))
        if actions is not None:
            repeats = model.total.repeats.tolist()
            model.x = Expression(range(len(table)), rule=lambda _, action: repeats[action] * variables[action])
        for name, bound in limits.items():
            BUILT_IN[name](model, bound)
    return model

"""The value form:

    max sum_s T(s)    s.t.    T(s) - sum_s' P(s'|s,a) T(s') <= c(s,a)    for every (s, a)

Each row is divided by the probability of leaving s, which keeps it exact at small p. A per-step limit deactivates
the rows of the actions that it forbids. A budget sum q x <= b becomes a multiplier `price` >= 0:

    max T(start) - b price    s.t.    T(s) - sum_s' P(s'|s,a) T(s') - q(s,a) price <= c(s,a)
"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, NonNegativeReals, Objective, Var, maximize, quicksum
from scipy import sparse

from mdp_lp.core.table import START, Prices, Table
from mdp_lp.lp.expressions import collection_paused, linear_rows
from mdp_lp.lp.limits import CAPPED, SPENT, Limits, as_ceiling


def value_model(table: Table, prices: Prices, limits: Limits) -> Any:
    """The Pyomo model over the rows of `table`, which must hold a row for every state that they lead to."""
    states = np.unique(table.owner)
    budgets = [name for name in limits if name in SPENT]
    matrix = table.bellman_matrix()[:, states]
    if budgets:
        spent = np.column_stack([table.quantities[SPENT[name]] * table.repeats for name in budgets])
        matrix = sparse.hstack([matrix, sparse.csr_array(-spent)], format="csr")
    bounds = (table.cost(prices) * table.repeats).tolist()

    with collection_paused():
        model = ConcreteModel(name="mdp_lp_value_form")
        model.T = Var(states.tolist())
        model.price = Var(budgets, domain=NonNegativeReals)
        rows = list(linear_rows(matrix, [*model.T.values(), *model.price.values()]))
        model.bellman = Constraint(range(len(table)), rule=lambda _, action: rows[action] <= bounds[action])
        if budgets:
            goal = model.T[START] - sum(as_ceiling(name, limits[name]) * model.price[name] for name in budgets)
        else:
            goal = quicksum(model.T.values())
        model.objective = Objective(expr=goal, sense=maximize)
    for name in limits.keys() & CAPPED.keys():
        for action in np.flatnonzero(table.quantities[CAPPED[name]] > limits[name]).tolist():
            model.bellman[action].deactivate()
    return model

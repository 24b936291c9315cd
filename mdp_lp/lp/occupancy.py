"""The occupancy form of the LP, in which x(s,a) is the expected number of steps that take action a in state s:

    to delivery:  min sum c(s,a) x(s,a)   s.t.   sum_a x(s,a) - sum P(s|s',a) x(s',a) = start(s),   x >= 0
    long run:     max sum r(s,a) x(s,a)   s.t.   the same with no source,   sum c(s,a) x(s,a) = 1

The variables are y = leave * x, the steps among those that change the state, which keeps the coefficients near 1 at
small p. A limit is a row on `model.total`, just as a user's own is.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pyomo.core import Constraint, Expression, NonNegativeReals, Objective, Var, maximize, minimize

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.core.table import DELIVERED, START, TIME, Prices
from mdp_lp.errors import BadInput
from mdp_lp.lp.expressions import collection_paused, linear_rows
from mdp_lp.lp.form import Form, Infeasible, LpSolution, Magnitudes, values_of
from mdp_lp.lp.highs import Solver, SolverResult
from mdp_lp.lp.matrix import WIDE, Matrix, compile_model
from mdp_lp.lp.model import LpData, OccupancyModel, Total
from mdp_lp.lp.scaling import for_flows


@dataclass(frozen=True)
class OccupancyForm(Form):
    """The LP whose variables say how often each action is taken.

    In the long run, the bound of every added row is for one delivery.
    """

    name = "occupancy"
    model: OccupancyModel

    @classmethod
    def build(cls, statement: LpData) -> Self:
        table, long_run = statement.table, statement.criterion.long_run
        states, amounts = np.unique(table.owner), table.quantities
        source = 0.0 if long_run else statement.runs
        with collection_paused():
            model = OccupancyModel(name="mdp_lp_occupancy_form")
            model.y = Var(range(len(table)), domain=NonNegativeReals)
            y = list(model.y.values())
            outflow = dict(
                zip(states.tolist(), linear_rows(table.bellman_matrix()[:, states].T.tocsr(), y), strict=True)
            )
            model.balance = Constraint(list(outflow), rule=lambda _, s: outflow[s] == (source if s == START else 0))
            model.total = total = Total(y, table.repeats / statement.runs)
            if long_run:
                model.clock = Constraint(expr=total(amounts[TIME]) == 1)
            for name, quantity in statement.totals.items():
                model.add_component(name, Expression(expr=total(amounts[quantity])))
            goal = total(statement.criterion.sign * table.cost(statement.goal))
            model.objective = Objective(expr=goal, sense=maximize if long_run else minimize)
            if statement.shown is not None:
                model.actions, steps = statement.shown, total.repeats.tolist()
                model.x = Expression(range(len(table)), rule=lambda _, action: steps[action] * y[action])
            for cap in statement.caps:
                model.add_component(cap.name, Constraint(expr=total(amounts[cap.quantity] > cap.most) <= 0))
            for budget in statement.budgets:
                used = total(amounts[budget.complement or budget.quantity])
                row = used >= budget.bound if budget.complement else used <= budget.bound
                model.add_component(budget.name, Constraint(expr=row))
        return cls(statement, model)

    def compile(self) -> Matrix:
        matrix = compile_model(self.model, self._own_rows())
        if not self.statement.criterion.long_run:
            return matrix
        bounded = ((matrix.least != 0) & np.isfinite(matrix.least)) | ((matrix.most != 0) & np.isfinite(matrix.most))
        for column in np.flatnonzero(matrix.integers | bounded).tolist():
            raise BadInput(
                f"In the long run every amount is per delivered pair, and that is not linear for "
                f"{matrix.columns[column].name!r}. Make it continuous, and write its bounds as constraints."
            )
        return matrix.per_delivery(self.weights(matrix, {DELIVERED: 1.0}))

    def flow_columns(self, matrix: Matrix) -> Ints:
        """The column of each action; -1 for one that is fixed."""
        return matrix.column_index(self.model.y.values())

    def weights(self, matrix: Matrix, prices: Prices) -> Floats:
        """The coefficient of each column in the expected total cost at these prices."""
        weights = np.zeros(len(matrix.columns) + 1)
        weights[self.flow_columns(matrix)] = self.statement.table.cost(prices) * self.model.total.repeats
        return weights[:-1]

    def load(self, matrix: Matrix, sizes: Magnitudes, row_scale: str = "bound") -> Solver:
        flows = np.isin(np.arange(len(matrix.columns)), self.flow_columns(matrix))
        return Solver(matrix, for_flows(matrix, flows, sizes.cost, row_scale))

    def allowed(self, solver: Solver) -> Bools:
        free = ~solver.matrix.banned & (solver.scaling.columns > 1 / WIDE**0.5)
        return np.append(free, False)[self.flow_columns(solver.matrix)]

    def warm_start(self, solver: Solver, policy_rows: Ints) -> None:
        rows = solver.matrix.row_index(self._own_rows())
        # With no source the balance rows sum to zero, so one of them is slack and the clock takes its place.
        tight = rows[1:] if self.statement.criterion.long_run else rows
        solver.start_from(self.flow_columns(solver.matrix)[policy_rows], tight)

    def solve(self, solver: Solver) -> LpSolution:
        status, model, matrix = solver.run(), self.model, solver.matrix
        if status == "infeasible":
            raise Infeasible("No policy meets the limits; loosen them.")
        if status == "unbounded":
            raise unbounded()
        answer, sign = solver.answer(), self.statement.criterion.sign
        occupancy = values_of(model.y, matrix, answer) * model.total.repeats
        duals = sign * np.append(answer.dual, 0.0)
        multipliers = {}
        for budget in self.statement.budgets:  # one on something that no action uses is no row at all
            row = matrix.row_index([model.component(budget.name)])[0]
            multipliers[budget.name] = max(-budget.slope * float(duals[row]), 0.0)
            if row >= 0 and matrix.forbidding[row]:
                multipliers[budget.name] += _prohibitive_price(matrix, answer, int(row))
        values = duals[matrix.row_index(model.balance.values())] * self.statement.runs
        carries = self._carrying(occupancy, np.append(solver.scaling.columns, 1.0)[self.flow_columns(matrix)])
        return LpSolution(
            occupancy, carries, np.array(list(model.balance)), values, sign * answer.objective, multipliers, answer
        )

    def _own_rows(self) -> list[Any]:
        """The constraints that define the process: the flow balance and, in the long run, the clock."""
        return [*self.model.balance.values(), *([self.model.clock] if self.statement.criterion.long_run else [])]


def _prohibitive_price(matrix: Matrix, answer: SolverResult, row: int) -> float:
    """The least further price on a row that forbids actions at which none of them would pay.

    HiGHS is given bounds of zero for those actions, so the row's own dual may be too small.
    """
    gains = matrix.sign * (matrix.entries.T @ answer.dual - matrix.cost)
    amounts = matrix.sizes[[row]].toarray()[0]
    return float(np.max(gains[amounts > 0] / amounts[amounts > 0], initial=0.0))


def unbounded() -> BadInput:
    """The error for an edited model whose objective has no best value."""
    return BadInput("The objective is unbounded: some variable improves it without end. Give that variable a bound.")

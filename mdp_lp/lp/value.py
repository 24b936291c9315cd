"""The value form of the LP, which is the dual of the occupancy form. For every state s and action a:

    to delivery:  max sum_s T(s)   s.t.   T(s) - sum_s' P(s'|s,a) T(s')                 <= c(s,a)
    long run:     min gain         s.t.   T(s) - sum_s' P(s'|s,a) T(s') + c(s,a) gain   >= r(s,a)

Each row is divided by the probability of leaving s, which keeps it exact at small p. A cap deactivates the rows of the
actions that it forbids. A budget sum q x <= b becomes a multiplier `price` >= 0, which adds q price to each cost; the
objective is then T(start) - b price. In the long run the budget is per delivery d, and adds (q - b d) price instead.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from pyomo.core import Constraint, NonNegativeReals, Objective, Var, maximize, minimize, quicksum
from scipy import sparse

from mdp_lp.arrays import Bools, Ints
from mdp_lp.core.table import DELIVERED, START, TIME
from mdp_lp.errors import BadInput
from mdp_lp.lp.expressions import collection_paused, linear_rows
from mdp_lp.lp.form import Form, Infeasible, LpSolution, Magnitudes, values_of
from mdp_lp.lp.highs import Solver, Status
from mdp_lp.lp.matrix import Matrix, compile_model
from mdp_lp.lp.model import LpData, ValueModel
from mdp_lp.lp.scaling import for_values


@dataclass(frozen=True)
class ValueForm(Form):
    """The LP whose variables are the states' values, with one Bellman inequality for each action.

    In the long run the start's bias is held at zero, since only differences matter.
    """

    name = "value"
    model: ValueModel

    @classmethod
    def build(cls, statement: LpData) -> Self:
        table, sign, long_run = statement.table, statement.criterion.sign, statement.criterion.long_run
        states, amounts = np.unique(table.owner), table.quantities
        columns = [
            -sign * (amounts[budget.quantity] - (budget.ceiling * amounts[DELIVERED] if long_run else 0))
            for budget in statement.budgets
        ]
        columns += [amounts[TIME]] if long_run else []
        blocks = [sparse.csr_array((column * table.repeats)[:, None]) for column in columns]
        matrix = sparse.hstack([table.bellman_matrix()[:, states], *blocks], format="csr")
        bounds = (sign * table.cost(statement.goal) * table.repeats).tolist()
        with collection_paused():
            model = ValueModel(name="mdp_lp_value_form")
            model.T = Var(states.tolist())
            model.price = Var([budget.name for budget in statement.budgets], domain=NonNegativeReals)
            if long_run:
                model.gain = Var()
                model.T[START].bounds = (0, 0)
            rows = list(linear_rows(matrix, [*model.T.values(), *model.price.values(), model.component("gain")]))
            if long_run:
                model.bellman = Constraint(range(len(table)), rule=lambda _, action: rows[action] >= bounds[action])
                model.objective = Objective(expr=model.gain, sense=minimize)
            else:
                model.bellman = Constraint(range(len(table)), rule=lambda _, action: rows[action] <= bounds[action])
                budget_cost = sum(budget.ceiling * model.price[budget.name] for budget in statement.budgets)
                goal = model.T[START] - budget_cost if statement.budgets else quicksum(model.T.values())
                model.objective = Objective(expr=goal, sense=maximize)
        for cap in statement.caps:
            for action in np.flatnonzero(amounts[cap.quantity] > cap.most).tolist():
                model.bellman[action].deactivate()
        if statement.shown is not None:
            model.actions = statement.shown
        return cls(statement, model)

    def compile(self) -> Matrix:
        return compile_model(self.model, self.model.bellman.values())

    def load(self, matrix: Matrix, sizes: Magnitudes, row_scale: str = "bound") -> Solver:
        return Solver(matrix, for_values(matrix, sizes.values, sizes.cost))

    def allowed(self, solver: Solver) -> Bools:
        return solver.matrix.row_index(self.model.bellman.values()) >= 0

    def warm_start(self, solver: Solver, policy_rows: Ints) -> None:
        basic = list(self.model.T.values())
        if self.statement.criterion.long_run:
            basic[START] = self.model.gain
        rows = solver.matrix.row_index(self.model.bellman.values())
        solver.start_from(solver.matrix.column_index(basic), rows[policy_rows])

    def solve(self, solver: Solver) -> LpSolution:
        model, sign = self.model, self.statement.criterion.sign
        summed = not (self.statement.budgets or self.statement.criterion.long_run)
        status = solver.run()
        if status == "unbounded" and summed:
            # Deactivated rows can leave a state with no way to the target. That matters only if the start needs it.
            status = self._weigh_start_alone(solver)
        if status == "unbounded":
            raise Infeasible("No policy meets the limits; loosen them.")
        if status != "optimal":
            raise BadInput("The edited value form is infeasible, so it describes no policy; undo the last edit.")
        first = second = solver.answer()
        values = sign * values_of(model.T, solver.matrix, first)
        multipliers = {name: max(price.value or 0.0, 0.0) for name, price in model.price.items()}
        if summed:
            # The duals of sum T(s) count a run from every state. The basis is optimal for T(start) alone too.
            if self._weigh_start_alone(solver) != "optimal":
                raise BadInput("The edited value form leaves T(empty) unbounded; undo the last edit.")
            second = solver.answer()
        duals = np.append(second.dual, 0.0)[solver.matrix.row_index(model.bellman.values())]
        occupancy = duals * self.statement.table.repeats
        answer = max(first, second, key=lambda each: each.violation)
        states = np.array(list(model.T))
        return LpSolution(
            occupancy, self._carrying(occupancy), states, values, sign * second.objective, multipliers, answer
        )

    def _weigh_start_alone(self, solver: Solver) -> Status:
        """Solve again with T(start) alone as the objective."""
        start = solver.matrix.column_index([self.model.T[START]])[0]
        solver.set_cost((np.arange(len(solver.matrix.columns)) == start).astype(float))
        return solver.run()

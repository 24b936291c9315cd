"""Either form of the LP over a table of actions: build it, solve it, and read the occupancy from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.core.table import START, Prices, Table
from mdp_lp.errors import BadInput, NoSolution
from mdp_lp.lp.highs import Answer, Solver, Status
from mdp_lp.lp.limits import CAPPED, SPENT, Limits, slope
from mdp_lp.lp.occupancy_form import occupancy_model
from mdp_lp.lp.value_form import value_model

FORMS = ("value", "occupancy")


class Infeasible(NoSolution):
    """No flow meets the rows of this model."""


@dataclass(frozen=True)
class Flow:
    """A solved LP, whichever its form."""

    occupancy: Floats
    """x for each row of the table, for a start from empty memories."""
    states: Ints
    values: Floats
    """T for each of `states`: the variables of the value form, or the duals of the occupancy form."""
    objective: float
    shadow_prices: Mapping[str, float]
    used: Mapping[str, float]
    """The left side of each row that a limit or a user added to the occupancy form."""
    violation: float


@dataclass(frozen=True)
class Program:
    """A Pyomo model and the table that it was made from."""

    model: Any
    form: str
    table: Table
    caps: frozenset[str]
    """The names of its per-step limits."""

    @classmethod
    def build(
        cls, form: str, table: Table, prices: Prices, limits: Limits, actions: Any = None, runs: int = 1
    ) -> Program:
        """`occupancy_model` explains `actions` and `runs`."""
        caps = frozenset(limits.keys() & CAPPED.keys())
        if form == "occupancy":
            return cls(occupancy_model(table, prices, limits, actions, runs), form, table, caps)
        model = value_model(table, prices, limits)
        model.actions = actions
        return cls(model, form, table, caps)

    def solver(self, time_scale: float) -> Solver:
        """HiGHS, loaded with the model as it now stands."""
        own = self.model.bellman if self.form == "value" else self.model.balance
        return Solver(self.model, time_scale, own.values(), values=self.form == "value")

    def allowed(self, solver: Solver) -> Bools:
        """The rows of the table that the model lets a policy take."""
        if self.form == "value":
            return solver.row_index(self.model.bellman.values()) >= 0
        return ~np.append(solver.banned, True)[solver.column_index(self.model.y.values())]

    def warm_start(self, solver: Solver, policy_rows: Ints) -> None:
        """Give the solver the basis of the policy that takes these rows."""
        if self.form == "value":
            columns, rows = solver.column_index(self.model.T.values()), solver.row_index(self.model.bellman.values())
            solver.start_from(columns, rows[policy_rows])
        else:
            columns, rows = solver.column_index(self.model.y.values()), solver.row_index(self.model.balance.values())
            solver.start_from(columns[policy_rows], rows)

    def solve(self, solver: Solver) -> Flow:
        """Run the solver. Raises `Infeasible` if no flow meets the limits."""
        status = solver.run()
        if self.form == "value" and status == "unbounded" and not len(self.model.price):
            # Deactivated rows can leave a state with no way to the target. That matters only if the start needs it.
            status = self._weigh_start_alone(solver)
        if status == ("unbounded" if self.form == "value" else "infeasible"):
            raise Infeasible("No policy meets the limits; loosen them.")
        if status != "optimal":
            raise BadInput(f"The edited {self.form} form is {status}, so it describes no policy; undo the last edit.")
        return self._read_value(solver) if self.form == "value" else self._read_occupancy(solver)

    def added_rows(self, solver: Solver) -> dict[str, Ints]:
        """The solver's rows for each constraint of the occupancy form that is not a flow balance."""
        added: dict[str, list[int]] = {}
        for row in np.flatnonzero(solver.added).tolist():
            added.setdefault(solver.rows[row].name, []).append(row)
        return {name: np.array(rows) for name, rows in added.items()}

    def _weigh_start_alone(self, solver: Solver) -> Status:
        start = solver.column_index([self.model.T[START]])[0]
        solver.set_cost((np.arange(len(solver.columns)) == start).astype(float))
        return solver.run()

    def _read_value(self, solver: Solver) -> Flow:
        model, first = self.model, solver.answer()
        values = _variables(first, solver.column_index(model.T.values()), model.T)
        prices = _variables(first, solver.column_index(model.price.values()), model.price)
        second = first
        if not len(model.price):
            # The duals of sum T(s) count a run from every state. The basis is optimal for T(start) alone too.
            if self._weigh_start_alone(solver) != "optimal":
                raise BadInput("The edited value form leaves T(empty) unbounded; undo the last edit.")
            second = solver.answer()
        occupancy = np.append(second.dual, 0.0)[solver.row_index(model.bellman.values())] * self.table.repeats
        shadow = {name: -slope(name) * float(price) + 0.0 for name, price in zip(model.price, prices, strict=True)}
        violation = max(first.violation, second.violation)
        return Flow(occupancy, np.array(list(model.T)), values, second.objective, shadow, {}, violation)

    def _read_occupancy(self, solver: Solver) -> Flow:
        model, answer = self.model, solver.answer()
        for variable, value in zip(solver.columns, answer.primal.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        occupancy = _variables(answer, solver.column_index(model.y.values()), model.y) * model.total.repeats
        values = np.append(answer.dual, 0.0)[solver.row_index(model.balance.values())]
        added = {name: rows for name, rows in self.added_rows(solver).items() if name not in self.caps}
        # A budget on something that no action uses is no row at all, and has no price.
        shadow = {name: 0.0 for name in SPENT if model.component(name) is not None}
        shadow |= {name: float(answer.dual[rows].sum()) + 0.0 for name, rows in added.items()}
        used = {name: float(solver.rows[rows[0]].body()) for name, rows in added.items()}
        sizes = abs(solver.matrix) @ np.abs(answer.primal)
        used = {name: amount if abs(amount) > 1e-13 * sizes[added[name][0]] else 0.0 for name, amount in used.items()}
        shadow = {} if solver.integers.any() else shadow
        return Flow(occupancy, np.array(list(model.balance)), values, answer.objective, shadow, used, answer.violation)


def _variables(answer: Answer, columns: Ints, component: Any) -> Floats:
    """The values of an indexed variable, which are also left in the model. One that is fixed keeps its own."""
    for variable, column in zip(component.values(), columns.tolist(), strict=True):
        if column >= 0:
            variable.set_value(float(answer.primal[column]), skip_validation=True)
    return np.array([variable.value or 0.0 for variable in component.values()])

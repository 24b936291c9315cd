"""The whole Pyomo model, with every action: what is exported, what users edit, and what the full method solves."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from mdp_lp.arrays import Bools
from mdp_lp.core.bellman import ListedSweep
from mdp_lp.core.improvement import Improver
from mdp_lp.core.process import Process
from mdp_lp.errors import BadInput, CheckFailed
from mdp_lp.lp.conflicts import RowConflict, explain_conflict
from mdp_lp.lp.edits import audit_of, fill_suffixes, keeps_goal, require_own_limits
from mdp_lp.lp.form import Flow, Form, Infeasible, Sizes
from mdp_lp.lp.generation import Generator
from mdp_lp.lp.highs import Solver
from mdp_lp.lp.integers import best_integers
from mdp_lp.lp.matrix import Matrix
from mdp_lp.lp.model import Statement
from mdp_lp.lp.occupancy import OccupancyForm, unbounded
from mdp_lp.lp.optimum import Optimum, Unrealised, check, read_plan
from mdp_lp.lp.scaling import YARDSTICKS
from mdp_lp.watch import checkpoint

RAREST_EXPORTED = 1e-9
"""Other solvers drop smaller coefficients, or stumble on them."""


@dataclass(frozen=True)
class Whole:
    """A form over all the actions of a process, those that its caps forbid included."""

    process: Process
    form: Form
    editable: bool

    @classmethod
    def build(cls, process: Process, form: type[Form], *, editable: bool, portable: float | None = None) -> Whole:
        """The model with the process's limits. An editable one shows its actions as a pandas table.

        A portable one is for other solvers at their default settings, which fail at small p unless they are spared
        tiny coefficients, and the flow is that of `portable` runs, to share the size of the times with the costs.
        """
        budgets, whole, runs = process.budgets, process.whole(editable=editable), portable or 1.0
        checkpoint(f"building the whole model: {whole.action_count:,} actions")
        if not portable and (budgets or process.objective.long_run):
            # Budgets that cannot be met are explained better, and found more surely, without the whole model.
            improver = Improver(process)
            improver.improve(process.objective.goal)
            runs = 1 / improver.chain.arrivals.sum() if process.objective.long_run else 1.0
            budgets = Generator(improver, OccupancyForm).feasible_budgets()
        (actions, table), shown = whole.listed, None
        if editable:
            import pandas as pd

            shown = pd.DataFrame(whole.columns(actions, table))
        table = table.without_rare_moves(RAREST_EXPORTED) if portable else table
        objective = process.objective
        statement = Statement(table, objective, objective.goal, budgets, whole.caps, whole.totals, shown, runs)
        return cls(whole, form.build(statement), editable)

    def solve(self) -> Optimum:
        """The optimum of the model as it stands. With wide rows, each scaling is tried until one passes."""
        matrix = self.form.compile()
        failures: list[CheckFailed | RowConflict] = []
        for yardstick in YARDSTICKS if self.editable and matrix.wide.any() else YARDSTICKS[:1]:
            try:
                solver, improver = self.load(matrix, yardstick)
                return self.read(solver, self.run(solver), improver, matrix)
            except (CheckFailed, RowConflict) as failure:
                failures.append(failure)
        if len(failures) > 1 and not all(isinstance(failure, RowConflict) for failure in failures):
            raise CheckFailed(
                f"No answer passed its checks with the row {matrix.described(_widest(matrix))}; no result is shown. "
                "Bring those closer together, and forbid actions with a total of zero, not with a huge cost."
            )
        if self.editable and isinstance(failures[0], Unrealised):
            raise BadInput(
                "With these constraints the LP gives a flow that no policy realises, so there is no result. Leave the "
                "model's own rows as they are, add constraints to the occupancy form only, and do not force flow "
                "through states that a run from the start need not reach."
            )
        if isinstance(failures[0], RowConflict):
            failures[0].complete = not self.process.omits_actions
        raise failures[0]

    def load(self, matrix: Matrix, yardstick: str = YARDSTICKS[0]) -> tuple[Solver, Improver]:
        """HiGHS with any integers fixed and a good basis; and its policy, which takes no forbidden action."""
        improver = self._improver(None)
        checkpoint("handing the model to HiGHS")
        sizes = Sizes.of(improver, self.process.objective.goal)
        if isinstance(self.form, OccupancyForm) and not keeps_goal(self.form, matrix):
            columns = self.form.flow_columns(matrix)[self.process.listed[0].find(improver.actions)]
            flow = improver.chain.occupancy * improver.table.leave * self.form.statement.runs
            sizes = replace(sizes, cost=float(np.append(np.abs(matrix.cost), 0)[columns] @ flow) or 1.0)
        load = functools.partial(self.form.load, sizes=sizes, yardstick=yardstick)
        fixed = best_integers(matrix, load) if matrix.integers.any() else matrix
        if isinstance(fixed, str):
            raise unbounded() if fixed == "unbounded" else explain_conflict(matrix, load, with_bound=True)
        solver = load(fixed)
        allowed = self.form.allowed(solver)
        require_own_limits(self.form, allowed)
        if not allowed.all():
            improver = self._improver(allowed)
        self.form.warm_start(solver, self.process.listed[0].find(improver.actions))
        return solver, improver

    def run(self, solver: Solver) -> Flow:
        """Solve; or raise `NoSolution`, naming the limits in conflict."""
        checkpoint(f"HiGHS: {len(solver.matrix.rows):,} rows, {len(solver.matrix.columns):,} columns")
        try:
            return self.form.solve(solver)
        except Infeasible:
            if not self.editable:  # its budgets were found feasible when it was built, so this is rounding error
                raise CheckFailed("HiGHS found no optimum of a model that has one; no result is shown.") from None
            if not isinstance(self.form, OccupancyForm):
                raise
            load = functools.partial(self.form.load, sizes=Sizes(1.0, 1.0))
            aimless = replace(solver.matrix, cost=0 * solver.matrix.cost)
            raise explain_conflict(aimless, load, with_bound=not self.process.objective.long_run) from None

    def read(self, solver: Solver, flow: Flow, improver: Improver, written: Matrix, *, priced: bool = True) -> Optimum:
        """The checked optimum of a flow. `written` is the model before any integers were fixed."""
        actions, table = self.process.listed
        plan, occupancy = read_plan(actions, table, flow, improver)
        residual, objective = flow.answer.violation, self.process.objective
        if not (self.editable or self.process.budgets or objective.long_run):
            # The duals of the occupancy form are T only in the states that have flow.
            known = np.isin(flow.states, plan.actions.state[occupancy > 0]) | (not isinstance(self.form, OccupancyForm))
            improver.values[flow.states[known]] = flow.values[known]
            residual = max(residual, improver.price()[1])
        optimum = Optimum(
            plan, occupancy, improver.values, residual, flow.multipliers, self.form.name, "full", len(actions)
        )
        cost = flow.cost
        if self.editable and isinstance(self.form, OccupancyForm):
            fill_suffixes(self.form.model, solver.matrix, flow.answer)
            own_goal, cost = keeps_goal(self.form, solver.matrix), cost - objective.sign * solver.matrix.offset
            check(replace(optimum, own_goal=own_goal), cost)  # a flow that is no policy's has nothing to audit
            optimum = replace(
                optimum, own_goal=own_goal, audit=audit_of(self.form, written, solver, flow, plan, priced=priced)
            )
        return check(replace(optimum, complete=not (self.editable and self.process.omits_actions)), cost)

    def _improver(self, allowed: Bools | None) -> Improver:
        guess = None if self.process.objective.long_run and allowed is None else np.zeros(self.process.state_count)
        improver = Improver(self.process, guess, ListedSweep(*self.process.listed, allowed))
        improver.improve(self.process.objective.goal)
        return improver


def _widest(matrix: Matrix) -> int:
    smallest, largest = matrix.extremes
    return int(np.argmax(matrix.wide * largest / smallest))

"""The whole Pyomo model, with every action: what is exported, what users edit, and what the full method solves."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from mdp_lp.arrays import Bools
from mdp_lp.core.bellman import ListedSweep
from mdp_lp.core.policy_iteration import PolicyIteration
from mdp_lp.core.process import Process
from mdp_lp.errors import BadInput, CheckFailed
from mdp_lp.lp.conflicts import RowConflict, explain_conflict
from mdp_lp.lp.edits import constraint_check_of, fill_suffixes, keeps_goal, require_own_limits
from mdp_lp.lp.form import Form, Infeasible, LpSolution, Magnitudes
from mdp_lp.lp.generation import RowGeneration
from mdp_lp.lp.highs import Solver
from mdp_lp.lp.integers import best_integers
from mdp_lp.lp.matrix import Matrix
from mdp_lp.lp.model import LpData
from mdp_lp.lp.occupancy import OccupancyForm, unbounded
from mdp_lp.lp.optimum import FlowMismatch, Optimum, check, read_policy_from_flow
from mdp_lp.lp.scaling import ROW_SCALES
from mdp_lp.watch import checkpoint

RAREST_EXPORTED = 1e-9
"""The probability of the rarest move in an exported model. Other solvers drop smaller ones, or stumble on them."""


@dataclass(frozen=True)
class WholeModel:
    """The LP, in either form, over all the actions of a process, including those that its caps forbid."""

    process: Process
    form: Form
    editable: bool

    @classmethod
    def build(
        cls, process: Process, form: type[Form], *, editable: bool, portable: float | None = None, reduce: bool = False
    ) -> WholeModel:
        """Build the model with the process's limits. An editable one shows its actions as a pandas table.

        It has every action, unless `reduce` says that no edit will need those that the process leaves out.

        A portable one is for other solvers at their default settings, which fail at small p unless they are spared
        tiny coefficients, and the flow is that of `portable` runs, to share the size of the times with the costs.
        """
        budgets, whole, runs = process.budgets, process.whole(editable=editable and not reduce), portable or 1.0
        checkpoint(f"building the whole model: {whole.action_count:,} actions")
        if not portable and (budgets or process.criterion.long_run):
            # Budgets that cannot be met are explained better, and found more surely, without the whole model.
            iteration = PolicyIteration(process)
            iteration.improve(process.criterion.goal)
            runs = 1 / iteration.markov_chain.arrivals.sum() if process.criterion.long_run else 1.0
            budgets = RowGeneration(iteration, OccupancyForm).feasible_budgets()
        (actions, table), shown = whole.listed, None
        if editable:
            from mdp_lp.lp.action_frame import ActionFrame

            shown = ActionFrame.of(whole.columns(actions, table))
        table = table.without_rare_moves(RAREST_EXPORTED) if portable else table
        criterion = process.criterion
        statement = LpData(table, criterion, criterion.goal, budgets, whole.caps, whole.totals, shown, runs)
        return cls(whole, form.build(statement), editable)

    def solve(self) -> Optimum:
        """The optimum of the model as it stands. With wide rows, each scaling is tried until one passes."""
        matrix = self.form.compile()
        failures: list[CheckFailed | RowConflict] = []
        for row_scale in ROW_SCALES if self.editable and matrix.wide.any() else ROW_SCALES[:1]:
            try:
                solver, iteration = self.load(matrix, row_scale)
                return self.read(solver, self.run(solver), iteration, matrix)
            except (CheckFailed, RowConflict) as failure:
                failures.append(failure)
        if len(failures) > 1 and not all(isinstance(failure, RowConflict) for failure in failures):
            raise CheckFailed(
                f"No answer passed its checks with the row {matrix.described(_widest(matrix))}; no result is shown. "
                "Bring those closer together, and forbid actions with a total of zero, not with a huge cost."
            )
        if self.editable and isinstance(failures[0], FlowMismatch):
            raise BadInput(
                "With these constraints the LP gives a flow that no policy realises, so there is no result. Leave the "
                "model's own rows as they are, add constraints to the occupancy form only, and do not force flow "
                "through states that a run from the start need not reach."
            )
        if isinstance(failures[0], RowConflict):
            failures[0].complete = not self.process.omits_actions
        raise failures[0]

    def load(self, matrix: Matrix, row_scale: str = ROW_SCALES[0]) -> tuple[Solver, PolicyIteration]:
        """Load the model into HiGHS, with any integers fixed and a good starting basis.

        Returns the solver, and the policy iteration that gave the basis, whose policy takes no forbidden action.
        """
        iteration = self._policy_iteration(None)
        checkpoint("handing the model to HiGHS")
        sizes = Magnitudes.of(iteration, self.process.criterion.goal)
        if isinstance(self.form, OccupancyForm) and not keeps_goal(self.form, matrix):
            columns = self.form.flow_columns(matrix)[self.process.listed[0].find(iteration.actions)]
            flow = iteration.markov_chain.occupancy * iteration.table.leave * self.form.statement.runs
            sizes = replace(sizes, cost=float(np.append(np.abs(matrix.cost), 0)[columns] @ flow) or 1.0)
        load = functools.partial(self.form.load, sizes=sizes, row_scale=row_scale)
        fixed = best_integers(matrix, load) if matrix.integers.any() else matrix
        if isinstance(fixed, str):
            raise unbounded() if fixed == "unbounded" else explain_conflict(matrix, load, with_bound=True)
        solver = load(fixed)
        allowed = self.form.allowed(solver)
        require_own_limits(self.form, allowed)
        if not allowed.all():
            iteration = self._policy_iteration(allowed)
        self.form.warm_start(solver, self.process.listed[0].find(iteration.actions))
        return solver, iteration

    def run(self, solver: Solver) -> LpSolution:
        """Solve the loaded model; or raise `NoSolution`, naming the limits in conflict."""
        checkpoint(f"HiGHS: {len(solver.matrix.rows):,} rows, {len(solver.matrix.columns):,} columns")
        try:
            return self.form.solve(solver)
        except Infeasible:
            if not self.editable:  # its budgets were found feasible when it was built, so this is rounding error
                raise CheckFailed("HiGHS found no optimum of a model that has one; no result is shown.") from None
            if not isinstance(self.form, OccupancyForm):
                raise
            load = functools.partial(self.form.load, sizes=Magnitudes(1.0, 1.0))
            feasibility = replace(solver.matrix, cost=0 * solver.matrix.cost)
            raise explain_conflict(feasibility, load, with_bound=not self.process.criterion.long_run) from None

    def read(
        self, solver: Solver, flow: LpSolution, iteration: PolicyIteration, written: Matrix, *, priced: bool = True
    ) -> Optimum:
        """The checked optimum of a flow. `written` is the model before any integers were fixed."""
        actions, table = self.process.listed
        policy, occupancy = read_policy_from_flow(actions, table, flow, iteration)
        residual, criterion = flow.answer.violation, self.process.criterion
        if not (self.editable or self.process.budgets or criterion.long_run):
            # The duals of the occupancy form are T only in the states that have flow.
            has_flow = np.isin(flow.states, policy.actions.state[occupancy > 0])
            known = has_flow if isinstance(self.form, OccupancyForm) else np.ones_like(has_flow)
            iteration.values[flow.states[known]] = flow.values[known]
            residual = max(residual, iteration.price()[1])
        optimum = Optimum(
            policy, occupancy, iteration.values, residual, flow.multipliers, self.form.name, "full", len(actions)
        )
        cost = flow.cost
        if self.editable and isinstance(self.form, OccupancyForm):
            fill_suffixes(self.form.model, solver.matrix, flow.answer)
            own_goal, cost = keeps_goal(self.form, solver.matrix), cost - criterion.sign * solver.matrix.offset
            optimum = check(replace(optimum, own_goal=own_goal), cost)  # only a policy's flow has constraints to check
            constraint_check = constraint_check_of(self.form, written, solver, flow, policy, priced=priced)
            optimum = replace(optimum, constraint_check=constraint_check)
        return check(replace(optimum, complete=not (self.editable and self.process.omits_actions)), cost)

    def _policy_iteration(self, allowed: Bools | None) -> PolicyIteration:
        """Run policy iteration to its optimum, on the `allowed` actions if those are given."""
        guess = None if self.process.criterion.long_run and allowed is None else np.zeros(self.process.state_count)
        iteration = PolicyIteration(self.process, guess, ListedSweep(*self.process.listed, allowed))
        iteration.improve(self.process.criterion.goal)
        return iteration


def _widest(matrix: Matrix) -> int:
    """The index of the wide row whose coefficients span the largest ratio."""
    smallest, largest = matrix.extremes
    return int(np.argmax(matrix.wide * largest / smallest))

"""The whole Pyomo model, with every action: what is exported, what users edit, and what --method full solves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdp_lp.effort import checkpoint
from mdp_lp.errors import BadInput
from mdp_lp.lp.conflicts import explain_conflict
from mdp_lp.lp.generation import Generator
from mdp_lp.lp.highs import Solver
from mdp_lp.lp.optimum import Optimum, Unrealised, budget_use, check, read_policy
from mdp_lp.lp.program import Flow, Infeasible, Program
from mdp_lp.mdp.actions import Rules
from mdp_lp.mdp.bellman import ListedSweep
from mdp_lp.mdp.model import Mdp
from mdp_lp.mdp.table import TIME
from mdp_lp.policies.improvement import Improver
from mdp_lp.policies.tables import action_table
from mdp_lp.problem import STEP_LIMITS


def widened(mdp: Mdp, *, editable: bool) -> Mdp:
    """The MDP with the actions that per-step limits forbid, since those limits are rows of the whole model.

    An editable model gets no reduction, because none is proven for constraints that are yet to be written.
    """
    rules = Rules.of(mdp.problem.without(*STEP_LIMITS), reduce=not editable)
    rules = replace(rules, fill=rules.fill and mdp.problem.max_generate is None)
    return mdp if rules == mdp.rules else replace(mdp, rules=rules)


@dataclass(frozen=True)
class Whole:
    """The model of a `widened` MDP."""

    mdp: Mdp
    program: Program
    editable: bool

    @classmethod
    def build(cls, mdp: Mdp, form: str, *, editable: bool) -> Whole:
        """The model with the problem's limits. An editable one shows its actions as a pandas table."""
        checkpoint(f"building the whole model: {mdp.size.actions:,} actions")
        actions, table = mdp.listed
        shown = action_table(mdp, actions, table) if editable else None
        limits = mdp.problem.step_limits | mdp.problem.budgets
        return cls(mdp, Program.build(form, table, TIME, limits, shown), editable)

    @property
    def model(self) -> Any:
        """The Pyomo model."""
        return self.program.model

    def load(self) -> tuple[Solver, Improver]:
        """HiGHS with a good basis, and the policy of that basis: the best that takes no forbidden action."""
        improver = self._improver(None)
        checkpoint("handing the model to HiGHS")
        solver = self.program.solver(float(improver.values[0]))
        allowed = self.program.allowed(solver)
        if not allowed.all():
            improver = self._improver(allowed)
        self.program.warm_start(solver, self.mdp.listed[0].find(improver.actions))
        return solver, improver

    def solve(self) -> Optimum:
        """The optimum of the model as it now stands."""
        solver, improver = self.load()
        weights = self.time_weights(solver)
        return self.read(self.run(solver), improver, least_time=weights is None or np.allclose(solver.cost, weights))

    def time_weights(self, solver: Solver) -> np.ndarray | None:
        """The objective of least time, by column; None in the value form."""
        return None if self.program.form == "value" else self.weights(solver, "time")

    def weights(self, solver: Solver, quantity: str) -> np.ndarray:
        """The coefficients of a named total in the occupancy form, by column."""
        table, weights = self.program.table, np.zeros(len(solver.columns) + 1)
        weights[solver.column_index(self.model.y.values())] = table.quantities[quantity] * table.repeats
        return weights[:-1]

    def run(self, solver: Solver) -> Flow:
        """Solve; or raise `NoSolution`, naming the limits in conflict."""
        checkpoint(f"HiGHS: {len(solver.rows):,} rows, {len(solver.columns):,} columns")
        try:
            return self.program.solve(solver)
        except Infeasible:
            if self.mdp.problem.budgets:
                Generator(Improver(Mdp.of(self.mdp.problem, self.mdp.levels)), "occupancy").feasible_budgets()
            if self.program.form == "value":
                raise
            raise explain_conflict(solver, self.program.added_rows(solver)) from None

    def read(self, flow: Flow, improver: Improver, *, least_time: bool = True) -> Optimum:
        """The checked optimum of a flow. States without flow take the improver's actions."""
        actions, table = self.mdp.listed
        policy, occupancy = read_policy(actions, table, flow, improver)
        residual = flow.violation
        if not self.editable and not self.mdp.problem.budgets:
            # The duals of the occupancy form are T only in the states that have flow.
            known = np.isin(flow.states, policy._actions.state[occupancy > 0]) | (self.program.form == "value")
            improver.values[flow.states[known]] = flow.values[known]
            residual = max(residual, improver.price(TIME)[1])
        try:
            used = {**flow.used, **budget_use(policy)}
            optimum = Optimum(
                self.mdp, policy, occupancy, improver.values, residual, flow.shadow_prices, used,
                self.program.form, "full", len(actions), least_time,
            )  # fmt: skip
            return check(optimum, flow.objective)
        except Unrealised:
            if not self.editable:
                raise
            raise BadInput(
                "With these constraints the LP gives a flow that no policy realises, so it has no expected time. "
                "Leave the rows `balance` and `bellman` as they are, add constraints to the occupancy form only, and "
                "do not force flow through states that a run from empty memories need not reach."
            ) from None

    def _improver(self, allowed: np.ndarray | None) -> Improver:
        improver = Improver(self.mdp, np.zeros(len(self.mdp.states)), ListedSweep(self.mdp, allowed))
        improver.improve(TIME)
        return improver

"""The whole Pyomo model, with every action: what is exported, what users edit, and what --method full solves."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdp_lp.arrays import Bools
from mdp_lp.core.bellman import ListedSweep
from mdp_lp.core.improvement import Improver
from mdp_lp.core.table import TIME
from mdp_lp.errors import BadInput
from mdp_lp.link.actions import Rules
from mdp_lp.link.model import Mdp
from mdp_lp.link.tables import action_table
from mdp_lp.lp.conflicts import explain_conflict
from mdp_lp.lp.generation import Generator
from mdp_lp.lp.highs import Solver
from mdp_lp.lp.limits import CAPPED, Limits
from mdp_lp.lp.optimum import Optimum, Unrealised, budget_use, check, read_policy
from mdp_lp.lp.program import Flow, Infeasible, Program
from mdp_lp.problem.problem import STEP_LIMITS
from mdp_lp.watch import checkpoint

RAREST_EXPORTED = 1e-9
_MOST_REPRICED = 50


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
    limits: Limits

    @classmethod
    def build(cls, mdp: Mdp, form: str, *, editable: bool, portable: bool = False) -> Whole:
        """The model with the problem's limits. An editable one shows its actions as a pandas table.

        A portable one is for other solvers at their default settings, which fail at small p unless they are spared
        tiny coefficients and the size of the times is shared between the costs and the flow.
        """
        checkpoint(f"building the whole model: {mdp.size.actions:,} actions")
        actions, table = mdp.listed
        shown = action_table(mdp, actions, table) if editable else None
        limits: Limits = mdp.problem.step_limits | mdp.problem.budgets
        if mdp.problem.budgets and not portable:
            # Budgets that cannot be met are explained better, and found more surely, without the whole model.
            generator = Generator(Improver(Mdp.of(mdp.problem, mdp.levels)), "occupancy")
            limits = {**limits, **generator.feasible_budgets()}
        if portable:
            table = table.without_rare_moves(RAREST_EXPORTED)
        runs = 10 ** int(-math.log10(mdp.problem.p) / 2 + 0.01) if portable else 1
        return cls(mdp, Program.build(form, table, TIME, limits, shown, runs), editable, limits)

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
        self._require_own_limits(allowed)
        if not allowed.all():
            improver = self._improver(allowed)
        self.program.warm_start(solver, self.mdp.listed[0].find(improver.actions))
        return solver, improver

    def solve(self) -> Optimum:
        """The optimum of the model as it now stands."""
        solver, improver = self.load()
        flow = self.run(solver)
        if self.editable and self.program.form == "occupancy":
            flow = replace(flow, shadow_prices=self._price_prohibitions(solver, flow))
        return self.read(flow, improver, least_time=self.minimises_time(solver))

    def minimises_time(self, solver: Solver) -> bool:
        """Whether the objective is still the one that it was built with."""
        return self.program.form == "value" or np.allclose(solver.sign * solver.cost, self.weights(solver, "time"))

    def _require_own_limits(self, allowed: Bools) -> None:
        """A result repeats its problem, so the problem's limits must still be in the model."""
        for name, bound in self.limits.items():
            if name in CAPPED:
                kept = not (allowed & (self.program.table.quantities[CAPPED[name]] > bound)).any()
            else:
                row = self.model.component(name)
                kept = self.program.form == "value" or (row is not None and row.active and bound in (row.lb, row.ub))
            if not kept:
                raise BadInput(
                    f"The limit {name} has been edited. Change it in the Problem, and build the model again."
                )

    def _price_prohibitions(self, solver: Solver, flow: Flow) -> dict[str, float]:
        """The shadow prices, with those of rows that forbid actions put right.

        At a bound of zero any large enough dual is optimal. The one that a user wants holds just past zero, so the
        row is opened a little and priced there. A price that the change in time does not confirm is left out.
        """
        prices, added = dict(flow.shadow_prices), self.program.added_rows(solver)
        forbidding = [name for name in prices if name in added and solver.forbidding[added[name]].any()]
        for name in forbidding:
            del prices[name]
        for name in forbidding if len(forbidding) <= _MOST_REPRICED else []:
            rows = added[name]
            lower, upper, weights = solver.lower[rows], solver.upper[rows], solver.matrix[rows[:1]].data
            opening = 1e-7 * weights[np.argmax(np.abs(weights))]
            solver.set_bounds(rows, lower + opening, upper + opening)
            if solver.run() == "optimal":
                answer = solver.answer()
                price, change = float(answer.dual[rows].sum()), answer.objective - flow.objective
                if abs(change - price * opening) <= 1e-3 * abs(change) + 1e-13 * abs(flow.objective):
                    prices[name] = price + 0.0
            solver.set_bounds(rows, lower, upper)
        return prices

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

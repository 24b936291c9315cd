"""Row and column generation: HiGHS solves the LP over the few actions that matter, and sweeps price the rest.

The restricted model starts with the actions of one policy, in the states that it can reach from the start. After
each solve, a sweep over every action of every state either finds a violated Bellman inequality, and the actions of
the improved policy join the model, or finds none, and that is the certificate. Under budgets the sweep charges each
quantity the LP's price for it; the LP is optimal when its objective meets the Lagrangian bound

    T_prices(start) - sum price * budget.
"""

from __future__ import annotations

import math

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.core.improvement import Improver
from mdp_lp.core.reachability import reached
from mdp_lp.core.table import START, TIME, Prices, Table
from mdp_lp.errors import CheckFailed
from mdp_lp.link.actions import Actions
from mdp_lp.link.model import Mdp
from mdp_lp.lp.conflicts import BudgetConflict
from mdp_lp.lp.limits import SPENT, Limits, as_ceiling, lagrangian
from mdp_lp.lp.optimum import Optimum, budget_use, check, read_policy
from mdp_lp.lp.program import Flow, Program
from mdp_lp.watch import checkpoint, prefixed

_MOST_ROUNDS = 200
_EDGE = 2e-10


class Generator:
    """The restricted model's actions, which only grow, and the policy that prices the others."""

    def __init__(self, improver: Improver, form: str) -> None:
        self.improver, self.form = improver, form
        self.actions, self.table = improver.actions[:0], improver.table[np.zeros(0, dtype=int)]
        self.rounds = 0

    def solve(self) -> Optimum:
        """The optimum of the improver's MDP, starting from the policy that it holds."""
        flow, residual = self._optimise(TIME, self.feasible_budgets())
        policy, occupancy = read_policy(self.actions, self.table, flow, self.improver)
        optimum = Optimum(
            self.improver.mdp, policy, occupancy, self.improver.values, residual, flow.shadow_prices,
            budget_use(policy), self.form, "generate", len(self.actions),
        )  # fmt: skip
        return check(optimum, flow.objective)

    def feasible_budgets(self, *, explain: bool = True) -> Limits:
        """Add actions until the model can meet every budget; or raise `BudgetConflict` with the tightest value.

        Each budget in turn is minimised subject to those before it, so the model is feasible throughout.
        """
        mdp, held = self.improver.mdp, dict[str, float]()
        for name, bound in mdp.problem.budgets.items():
            ceiling = as_ceiling(name, bound)
            flow, _ = self._optimise(self._sparing(SPENT[name]), held, enough=ceiling)
            least = float(flow.occupancy @ self.table.quantities[SPENT[name]])
            if least > ceiling + _EDGE * max(ceiling, 1):
                others = {other: mdp.problem.budgets[other] for other in held} | mdp.problem.step_limits
                culprits = _culprits(mdp, name, others) if explain and mdp.levels.rounding == "exact" else others
                raise BudgetConflict.of(name, bound, as_ceiling(name, least), culprits, len(culprits) < len(others))
            # A bound on the very edge of what can be met gets room for the solver's rounding error.
            edge = least + _EDGE * max(least, 1) * (least > 0)
            held[name] = bound if edge <= ceiling else as_ceiling(name, edge)
        return held

    def _sparing(self, quantity: str) -> Prices:
        """The goal of using least. Where pairs can be dropped, a trace of time keeps a policy from waiting for ever."""
        chain = self.improver.chain
        if not self.improver.mdp.rules.drops or not chain.total("time"):
            return {quantity: 1.0}
        return {quantity: 1.0, "time": 1e-5 * chain.total(quantity) / chain.total("time")}

    def _optimise(self, goal: Prices, budgets: Limits, enough: float = -math.inf) -> tuple[Flow, float]:
        """Minimise `goal` within the budgets, or until it is down to `enough`. Returns the flow and the residual."""
        improver, stalled = self.improver, False
        for _ in range(_MOST_ROUNDS):
            self.rounds += 1
            known, basis = len(self.actions), self._admit()
            checkpoint(f"LP {self.rounds}: {len(self.actions):,} actions")
            program = Program.build(self.form, self.table, goal, budgets)
            solver = program.solver(self._scale(goal))
            program.warm_start(solver, basis)
            flow = program.solve(solver)
            if flow.objective <= enough:
                return flow, math.nan
            if goal is TIME and not budgets:
                improver.values[flow.states] = flow.values
                violated, residual = improver.price(goal)
                if not violated or (stalled and len(self.actions) == known):
                    return flow, max(residual, flow.violation)
                stalled = len(self.actions) == known
                improver.improve(goal)
                continue
            prices, charged = lagrangian(flow.shadow_prices, budgets)
            with prefixed(f"LP {self.rounds}: {flow.objective:.10g}"):
                residual = improver.improve({**goal, **prices})
            gap = (flow.objective - improver.values[START] + charged) / max(improver.values[START], 1e-300)
            if gap <= 1e-11 or (stalled and len(self.actions) == known):
                return flow, max(residual, abs(float(gap)), flow.violation)
            stalled = len(self.actions) == known
        raise CheckFailed(f"Row generation did not settle in {_MOST_ROUNDS} rounds; try `method` full.")

    def _scale(self, goal: Prices) -> float:
        return sum(price * self.improver.chain.total(name) for name, price in goal.items())

    def _admit(self) -> Ints:
        """Add the improver's action in each state of the model and wherever those lead. Returns their rows."""
        improver = self.improver
        needed = reached(improver.chain.jumps, np.append(self.actions.state, START))
        offered, table = improver.actions[needed], improver.table[needed]
        if not len(self.actions):
            self.actions, self.table = offered, table
            return np.arange(len(offered))
        rows = self.actions.find(offered)
        new = rows < 0
        rows[new] = len(self.actions) + np.arange(np.count_nonzero(new))
        self.actions, self.table = Actions.join([self.actions, offered[new]]), Table.join([self.table, table[new]])
        return rows


def _culprits(mdp: Mdp, name: str, others: Limits) -> Limits:
    """The other limits that the conflict of budget `name` needs: each is lifted, and restored if it matters."""
    problem = mdp.problem.without(*(mdp.problem.budgets.keys() - {name, *others}))
    for other in others:
        lifted = Mdp.of(problem.without(other), mdp.levels)
        if lifted.size.actions <= max(mdp.size.actions, 2e7):
            try:
                Generator(Improver(lifted), "occupancy").feasible_budgets(explain=False)
            except BudgetConflict:
                problem = lifted.problem
    return {other: bound for other, bound in others.items() if getattr(problem, other) is not None}


def generate(mdp: Mdp, form: str, guess: Floats | None = None) -> Optimum:
    """The optimum by generation, warm-started by policy improvement. `guess` is a rough T for every state."""
    improver = Improver(mdp, guess)
    improver.improve(TIME)
    return Generator(improver, form).solve()

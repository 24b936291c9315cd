"""Row and column generation: HiGHS solves the LP over the few actions that matter, and sweeps price the rest.

The restricted model starts with the actions of one policy, in the states that it can reach from the start. After
each solve, a sweep over every action of every state either finds a violated Bellman inequality, and the actions of
the improved policy join the model, or finds none, and that is the certificate. Under budgets the sweep charges each
quantity the LP's price for it; the LP is optimal when its cost meets the Lagrangian bound
    T_prices(start) - sum price * budget.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.core.criterion import TOTAL_COST
from mdp_lp.core.policy_iteration import PolicyIteration
from mdp_lp.core.process import Budget, MdpPolicy, Process
from mdp_lp.core.reachability import reached
from mdp_lp.core.table import DELIVERED, START, TIME, Prices
from mdp_lp.errors import BadInput, BeyondPrecision, CheckFailed, NeverDelivers, named
from mdp_lp.lp.conflicts import BudgetConflict
from mdp_lp.lp.form import Form, Infeasible, LpSolution, Magnitudes
from mdp_lp.lp.model import LpData
from mdp_lp.lp.occupancy import OccupancyForm
from mdp_lp.lp.optimum import Optimum, check, lagrangian, read_policy_from_flow
from mdp_lp.watch import checkpoint, prefixed

_MOST_ROUNDS = 200
"""The limit on rounds of generation. Each adds a whole policy, and tens are usual."""
_EDGE = 2e-10
"""The relative room for the solver's rounding error that is given to a bound on the very edge of what can be met."""
_CLOSED = 1e-11
"""The relative gap to the Lagrangian bound below which it counts as rounding error."""
_PROOF_RESIDUAL = 1e-7
"""The largest residual of a budget's least use that still proves a conflict."""

_DECADES = 3
"""The number of powers of ten by which a value in a repaired LP may differ from the start's."""
_RARE_MOVE = 1e-6
"""The probability of the rarest move that a repaired LP keeps."""

TRACE_OF_TIME = 1e-5
"""The small weight on time, as a share of the objective, that keeps a policy which may idle from waiting for ever."""
LP_STATES = 1500
"""The largest number of states given to HiGHS when there are no budgets.

A larger basis fills in so badly that factorising it takes longer than all the rest.
"""


class RowGeneration:
    """The state of row and column generation.

    It holds the restricted model's actions, which only grow, and the policy iteration that prices all the others.
    """

    def __init__(self, iteration: PolicyIteration, form: type[Form]) -> None:
        self.iteration, self.form, self.process = iteration, form, iteration.process
        self.actions, self.table = iteration.actions[:0], iteration.table[np.zeros(0, dtype=int)]
        self.rounds = 0

    def solve(self) -> Optimum:
        """Find the optimum of the process, starting from the policy iteration's current policy.

        If HiGHS fails, or its answer fails a check, it is given a better conditioned LP. That one knows no budgets, so
        it helps only where none binds.
        """
        iteration = self.iteration
        try:
            if not self.process.budgets and np.count_nonzero(iteration.markov_chain.visited) > LP_STATES:
                return self._on_busiest_states(repair=False)
            return self._by_generation()
        except (CheckFailed, BeyondPrecision) as failure:
            with contextlib.suppress(CheckFailed):
                iteration.improve(self.process.criterion.goal)
                return self._on_busiest_states(repair=True)
            raise failure

    def _by_generation(self) -> Optimum:
        """Generate actions until the LP is optimal, then read its policy and check it."""
        iteration = self.iteration
        flow, residual = self._optimise(self.process.criterion.goal, self.feasible_budgets())
        policy, occupancy = read_policy_from_flow(self.actions, self.table, flow, iteration)
        optimum = self._optimum(policy, occupancy, residual, flow.multipliers, len(self.actions))
        return check(optimum, flow.cost)

    def _optimum(self, policy: MdpPolicy, occupancy: Floats, residual: float, prices: Prices, seen: int) -> Optimum:
        return Optimum(policy, occupancy, self.iteration.values, residual, prices, self.form.name, "generate", seen)

    def feasible_budgets(self, *, explain: bool = True) -> tuple[Budget, ...]:
        """Add actions until the model can meet every budget; or raise `BudgetConflict` with the tightest value.

        Each budget in turn is minimised subject to those before it, so the model is feasible throughout. A conflict is
        proven by the sweep that prices every action at that minimum. The current policy must be optimal.
        """
        held: tuple[Budget, ...] = ()
        chain = self.iteration.markov_chain
        if self.process.budgets and self.process.criterion.long_run and not chain.total(DELIVERED) > 0:
            raise NeverDelivers("No policy delivers in this model.")
        for budget in self.process.budgets:
            least, residual = self._least(budget, held)
            if _exceeds(least, budget):
                if not residual <= max(_PROOF_RESIDUAL, self.process.precision):
                    raise CheckFailed(
                        f"No policy was found that meets {named(budget.name)}, and the proof that there is none has a "
                        f"Bellman residual of {residual:.1e}; no result is shown."
                    )
                limits = {other.name: other.bound for other in held} | {cap.name: cap.most for cap in self.process.caps}
                conflicting = _conflicting_limits(self.process, budget, limits) if explain else limits
                raise BudgetConflict.of(budget, budget.converted(least), conflicting, len(conflicting) < len(limits))
            edge = least + _EDGE * max(abs(least), budget.complement is not None)
            held += (budget if edge <= budget.ceiling else replace(budget, bound=budget.converted(edge)),)
        return held

    def _least(self, budget: Budget, held: tuple[Budget, ...]) -> tuple[float, float]:
        """The least use of a budget's quantity, or any use that is within the budget; and the residual of that."""
        quantity, chain = budget.quantity, self.iteration.markov_chain
        if not self.process.criterion.long_run:
            goals = [{quantity: 1.0}]
            if self.process.can_idle and chain.total(TIME):
                # A small price on time gives a policy that is easier to compute, but only the first goal is a proof.
                goals.insert(0, {quantity: 1.0, TIME: TRACE_OF_TIME * abs(chain.total(quantity)) / chain.total(TIME)})
            for goal in goals:
                flow, residual = self._optimise(goal, held, enough=budget.ceiling)
                if not _exceeds(least := self._totals(flow, quantity)[0], budget):
                    break
            return least, residual
        # Dinkelbach's method for a ratio: a flow that does better than break even at this one has a lower one.
        flow, residual = self._optimise(self.process.criterion.goal, held)
        used, delivered = self._totals(flow, quantity)
        if delivered <= 0:
            raise CheckFailed("Deliveries are too rare for HiGHS to see any; no result is shown.")
        while (ratio := used / delivered) > budget.ceiling:
            flow, residual = self._optimise({quantity: 1.0, DELIVERED: -ratio}, held)
            if flow.cost > -_CLOSED * abs(used) or self._totals(flow, quantity)[1] <= 0:
                break
            used, delivered = self._totals(flow, quantity)
        return ratio, residual

    def _totals(self, flow: LpSolution, quantity: str) -> tuple[float, float]:
        """The flow's total of a quantity, and its total of deliveries."""
        amounts = self.table.quantities
        return float(flow.occupancy @ amounts[quantity]), float(flow.occupancy @ amounts[DELIVERED])

    def _optimise(
        self, goal: Prices, budgets: tuple[Budget, ...], enough: float = -math.inf
    ) -> tuple[LpSolution, float]:
        """Minimise `goal` within the budgets, or until it is down to `enough`. Returns the flow and the residual."""
        iteration, criterion, stalled = self.iteration, self.process.criterion, False
        for _ in range(_MOST_ROUNDS):
            known, basis = len(self.actions), self._add_policy_actions()
            sizes = Magnitudes.of(iteration, goal)
            runs = 1 / iteration.markov_chain.arrivals.sum() if criterion.long_run else 1.0
            flow = self._run(LpData(self.table, criterion, goal, budgets, runs=runs), basis, sizes)
            if flow.cost <= enough:
                return flow, math.nan
            stuck, stalled = stalled and len(self.actions) == known, len(self.actions) == known
            if goal == iteration.evaluated.prices and not budgets:
                violated, residual = iteration.price_at(flow.states, flow.values)
                if not violated or stuck:
                    return flow, max(residual, flow.answer.violation)
                iteration.improve(goal)
                continue
            prices, budget_cost = lagrangian(goal, budgets, flow.multipliers, criterion.long_run)
            with prefixed(f"LP {self.rounds}: {abs(flow.cost):.10g}"):
                residual = iteration.improve(prices)
            # At a price that breaks even the terms of each cost cancel, so the gap is measured against the terms.
            terms = sum(Magnitudes.of(iteration, {name: price}).cost for name, price in prices.items())
            size = max(terms, sizes.cost, abs(flow.cost), abs(budget_cost), 1e-300)
            gap = (flow.cost - iteration.evaluated.cost + budget_cost) / size
            if gap <= _CLOSED or stuck:
                return flow, max(residual, abs(gap), flow.answer.violation)
        raise CheckFailed(f"Row generation did not settle in {_MOST_ROUNDS} rounds; try `method` full.")

    def _run(self, data: LpData, basis: Ints, sizes: Magnitudes) -> LpSolution:
        """Build and solve one restricted LP, starting from the basis of a policy's rows."""
        self.rounds += 1
        checkpoint(f"LP {self.rounds}: {len(data.table):,} actions")
        form = self.form.build(data)
        solver = form.load(form.compile(), sizes)
        form.warm_start(solver, basis)
        try:
            return form.solve(solver)
        except (Infeasible, BadInput):  # it holds a whole policy that meets the budgets, so this is rounding error
            raise CheckFailed("HiGHS found no optimum of a model that has one; no result is shown.") from None

    def _add_policy_actions(self) -> Ints:
        """Add the current policy's action in each state of the model, and wherever those lead. Returns their rows."""
        iteration = self.iteration
        needed = reached(iteration.markov_chain.jumps, np.append(self.actions.state, START))
        offered, table = iteration.actions[needed], iteration.table[needed]
        if not len(self.actions):
            self.actions, self.table = offered, table
            return np.arange(len(offered))
        rows = self.actions.find(offered)
        new = rows < 0
        rows[new] = len(self.actions) + np.arange(np.count_nonzero(new))
        self.actions, self.table = self.actions.then(offered[new]), self.table.join([self.table, table[new]])
        return rows

    def _on_busiest_states(self, *, repair: bool) -> Optimum:
        """Solve the LP on the most visited states, with the others' values held fixed, and check it by a Bellman sweep.

        That LP does not see the flow that leaves those states and returns, so the occupancy is the linear solve's.
        A repair also holds fixed whatever makes the LP ill conditioned: the value of returning to the very busiest
        state, which a long run does countless times; that of a rare move; and any value far from the start's in size.
        """
        iteration, criterion, count = self.iteration, self.process.criterion, self.process.state_count
        order = np.argsort(-iteration.markov_chain.arrivals, kind="stable")
        scale = np.broadcast_to(iteration.scale, count)
        order = order[np.abs(np.log10(scale[order]) - np.log10(scale[START])) < _DECADES] if repair else order
        busiest = np.isin(np.arange(count), [START, *order[: LP_STATES - 1]])
        entered = busiest & (np.arange(count) != order[0]) if repair else busiest
        rarest = _RARE_MOVE if repair else 0.0
        table = iteration.table[busiest].within(entered, iteration.values, iteration.evaluated.prices, rarest)
        size = float(np.abs(iteration.values[busiest]).max())
        flow = self._run(LpData(table, TOTAL_COST, TOTAL_COST.goal), np.arange(len(table)), Magnitudes(size, size))
        policy, cost = iteration.policy, iteration.evaluated.cost if criterion.long_run else flow.cost
        # The duals of the occupancy form are values only in the states that have flow.
        known = np.isin(flow.states, table.owner[flow.carries]) | (self.form is not OccupancyForm)
        residual = max(iteration.price_at(flow.states[known], flow.values[known])[1], flow.answer.violation)
        multipliers = {budget.name: 0.0 for budget in self.process.budgets}
        return check(self._optimum(policy, policy.markov_chain.occupancy, residual, multipliers, len(table)), cost)


def _exceeds(used: float, budget: Budget) -> bool:
    """Whether a use is over a budget by more than the solver's rounding error."""
    return used > budget.ceiling + _EDGE * max(abs(budget.ceiling), abs(used), budget.complement is not None)


def _conflicting_limits(process: Process, budget: Budget, limits: dict[str, float]) -> dict[str, float]:
    """The other limits that take part in a budget's conflict. Each is removed in turn, and restored if it matters."""
    needed = dict(limits)
    for later in process.budgets:
        if later.name not in (budget.name, *limits):
            process = process.without(later.name) or process
    for name in limits:
        lifted = process.without(name)
        try:
            if lifted is not None:
                iteration = PolicyIteration(lifted)
                iteration.improve(lifted.criterion.goal)
                RowGeneration(iteration, OccupancyForm).feasible_budgets(explain=False)
        except BudgetConflict:
            process = lifted or process
            del needed[name]
    return needed


def generate(process: Process, form: type[Form], guess: Floats | None = None) -> Optimum:
    """The optimum by generation, warm-started by policy improvement. `guess` is a rough value for every state."""
    iteration = PolicyIteration(process, guess)
    iteration.improve(process.criterion.goal)
    return RowGeneration(iteration, form).solve()

"""Solves a user's constraints on a model too large to give whole to Pyomo.

Each constraint is priced during column generation, as a budget is.

The user's function is given a stand-in for the model, in which every total is one variable. A row on those is a row on
the actions, with their amounts summed. A function that needs more, such as `model.x` or variables of its own, needs
the whole model.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, VarList
from scipy import sparse

from mdp_lp.arrays import Floats
from mdp_lp.core.extra_costs import ProcessWithExtraCosts
from mdp_lp.core.process import ActionCatalogue, Budget, MdpPolicy, Process
from mdp_lp.core.table import DELIVERED
from mdp_lp.errors import MdpLpError
from mdp_lp.lp.conflicts import BudgetConflict, RowConflict, outwards
from mdp_lp.lp.constraint_check import ConstraintCheck
from mdp_lp.lp.form import NOISY_FLOW
from mdp_lp.lp.generation import generate
from mdp_lp.lp.matrix import WIDE, compile_model
from mdp_lp.lp.model import Model, amounts_of
from mdp_lp.lp.occupancy import OccupancyForm
from mdp_lp.lp.optimum import Optimum, check
from mdp_lp.lp.user import Constraints, apply_constraints

_MOST_AMOUNTS = 5e7
"""The largest number of amounts that may be held at once, over all totals: 400 MB."""


class NeedsWholeModel(BaseException):
    """The signal that the constraints cannot be priced, and need the whole model.

    It passes through a user's function, which must not catch it, so it is no `Exception`.
    """


class _StandIn(Model):
    """A small substitute for the occupancy model, on which a user's function writes its constraints.

    `totals` holds a variable for each total, and `amounts` what each sums: an array, or a quantity's name.
    """

    totals: VarList
    amounts: list[Floats | str]

    def total(self, amounts: Any) -> Any:
        """Record these amounts, and return a new variable that stands for their expected total."""
        if len(self.actions) * sum(not isinstance(each, str) for each in self.amounts) > _MOST_AMOUNTS:
            raise NeedsWholeModel("it has too many totals")
        self.amounts.append(amounts_of(amounts, len(self.actions)))
        return self.totals.add()

    def __getattr__(self, name: str) -> Any:
        if name in ("x", "y", "balance", "clock"):
            raise NeedsWholeModel(f"it uses model.{name}")
        return super().__getattr__(name)


@dataclass(frozen=True)
class _Row:
    """One side of a user's constraint, sign * body <= sign * bound, written as a budget on `amounts`."""

    name: str
    sign: float
    constant: float
    budget: Budget
    amounts: Floats
    like_a_budget: bool


def solve_priced(process: Process, constraints: Constraints, *, budgets_only: bool = False) -> Optimum:
    """The optimum under a user's constraints; with `budgets_only`, under those that only cap what a run spends."""
    base = process.unreduced()
    catalogue, rows, complete = _catalogue_and_rows(base, constraints, budgets_only=budgets_only)
    extended = ProcessWithExtraCosts(
        base, catalogue, {row.budget.quantity: row.amounts for row in rows}, tuple(row.budget for row in rows)
    )
    try:
        found = generate(extended, OccupancyForm)
    except BudgetConflict as conflict:
        raise _reworded(conflict, rows, proven=complete) from None
    taken, long_run = found.policy.actions.row, base.criterion.long_run
    deliveries = found.policy.markov_chain.total(DELIVERED)
    amounts, bounds = np.zeros((len(rows), len(taken))), np.array([row.budget.bound for row in rows])
    charges, prices = np.zeros(extended.action_count), dict[str, float]()
    for index, row in enumerate(rows):
        amounts[index] = row.amounts[taken]
        charges += found.multipliers[row.budget.name] * row.amounts
        if row.budget.bound or row.amounts.min() < 0:  # the price of a prohibition is not settled by the LP
            prices[row.name] = prices.get(row.name, 0.0) + row.sign * found.shadow_prices[row.budget.name]
    refund = sum(found.multipliers[row.budget.name] * row.budget.bound for row in rows)
    constraint_check = ConstraintCheck(
        names=[repr(row.name) for row in rows],
        amounts=sparse.csr_array(amounts),
        lower=np.full(len(rows), -np.inf),
        upper=bounds * deliveries,
        noise=NOISY_FLOW * np.abs(amounts).max(axis=1, initial=0.0),
        used={row.name: row.sign * found.used[row.budget.name] + row.constant for row in rows},
        shadow_prices=prices,
        catalogue=catalogue,
        charges=charges - refund * catalogue.amounts({DELIVERED: 1.0}) if long_run else charges,
        refund=0.0 if long_run else refund,
    )
    policy = MdpPolicy(base, catalogue.actions(taken), found.policy.probability, found.policy.markov_chain.table)
    optimum = replace(found, policy=policy, constraint_check=constraint_check, complete=complete)
    return check(optimum, base.criterion.sign * found.figure)


def _catalogue_and_rows(
    process: Process, constraints: Constraints, *, budgets_only: bool
) -> tuple[ActionCatalogue, list[_Row], bool]:
    """The actions to price, the user's rows on them, and whether those are all the actions that the rows could need."""
    if process.omits_actions and not budgets_only:
        with contextlib.suppress(Exception):  # it reads a column that this catalogue lacks, or it will fail again below
            catalogue = process.completed_catalogue()
            return catalogue, _rows(process, catalogue, constraints), True
    catalogue = process.catalogue()
    rows = [row for row in _rows(process, catalogue, constraints) if row.like_a_budget or not budgets_only]
    return catalogue, rows, not process.omits_actions or all(row.like_a_budget for row in rows)


def _rows(process: Process, catalogue: ActionCatalogue, constraints: Constraints) -> list[_Row]:
    """Run the user's function on a stand-in model, and convert each constraint that it adds to budgets."""
    from mdp_lp.lp.action_frame import ActionFrame

    model = _StandIn(name="mdp_lp_totals")
    model.actions, model.amounts = ActionFrame.of(catalogue.columns()), list(process.totals.values())
    model.totals = VarList()
    for name in process.totals:
        object.__setattr__(model, name, model.totals.add())
    goal, sense = model.totals[1], 1
    model.objective = Objective(expr=goal, sense=sense)
    model.placeholder = Constraint(expr=goal >= 0)
    apply_constraints(constraints, model)
    del model.actions
    edited = model.component("objective") is None or not model.objective.active
    if edited or model.objective.expr is not goal or model.objective.sense != sense:
        raise NeedsWholeModel("it changes the objective")
    matrix = compile_model(model, [model.placeholder])
    place = {id(variable): index for index, variable in enumerate(model.totals.values())}
    held = any(variable.fixed or variable.has_lb() or variable.has_ub() for variable in model.totals.values())
    if held or any(id(variable) not in place for variable in matrix.columns):
        raise NeedsWholeModel("it has variables of its own")

    rows: list[_Row] = []
    entries = sparse.csr_array(matrix.entries)
    for index in np.flatnonzero(matrix.added).tolist():
        terms = entries[[index]]
        summed = [model.amounts[place[id(matrix.columns[column])]] for column in terms.indices]
        amounts = np.zeros(len(catalogue.state))
        for each, weight in zip(summed, terms.data, strict=True):
            given = catalogue.amounts({each: 1.0}) if isinstance(each, str) else each
            amounts[: len(given)] += weight * given
        sizes = np.abs(amounts[amounts != 0])
        if len(sizes) and sizes.max() > WIDE**2 * sizes.min():
            raise NeedsWholeModel(f"the coefficients of {matrix.rows[index].name!r} are too far apart")
        if len(rows) * len(amounts) > _MOST_AMOUNTS:
            raise NeedsWholeModel("it has too many rows")
        constraint = matrix.rows[index]
        for sign, bound, stated in ((1, matrix.upper[index], constraint.ub), (-1, matrix.lower[index], constraint.lb)):
            if np.isfinite(bound):
                spends = all(isinstance(each, str) and each in process.spent for each in summed)
                key = f"row_{len(rows)}"
                budget = Budget(key, key, sign * float(bound))
                like_a_budget = spends and (sign * terms.data > 0).all()
                rows.append(_Row(constraint.name, sign, stated - bound, budget, sign * amounts, like_a_budget))
    return rows


def _reworded(conflict: BudgetConflict, rows: list[_Row], *, proven: bool) -> MdpLpError:
    """Restate a conflict of budgets in terms of the user's constraint that the budget stands for."""
    for index, row in enumerate(rows):
        if row.budget.name == conflict.budget.name:
            beside = "".join(f" together with {other.name!r}" for other in rows[:index] if other.name != row.name)
            tightest = outwards(row.sign * conflict.attainable + row.constant, upwards=row.sign > 0)
            error = RowConflict(
                f"No policy meets {row.name!r}{beside}. With the other limits as they are, the tightest bound on "
                f"{row.name!r} that can be met is {tightest}."
            )
            error.complete = proven
            return error
    return conflict

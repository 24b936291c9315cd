"""Inspects a user's edits to a model: whether its objective and limits still stand, and the added rows' prices."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core import Suffix
from scipy import sparse

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.core.process import ListedCatalogue, MdpPolicy
from mdp_lp.core.table import DELIVERED
from mdp_lp.errors import BadInput
from mdp_lp.lp.conflicts import added_rows
from mdp_lp.lp.constraint_check import ConstraintCheck
from mdp_lp.lp.form import NO_FLOW, NOISY_FLOW, Form, LpSolution
from mdp_lp.lp.highs import Solver, SolverResult
from mdp_lp.lp.matrix import Matrix
from mdp_lp.lp.occupancy import OccupancyForm

_MOST_REPRICED = 50
"""The largest number of action-forbidding rows whose shadow prices are found. Each takes a solve of its own."""
_OPENING = 1e-7
"""The amount of flow let through an action-forbidding row in order to find its shadow price."""
_CONFIRMED = 1e-3
"""The relative accuracy to which that price must explain the change in the optimum."""
_PROHIBITIVE = 1e9
"""The cost that a cross-check puts on a forbidden action, as a multiple of the optimum."""


def keeps_goal(form: OccupancyForm, matrix: Matrix) -> bool:
    """Whether the objective is, but for a constant, the one that the model was built with."""
    return np.allclose(matrix.sign * matrix.cost, form.weights(matrix, form.statement.goal), rtol=1e-13, atol=0)


def require_own_limits(form: Form, allowed: Bools) -> None:
    """Raise `BadInput` if the user has edited or removed one of the problem's own limits.

    A result repeats its problem, so the problem's limits must still be in the model.
    """
    statement = form.statement
    edited = [
        cap.name for cap in statement.caps if (allowed & (statement.table.quantities[cap.quantity] > cap.most)).any()
    ]
    for budget in statement.budgets if isinstance(form, OccupancyForm) else ():
        row = form.model.component(budget.name)
        if row is None or not row.active or budget.bound not in (row.lb, row.ub):
            edited.append(budget.name)
    for name in edited:
        raise BadInput(f"The limit {name} has been edited. Change it in the Problem, and build the model again.")


def fill_suffixes(model: Any, matrix: Matrix, answer: SolverResult) -> None:
    """Leave duals and reduced costs in the suffixes `dual` and `rc`, where the model has them, as solvers do."""
    reduced = matrix.cost - matrix.entries.T @ answer.dual
    for name, members, numbers in (("dual", matrix.rows, answer.dual), ("rc", matrix.columns, reduced)):
        suffix = model.component(name)
        if isinstance(suffix, Suffix) and suffix.import_enabled():
            suffix.clear()
            for member, number in zip(members, numbers.tolist(), strict=True):
                suffix[member] = suffix.get(member, 0.0) + number  # a two-sided constraint has two rows


def constraint_check_of(
    form: OccupancyForm, written: Matrix, solver: Solver, flow: LpSolution, policy: MdpPolicy, *, priced: bool
) -> ConstraintCheck:
    """Build the `ConstraintCheck` of a solved model: its added rows and any bounds on flows, over the policy's rows."""
    process, model, matrix = policy.process, form.model, solver.matrix
    taken, steps = process.listed[0].find(policy.actions), model.total.repeats
    columns = form.flow_columns(written)
    flows = np.isin(np.arange(len(written.columns)), columns)
    settled = np.where(written.integers, np.round(flow.answer.primal), flow.answer.primal)
    rows = np.flatnonzero(written.added)
    entries = sparse.csr_array(written.entries)[rows]
    others = entries @ np.where(flows, 0.0, settled)
    per_step = sparse.csr_array(entries[:, columns] @ sparse.diags_array((columns >= 0) / steps))
    names = [written.described(row) for row in rows.tolist()]
    lower, upper = written.lower[rows] - others, written.upper[rows] - others
    continuous_terms = abs(entries) @ np.where(flows | written.integers, 0.0, abs(settled))
    noise = NOISY_FLOW * written.extremes[0][rows] + policy.markov_chain.tolerance * continuous_terms

    y = [model.y[row] for row in taken.tolist()]
    limits = np.array([(each.value,) * 2 if each.fixed else (each.lb, each.ub) for each in y], dtype=float)
    held = np.flatnonzero((limits[:, 0] > 0) | ~np.isnan(limits[:, 1]))
    bounded = sparse.diags_array(1 / steps[taken], format="csr")[held]

    for variable, amount in zip(y, (policy.markov_chain.occupancy / steps[taken]).tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(amount, skip_validation=True)
    own = {cap.name for cap in process.caps} | {budget.name for budget in process.budgets}
    theirs = {name: members for name, members in added_rows(written).items() if name not in own}
    deliveries = (policy.markov_chain.total(DELIVERED) or 1.0) if process.criterion.long_run else 1.0
    used = {name: _left_side(written, members[0], settled) / deliveries for name, members in theirs.items()}
    prices = None
    if priced and not written.integers.any():
        prices = {name: deliveries * price for name, price in _shadow_prices(solver, flow, theirs).items()}

    duals = -process.criterion.sign * flow.answer.dual[rows] * np.isin(rows, np.concatenate([[], *theirs.values()]))
    charges = per_step.T @ duals + _PROHIBITIVE * abs(flow.cost) * np.append(matrix.banned, True)[columns]
    return ConstraintCheck(
        names=names + [f"the bound on {y[row].name!r}" for row in held],
        amounts=sparse.vstack([per_step[:, taken], bounded], format="csr"),
        lower=np.append(lower, limits[held, 0]),
        upper=np.append(upper, np.nan_to_num(limits[held, 1], nan=np.inf)),
        noise=np.append(noise, np.full(len(held), NO_FLOW)),
        used=used,
        shadow_prices=prices,
        catalogue=ListedCatalogue(process),
        charges=charges,
        refund=float(duals @ (per_step @ flow.occupancy)),
        complete=not (limits[held] > 0).any(),
    )


def _left_side(matrix: Matrix, row: int, primal: Floats) -> float:
    """A row's body at the values in the model; zero if that is only the rounding error of its terms."""
    amount = float(matrix.rows[row].body())
    return amount if abs(amount) > 1e-13 * (matrix.sizes[[row]] @ np.abs(primal))[0] else 0.0


def _shadow_prices(solver: Solver, flow: LpSolution, theirs: dict[str, Ints]) -> dict[str, float]:
    """The shadow price of each of a user's constraints: its dual, corrected if the row forbids actions.

    At a bound of zero any large enough dual is optimal. The one that a user wants holds just past zero, so the row is
    opened a little and priced there. A price that the change in the optimum does not confirm is left out.
    """
    matrix, optimum = solver.matrix, flow.answer.objective
    forbidding = [name for name, rows in theirs.items() if matrix.forbidding[rows].any()]
    prices = {
        name: float(flow.answer.dual[rows].sum()) + 0.0 for name, rows in theirs.items() if name not in forbidding
    }
    for name in forbidding if len(forbidding) <= _MOST_REPRICED else []:
        rows = theirs[name]
        weights = matrix.entries[rows[:1]].data
        opening = _OPENING * weights[np.argmax(np.abs(weights))] if len(weights) else 0.0
        solver.set_bounds(rows, matrix.lower[rows] + opening, matrix.upper[rows] + opening)
        if solver.run() == "optimal":
            answer = solver.answer()
            price, change = float(answer.dual[rows].sum()), answer.objective - optimum
            if abs(change - price * opening) <= _CONFIRMED * abs(change) + 1e-13 * abs(optimum):
                prices[name] = price + 0.0
        solver.set_bounds(rows, matrix.lower[rows], matrix.upper[rows])
    return prices

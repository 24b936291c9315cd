"""Column generation for an LP with far more columns than rows: max reward . x, such that entries x <= limits, x >= 0.

HiGHS solves a Pyomo model of a few columns, and its duals price all the others. Any duals that are not negative prove a
bound, so none rests on the solver's tolerances.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from pyomo.core import ConcreteModel, Constraint, NonNegativeReals, Objective, Var, maximize
from scipy import sparse

from mdp_lp.arrays import Floats, Ints
from mdp_lp.errors import CheckFailed
from mdp_lp.lp.expressions import collection_paused, linear, linear_rows
from mdp_lp.lp.highs import Solver, counting_pivots
from mdp_lp.lp.matrix import compile_model
from mdp_lp.lp.scaling import Scaling
from mdp_lp.watch import spend

_MOST_ROUNDS, _FOR_EACH_ROW = 60, 3
"""The limit on rounds, of which a dozen are usual; and the columns that a row may add in one, as each input."""
_TRICKLE = 1e-9
"""Every limit is raised by this much while solving, so that a row which nothing reaches still gets its least dual.

The bound is raised by as much, which covers any rounding error in the entries.
"""
_CLOSED = 5e-3
"""Generation ends when no column could add this share to the optimum."""
_MODEL_WORK, _PRICING_WORK = 8e-6, 1e-8
"""The counted work of each entry of a Pyomo model, and of pricing each entry."""


class Program(Protocol):
    """A linear program of that form."""

    entries: sparse.csc_array
    limits: Floats
    reward: Floats
    simple: int
    """So many of the first columns are always in the model."""
    inputs: Ints
    """The two rows that each of the others draws on, as [column, 2]."""

    @property
    def most_flow(self) -> tuple[float, float]:
        """Bounds on the sum of the simple variables and on that of the others, in any solution that matters."""


@dataclass(frozen=True)
class PricedSolution:
    """A nearly optimal solution, the value of a unit of each row, and a proven bound on the optimum."""

    amounts: Floats
    values: Floats
    bound: float


def solve_by_columns(program: Program, values: Floats) -> PricedSolution:
    """Solve the LP, starting from the columns that are best at these rough values of its rows."""
    simple = np.arange(program.simple)
    basic: Ints = simple[:0]
    tight: Ints = simple[:0]
    chosen, best = _best_of_each_row(program, _gains(program, values), -np.inf), -np.inf
    for _ in range(_MOST_ROUNDS):
        columns = np.union1d(simple, chosen)
        amounts, values, basic, tight = _solve_restricted(program, columns, basic, tight)
        gains, earned = _gains(program, values), float(program.reward @ amounts)
        parts = zip(program.most_flow, np.split(gains, [program.simple]), strict=True)
        excess = sum(most * float(own.max(initial=0.0)) for most, own in parts)
        new = np.setdiff1d(_best_of_each_row(program, gains, 0.0), columns)
        if excess <= _CLOSED * earned or not len(new):
            break
        if earned > best * (1 + _TRICKLE):  # columns are dropped only after a gain, so no model comes round again
            chosen = np.union1d(basic, chosen[np.argsort(-gains[chosen], kind="stable")[: len(values)]])
        chosen, best = np.union1d(chosen, new), earned
    return PricedSolution(amounts, values, float(values @ program.limits) + excess + _TRICKLE)


def _gains(program: Program, values: Floats) -> Floats:
    """Each column's reduced cost."""
    spend(_PRICING_WORK * program.entries.nnz)
    return np.asarray(program.reward - program.entries.T @ values)


def _best_of_each_row(program: Program, gains: Floats, least: float) -> Ints:
    """For each row, the columns that gain most from it as their first input and as their second, if over `least`."""
    open_ones = np.flatnonzero(gains[program.simple :] > least)
    open_ones, found = open_ones[np.argsort(-gains[program.simple + open_ones])], []
    for rows in program.inputs[open_ones].T:
        order = np.argsort(rows.astype(np.min_scalar_type(len(program.limits))), kind="stable")
        rank = np.arange(len(order)) - np.searchsorted(rows[order], rows[order])
        found.append(open_ones[order[rank < _FOR_EACH_ROW]])
    return program.simple + np.unique(np.concatenate(found))


def _model_of(program: Program, columns: Ints) -> Any:
    with collection_paused():
        model = ConcreteModel(name="mdp_lp_flows")
        model.x = Var(range(len(columns)), domain=NonNegativeReals)
        x, limits = list(model.x.values()), (program.limits + _TRICKLE).tolist()
        used = list(linear_rows(program.entries[:, columns].tocsr(), x))
        model.balance = Constraint(range(len(used)), rule=lambda _, row: used[row] <= limits[row])
        model.objective = Objective(expr=linear(program.reward[columns], x), sense=maximize)
    return model


def _solve_restricted(program: Program, columns: Ints, basic: Ints, tight: Ints) -> tuple[Floats, Floats, Ints, Ints]:
    """Solve on these columns from a basis. Returns every column's amount, every row's value, and the new basis."""
    model = _model_of(program, columns)
    matrix = compile_model(model, model.balance.values())
    spend(_MODEL_WORK * matrix.entries.nnz)
    own_columns = columns[[variable.index() for variable in matrix.columns]]
    own_rows = np.array([row.index() for row in matrix.rows])
    units = np.ones(len(own_columns))
    with counting_pivots():
        solver = Solver(matrix, Scaling(np.ones(len(own_rows)), units, 1.0, units))
    if len(basic):
        solver.start_from(np.flatnonzero(np.isin(own_columns, basic)), np.flatnonzero(np.isin(own_rows, tight)))
    if solver.run() != "optimal":
        raise CheckFailed("HiGHS found no optimum of a model that has one; no result is shown.")
    answer, (basic, tight) = solver.answer(), solver.basis()
    amounts, values = np.zeros(len(program.reward)), np.zeros(len(program.limits))
    amounts[own_columns], values[own_rows] = np.maximum(answer.primal, 0.0), np.maximum(answer.dual, 0.0)
    return amounts, values, own_columns[basic], own_rows[tight]

"""Explains why a model has no solution: which limits conflict, and the tightest value that one of them can take."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from mdp_lp.arrays import Ints
from mdp_lp.core.process import Budget
from mdp_lp.errors import BudgetImpossible, NoSolution, named
from mdp_lp.lp.highs import Solver
from mdp_lp.lp.integers import best_integers
from mdp_lp.lp.matrix import Matrix


def outwards(value: float, *, upwards: bool, digits: int = 7) -> str:
    """Format a bound, rounded up or down to its looser side so that the printed value can really be met."""
    rounded = Context(digits, ROUND_CEILING if upwards else ROUND_FLOOR).create_decimal(f"{value:.12g}")
    return f"{rounded.normalize():f}"


class BudgetConflict(BudgetImpossible):
    """The error raised when no policy of this process can meet a budget."""

    budget: Budget
    statement: str
    tightest: str
    attainable: float

    @classmethod
    def of(cls, budget: Budget, best: float, others: Mapping[str, float], more: bool) -> BudgetConflict:
        """Build the error for a budget that conflicts with the limits `others`.

        `best` is the best value attainable under those limits, and under any further ones if `more` is true.
        """
        statement = f"{named(budget.name)} {budget.bound:.10g}"
        if others:
            statement += " together with " + " and ".join(f"{named(name)} {at:.10g}" for name, at in others.items())
        attainable = outwards(best, upwards=budget.slope > 0)
        tightest = f"{named(budget.name)} {attainable}"
        lead = "With the other limits as they are, the" if more else "The"
        error = cls(f"No policy meets {statement}. {lead} tightest value that can be met is {tightest}.")
        error.budget, error.statement, error.tightest, error.attainable = budget, statement, tightest, float(attainable)
        return error


class RowConflict(NoSolution):
    """The error raised when no policy of this process can meet a user's own constraints."""

    complete = True
    """Whether the conflict is proven. It is not if the process omits actions that might meet the constraints."""


def added_rows(matrix: Matrix) -> dict[str, Ints]:
    """The matrix rows of each added constraint, by name. Those are the limits, as opposed to the flow balance."""
    added: dict[str, list[int]] = {}
    for row in np.flatnonzero(matrix.added).tolist():
        added.setdefault(matrix.rows[row].name, []).append(row)
    return {name: np.array(rows) for name, rows in added.items()}


def explain_conflict(matrix: Matrix, load: Callable[[Matrix], Solver], *, with_bound: bool) -> RowConflict:
    """The error for an infeasible occupancy model.

    Each constraint in turn is lifted, and stays lifted if the model is infeasible without it. The rest conflict.
    """
    groups: dict[str, list[int]] = {}
    for row in np.flatnonzero(matrix.added).tolist():
        groups.setdefault(matrix.rows[row].parent_component().name, []).append(row)
    needed: list[str] = []
    for name, rows in groups.items():
        lifted = matrix.with_bounds(np.array(rows), -np.inf, np.inf)
        if (best_integers(lifted, load) if matrix.integers.any() else load(lifted).run()) == "infeasible":
            matrix = lifted
        else:
            needed.insert(0, name)
    if not needed:
        return RowConflict("No policy delivers with these variables fixed or bounded; free some of them.")
    message = f"No policy meets {' together with '.join(map(repr, needed))}."
    added = added_rows(matrix)
    scalar = next((name for name in needed if name in added), None)
    if scalar is not None and with_bound and not matrix.wide.any():
        own = added[scalar]
        body = matrix.entries[own[:1]].toarray()[0]
        for sign, bound in ((1, matrix.upper[own].min()), (-1, matrix.lower[own].max())):
            if np.isfinite(bound):
                solver = load(replace(matrix.with_bounds(own, -np.inf, np.inf), sign=1.0))
                solver.set_cost(sign * body, size=float(np.abs(body).max()))
                if solver.run() == "optimal" and (best := solver.answer().objective) > sign * bound:
                    tightest = outwards(sign * best, upwards=sign > 0)
                    return RowConflict(f"{message} The tightest bound on {scalar!r} that can be met is {tightest}.")
    return RowConflict(f"{message} Loosen or remove one.")

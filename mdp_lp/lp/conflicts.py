"""Why a model has no solution: the limits in conflict, and the tightest value that one of them can take."""

from __future__ import annotations

from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from mdp_lp.arrays import Ints
from mdp_lp.errors import NoSolution, named
from mdp_lp.lp.highs import Solver
from mdp_lp.lp.limits import slope


def outwards(value: float, *, upwards: bool, digits: int = 7) -> str:
    """Rounded so that the printed bound can really be met."""
    return f"{Context(digits, ROUND_CEILING if upwards else ROUND_FLOOR).create_decimal(f'{value:.12g}').normalize():f}"


class BudgetConflict(NoSolution):
    """A built-in budget cannot be met on this MDP."""

    name: str
    statement: str
    tightest: str
    attainable: float

    @classmethod
    def of(cls, name: str, bound: float, best: float, others: Mapping[str, float], more: bool) -> BudgetConflict:
        """It conflicts with `others`. `best` is the best that can be done beside those, and any `more` limits."""
        beside = " and ".join(f"{named(other)} {value:.10g}" for other, value in others.items())
        statement = f"{named(name)} {bound:.10g}{' together with ' + beside if beside else ''}"
        attainable = outwards(best, upwards=slope(name) > 0)
        tightest = f"{named(name)} {attainable}"
        lead = "With the other limits as they are, the" if more else "The"
        error = cls(f"No policy meets {statement}. {lead} tightest value that can be met is {tightest}.")
        error.name, error.statement, error.tightest, error.attainable = name, statement, tightest, float(attainable)
        return error


def explain_conflict(solver: Solver, added: Mapping[str, Ints]) -> NoSolution:
    """The error for an infeasible occupancy model whose added rows are `added`.

    Each constraint in turn is lifted, and stays lifted if the model is infeasible without it. The rest conflict.
    """
    groups: dict[str, list[int]] = {}
    for rows in added.values():
        groups.setdefault(solver.rows[rows[0]].parent_component().name, []).extend(rows.tolist())
    lower, upper = solver.lower.copy(), solver.upper.copy()
    needed = []
    for name, members in groups.items():
        rows = np.array(members)
        solver.set_bounds(rows, -np.inf, np.inf)
        if solver.run() != "infeasible":
            solver.set_bounds(rows, lower[rows], upper[rows])
            needed.append(name)
    if not needed:
        return NoSolution("No policy delivers with these variables fixed or bounded; free some of them.")

    message = f"No policy meets {' together with '.join(map(repr, reversed(needed)))}."
    scalar = next((name for name in reversed(needed) if name in added), None)
    if scalar is not None:
        rows = added[scalar]
        solver.set_bounds(rows, -np.inf, np.inf)
        body = solver.matrix[rows[:1]].toarray()[0]
        for sign, bound in ((1, upper[rows].min()), (-1, lower[rows].max())):
            if np.isfinite(bound):
                solver.set_cost(sign * body, scale=float(np.abs(body).max()))
                if solver.run() == "optimal" and (best := solver.answer().objective) > sign * bound:
                    tightest = outwards(sign * best, upwards=sign > 0)
                    return NoSolution(f"{message} The tightest bound on {scalar!r} that can be met is {tightest}.")
    return NoSolution(f"{message} Loosen or remove one.")

"""Branch and bound for integer variables, made safe against large big-M coefficients.

HiGHS takes 1e-9 for zero, so through a big M of 1e10 a variable that is "off" lets 10 pass.

So the integers of wide rows are branched on here, and such a row is left out until its integers are fixed and moved
into its bound. HiGHS branches on the others. Every candidate is solved again as an LP, with all integers fixed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from mdp_lp.errors import CheckFailed
from mdp_lp.lp.highs import Solver, Status
from mdp_lp.lp.matrix import Matrix

_MOST_NODES = 3000
"""The limit on branch-and-bound nodes, which is about a minute's work on a small model."""
_SAME = 1e-8
"""The relative difference within which two objective values are equal, given HiGHS's gap."""


def best_integers(matrix: Matrix, load: Callable[[Matrix], Solver]) -> Matrix | Status:
    """The matrix with its integers fixed at their best values; or "infeasible" or "unbounded" if there are none."""
    least = np.where(matrix.integers, np.ceil(matrix.least), matrix.least)
    most = np.where(matrix.integers, np.floor(matrix.most), matrix.most)
    pending, incumbent = [(least, most)], math.inf
    best: Matrix | Status = "infeasible"
    for _ in range(_MOST_NODES):
        if not pending:
            return best
        least, most = pending.pop()
        node = replace(matrix, least=least, most=most).with_fixed(matrix.integers & (least == most), least)
        lifted = node.wide & (node.sizes @ node.integers > 0)
        solver = load(_without(node, lifted))
        status = solver.run()
        if status == "unbounded" and not lifted.any():
            return status
        if status == "infeasible":
            pending += _unless_proven_infeasible(node, lifted, load)
            continue
        lower_bound, guess = -math.inf, np.clip(0.0, least, most)
        if status == "optimal":
            answer = solver.answer()
            lower_bound, guess = matrix.sign * answer.objective, answer.primal
            if lower_bound >= incumbent - _SAME * abs(lower_bound):
                continue
        candidate = node.with_fixed(node.integers, np.round(guess))
        solver = load(candidate)
        value = matrix.sign * solver.answer().objective if solver.run() == "optimal" else math.inf
        if value < incumbent:
            best, incumbent = candidate, value
        if value > lower_bound + _SAME * abs(lower_bound) or status != "optimal":
            pending += _branches(node, lifted, np.round(guess))
    widest = int(np.argmax(matrix.wide))
    raise CheckFailed(
        f"The integers in {matrix.described(widest)}, have too many settings to try, and HiGHS cannot be trusted with "
        "such a spread. Make the big M as small as it can be."
    )


def _unless_proven_infeasible(
    node: Matrix, lifted: np.ndarray, load: Callable[[Matrix], Solver]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The branches of a node that HiGHS calls infeasible; none if a ray proves its linear relaxation infeasible."""
    if not node.integers.any():
        return []
    solver = load(replace(_without(node, lifted), integers=np.zeros_like(node.integers), cost=0 * node.cost))
    if solver.run() == "infeasible":
        return []
    point = solver.answer().primal
    column = int(np.argmax(np.where(node.integers, np.abs(point - np.round(point)), -1.0)))
    return _split(node, column, float(np.round(point[column])))


def _without(matrix: Matrix, rows: np.ndarray) -> Matrix:
    """The matrix with these rows emptied and their bounds removed."""
    entries = sparse.csc_array(sparse.diags_array(1.0 - rows) @ matrix.entries)
    entries.eliminate_zeros()
    return replace(matrix, entries=entries).with_bounds(rows, -np.inf, np.inf)


def _branches(node: Matrix, lifted: np.ndarray, guess: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The bounds that put one free integer above, below and at its guess."""
    free = np.flatnonzero(node.integers & (node.sizes.T @ lifted > 0 if lifted.any() else True))
    return _split(node, int(free[0]), float(guess[free[0]])) if len(free) else []


def _split(node: Matrix, column: int, at: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """The bounds that put one integer above, below and at a value."""
    found = []
    for low, high in ((at + 1, node.most[column]), (node.least[column], at - 1), (at, at)):
        if low <= high:
            least, most = node.least.copy(), node.most.copy()
            least[column], most[column] = low, high
            found.append((least, most))
    return found

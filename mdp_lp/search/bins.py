"""The paper's method for Werner pairs: equal bins from f0 to the target, rounded both ways."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mdp_lp.errors import LimitReached, NoPolicyFound, NoRoute, NoSolution
from mdp_lp.lp.conflicts import BudgetConflict
from mdp_lp.physics.discretisation import MOST_LEVELS, SAME
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem
from mdp_lp.search.bounds import relaxed
from mdp_lp.search.found import Found
from mdp_lp.search.rounds import Needs, Rounds, network_of
from mdp_lp.search.standing import CLOSED


def binned(problem: Problem, effort: Effort, needs: Needs, bins: int) -> Found:
    """Both bounds, with no refinement."""
    if bins > MOST_LEVELS:
        raise LimitReached(f"`bins` is {bins:,}, and a model has at most {MOST_LEVELS:,} levels; use fewer.")
    edges = np.linspace(problem.f0, problem.ft, bins + 1)[:-1]
    levels, upper = FidelityLevels.of(problem, edges, "down"), Rounds(problem, effort, needs)
    # Rounding up delivers whatever lands in the top bin.
    lower = Rounds(replace(relaxed(problem), ft=float(edges[-1]) + 2 * SAME), effort, Needs())
    lower.size(replace(levels, rounding="up")).require(effort)
    upper.size(levels).require(effort, whole=needs.whole)
    try:
        floor = lower.solve(replace(levels, rounding="up")).time
    except BudgetConflict as proof:
        raise NoSolution(f"No policy meets {proof.statement}: even rounded up it takes {proof.tightest}.") from None
    try:
        best = upper.solve(levels)
        if np.isinf(best.time):
            raise NoRoute
    except NoSolution as error:
        goal = "reach the target" if isinstance(error, NoRoute) else "meet the limits"
        known = (
            f"the lower bound {floor:.6g}"
            if not objective_for(problem).long_run
            else f"the upper bound {1 / floor:.6g}"
        )
        raise NoPolicyFound(
            f"`bins` {bins} is too coarse to {goal}: rounding down loses what distillation gains. That gives only "
            f"{known}. Raise `bins`, or leave it out."
        ) from None
    met = best.time - floor <= max(effort.rel_gap, CLOSED) * best.time
    return Found(network_of(best), "optimal" if met else "bounded", best, min(floor, best.time), "bins")

"""The best policy and the best bound that a search has so far, and what to say if it ends with no policy."""

from __future__ import annotations

import math
from dataclasses import dataclass

from mdp_lp.errors import MdpLpError, NoPolicyFound
from mdp_lp.lp.conflicts import BudgetConflict, RowConflict
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.kinds import percent
from mdp_lp.problem.problem import Problem

CLOSED = 1e-9
"""Bounds this close differ by the LP's own error."""


@dataclass
class Standing:
    """Times are those of `Optimum.time`."""

    problem: Problem
    best: Optimum | None = None
    floor: float = 0.0
    conflict: BudgetConflict | RowConflict | None = None
    """The nearest that any model has come to a limit that none has met."""

    @property
    def gap(self) -> float:
        """(upper - lower) / upper."""
        return (1 - self.floor / self.best.time if self.best.time else 0.0) if self.best else math.inf

    @property
    def headline(self) -> str:
        """Both bounds, for a line of progress."""
        return bounds_words(self.problem, self.floor, self.best.time if self.best else math.inf)

    def offer(self, optimum: Optimum) -> bool:
        """Keep a policy if it is the best yet."""
        gained = optimum.time < (self.best.time if self.best else math.inf) * (1 - CLOSED / 10)
        self.best = optimum if gained else self.best
        return gained

    def refuse(self, conflict: BudgetConflict | RowConflict) -> bool:
        """Note that a model could not meet a limit. Returns whether it came nearer to it than any before."""
        known, self.conflict = self.conflict, conflict
        if not (isinstance(known, BudgetConflict) and isinstance(conflict, BudgetConflict)):
            return known is None
        if known.budget.name != conflict.budget.name:
            return False
        nearer = known.budget.slope * (known.attainable - conflict.attainable) > 0
        self.conflict = conflict if nearer else known
        return nearer and self.best is None

    def failure(self, stopped: str) -> MdpLpError:
        """The error for a search that ends with no policy and no proof that there is none."""
        if isinstance(self.conflict, RowConflict):
            return NoPolicyFound(
                f"On the levels tried (stopped at: {stopped}), and not proven for others: {self.conflict}"
            )
        if self.conflict is not None:
            return NoPolicyFound(
                f"No policy was found that meets {self.conflict.statement}, nor a proof that there is none (stopped "
                f"at: {stopped}). The tightest value known to be possible is {self.conflict.tightest}."
            )
        if stopped == "size limit":
            return NoPolicyFound(
                "No policy was found within the size limit; raise `max_memory` and `max_actions`, or lower the target."
            )
        if stopped == "time limit":
            return NoPolicyFound("No policy was found within the time limit; raise `time_limit`, or lower the target.")
        if self.problem.swaps_only and self.problem.max_age is None:
            return NoPolicyFound(
                "No policy was found: with `swaps_only` a pair that is of no use is never dropped, and can block the "
                "chain for ever. Give `max_age`, or leave out `swaps_only`."
            )
        return NoPolicyFound(
            "No policy was found, though the goal is not proven out of reach: it lies at the edge of what these "
            "memories allow. Lower the target a little, or raise `m`."
        )


def bounds_words(problem: Problem, floor: float, time: float) -> str:
    """Such as "12.1 <= T <= 13.4, gap 9.70%"."""
    gap = f"gap {percent(min(1 - floor / time, 1), decimals=2)}" if time else "gap 0"
    if not objective_for(problem).long_run:
        return f"{floor:.7g} <= T <= {time:.7g}, {gap}"
    return f"{1 / time:.7g} <= rate <= {1 / floor if floor else math.inf:.7g}, {gap}"

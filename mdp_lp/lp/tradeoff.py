"""Finds the corners of the Pareto frontier between time and one other quantity, both per delivery.

The least time is a convex, piecewise-linear function of the quantity's budget. Between two known corners, the LP is
solved with the quantity priced at the slope of their chord. That gives either a new corner below the chord, or the
proof that there is none. One model is compiled, and each solve starts from the basis of the last.
"""

from __future__ import annotations

from typing import NamedTuple

from mdp_lp.core.table import DELIVERED, TIME
from mdp_lp.errors import BadInput
from mdp_lp.lp.edits import keeps_goal
from mdp_lp.lp.generation import TRACE_OF_TIME
from mdp_lp.lp.occupancy import OccupancyForm
from mdp_lp.lp.whole_model import WholeModel
from mdp_lp.watch import prefixed

_FLAT = 1e-10
"""The relative distance within which a point counts as lying on a chord, unless the model's precision is coarser."""


class Corner(NamedTuple):
    """A point of the frontier: the quantity and the time that one policy spends on a delivery."""

    spent: float
    time: float

    def weighed(self, weights: Corner) -> float:
        """The weighted sum of the quantity spent and the time."""
        return weights.spent * self.spent + weights.time * self.time


class FrontierSearch:
    """The search for the corners of the frontier, on a whole occupancy model."""

    def __init__(self, whole: WholeModel, quantity: str) -> None:
        assert isinstance(whole.form, OccupancyForm)
        self._whole, self._form, self._quantity = whole, whole.form, quantity
        self._matrix, self._flat = whole.form.compile(), max(_FLAT, whole.process.precision)
        if self._matrix.integers.any():
            raise BadInput("With integer variables the trade-off is not piecewise linear; use `lp` at each budget.")
        if not keeps_goal(whole.form, self._matrix):
            raise BadInput(
                "The frontier is that of the problem's objective, so the constraints may not change the objective."
            )
        self._solver, self._policy_iteration = whole.load(self._matrix)

    def corners(self) -> list[Corner]:
        """All corners of the frontier, in order from the one that spends least to the fastest."""
        fastest = self._solved()
        assert fastest is not None
        cheapest, trace = fastest, TRACE_OF_TIME * self._whole.process.can_idle * abs(fastest.spent) / fastest.time
        while (better := self._below(Corner(1.0, trace), cheapest)) is not None:
            cheapest = better
        found, pending = [cheapest], [fastest]
        while pending:
            left, right = found[-1], pending[-1]
            if right.spent - left.spent <= _FLAT * right.spent:
                found[-1] = min(left, pending.pop(), key=lambda corner: corner.time)
            elif left.time - right.time <= self._flat * left.time:
                pending.pop()
            else:
                with prefixed(f"{len(found) + len(pending)} corners"):
                    middle = self._below(Corner(left.time - right.time, right.spent - left.spent), left)
                if middle:
                    pending.append(middle)
                else:
                    found.append(pending.pop())
        return found

    def _below(self, weights: Corner, known: Corner) -> Corner | None:
        """A corner whose weighted sum is less than a known one's, if there is any.

        In the long run that sum is a ratio, so each delivery is paid the known sum, and a flow must make a profit.
        """
        chord, long_run = known.weighed(weights), self._whole.process.criterion.long_run
        prices = {self._quantity: weights.spent, TIME: weights.time, DELIVERED: -chord if long_run else 0.0}
        cost = self._solver.matrix.sign * self._form.weights(self._matrix, prices)
        self._solver.set_cost(cost, (chord or 1.0) / (known.time if long_run else 1.0))
        corner = self._solved()
        return corner if corner and corner.weighed(weights) < chord * (1 - self._flat) else None

    def _solved(self) -> Corner | None:
        """Solve the LP, and return its policy's corner, checked by a linear solve; None if it never delivers."""
        flow = self._whole.run(self._solver)
        optimum = self._whole.read(self._solver, flow, self._policy_iteration, self._matrix, priced=False)
        delivered = optimum.total(DELIVERED) if self._whole.process.criterion.long_run else 1.0
        if not delivered > 0:
            return None
        return Corner(optimum.total(self._quantity) / delivered, optimum.total(TIME) / delivered)

"""The trade-off of expected time against one budget.

The least time is a convex, piecewise-linear function of the budget. Between two known corners, the LP is solved with
the budget's quantity priced at the slope of their chord. That gives either a new corner below the chord, or the proof
that there is none. One model is compiled, and each solve starts from the basis of the last.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mdp_lp.api.export import MEANINGS
from mdp_lp.api.solve import whole_model
from mdp_lp.errors import BadInput
from mdp_lp.lp.limits import SPENT, as_ceiling
from mdp_lp.lp.user import Constraints
from mdp_lp.lp.whole import Whole
from mdp_lp.problem.effort import Effort, leaving_time
from mdp_lp.problem.options import canonical
from mdp_lp.problem.problem import Problem
from mdp_lp.search.choose import find_levels
from mdp_lp.watch import prefixed, watched

if TYPE_CHECKING:
    import pandas as pd

_FLAT = 1e-10
"""A point within this fraction of a chord is on it."""


class _Corner(NamedTuple):
    spent: float
    time: float


@dataclass(frozen=True, eq=False)
class Frontier:
    """Corners (bound, least expected time), from the tightest bound that can be met to the loosest that binds."""

    problem: Problem
    budget: str
    corners: tuple[tuple[float, float], ...] = field(repr=False)
    rounding: str
    levels: tuple[float, ...] = field(repr=False)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each corner. Its shadow price holds from there to the next row."""
        import pandas as pd

        return pd.DataFrame(self.to_dict()["points"])

    def to_dict(self) -> dict[str, Any]:
        """The figures as `--json` prints them."""
        bounds, times = np.array(self.corners).T
        prices = [*(np.diff(times) / np.diff(bounds)).tolist(), 0.0]
        return {
            "problem": self.problem.to_dict(),
            "budget": self.budget,
            "rounding": self.rounding,
            "levels": list(self.levels),
            "meaning": MEANINGS[self.rounding],
            "points": [
                {"bound": bound, "expected_time": time, "shadow_price": price}
                for (bound, time), price in zip(self.corners, prices, strict=True)
            ],
        }


def budget_named(budget: str) -> str:
    """The field of `Problem` that a budget's short or full name means."""
    for name in SPENT:
        if canonical(str(budget)) in (name, name.partition("_")[2]):
            return name
    raise BadInput(f"`budget` is {budget!r}; choose from attempts, distill and fidelity.")


def frontier(
    problem: Problem, budget: str, *, constraints: Constraints | None = None, effort: Effort | None = None
) -> Frontier:
    """The frontier of "distill", "attempts" or "fidelity", over all its bounds. The problem's other limits hold."""
    effort = effort or Effort()
    budget = budget_named(budget)
    problem = problem.without(budget)
    with watched(effort.time_limit, effort.progress):
        with leaving_time(effort):
            found = find_levels(problem, effort, whole=True, editable=True)
        corners = _Tracer(whole_model(found, "occupancy", constraints, editable=True), SPENT[budget]).corners()
    points = tuple((as_ceiling(budget, corner.spent), corner.time) for corner in corners)
    return Frontier(problem, budget, points, found.mdp.levels.rounding, tuple(sorted(found.mdp.levels.fidelities)))


class _Tracer:
    def __init__(self, whole: Whole, quantity: str) -> None:
        self._whole, self._quantity = whole, quantity
        self._solver, self._improver = whole.load()
        if self._solver.integers.any():
            raise BadInput("With integer variables the trade-off is not piecewise linear; use `lp` at each budget.")
        if not whole.minimises_time(self._solver):
            raise BadInput("The frontier is that of the least time, so the constraints may not change the objective.")
        self._time, self._spent = whole.weights(self._solver, "time"), whole.weights(self._solver, quantity)
        self._known = _Corner(1.0, float(self._improver.values[0]))

    def corners(self) -> list[_Corner]:
        """From the least spent to the least time."""
        fastest = self._known = self._solve(1.0, 0.0)
        found, pending = [self._solve(0.0, 1.0)], [fastest]
        while pending:
            left, right = found[-1], pending[-1]
            if right.spent - left.spent <= _FLAT * right.spent:
                found[-1] = min(left, pending.pop(), key=lambda corner: corner.time)
            elif left.time - right.time <= _FLAT * left.time:
                pending.pop()
            else:
                weights = (right.spent - left.spent, left.time - right.time)
                with prefixed(f"{len(found) + len(pending)} corners"):
                    middle = self._solve(*weights)
                chord = weights[0] * left.time + weights[1] * left.spent
                if weights[0] * middle.time + weights[1] * middle.spent < chord * (1 - _FLAT):
                    pending.append(middle)
                else:
                    found.append(pending.pop())
        return found

    def _solve(self, time: float, spent: float) -> _Corner:
        """Minimise a weighted sum. The corner is that of the flow's policy, checked by a linear solve."""
        scale = time * self._known.time + spent * self._known.spent
        self._solver.set_cost(time * self._time + spent * self._spent, scale)
        optimum = self._whole.read(self._whole.run(self._solver), self._improver, least_time=False)
        return _Corner(optimum.total(self._quantity), optimum.time)

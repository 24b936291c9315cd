"""What every search for levels needs: solving on a new set, reading where rounding hurt, and pacing the rounds."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats, sum_by
from mdp_lp.errors import CheckFailed, OutOfTime
from mdp_lp.link.actions import Rules
from mdp_lp.link.model import Mdp
from mdp_lp.link.size import Size, size_of
from mdp_lp.link.states import NO_PAIR
from mdp_lp.link.transitions import couple_outcomes
from mdp_lp.lp.conflicts import BudgetConflict
from mdp_lp.lp.generation import generate
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.levels import Levels
from mdp_lp.problem.problem import Problem
from mdp_lp.watch import seconds_left

Fits = Callable[[int], bool]
"""Whether a model with so many levels is within the limits on size."""


@dataclass(frozen=True)
class Found:
    """The levels for a problem, and what their optimum says about the true one."""

    mdp: Mdp
    status: str = "optimal"
    """optimal: exact, or within the gap asked for. bounded: a valid policy, not proven optimal. estimate."""
    optimum: Optimum | None = None
    """The optimum of `mdp`, if finding the levels needed it."""
    lower_bound: float | None = None
    """None if the levels are exact."""
    stopped: str | None = None
    """Why the search ended."""
    change: float | None = None
    """How far an estimate moved, as a fraction, when the levels last grew by half."""


def default_form(problem: Problem) -> str:
    """Budgets are rows of the occupancy form; without them the value form is the natural one."""
    return "occupancy" if problem.budgets else "value"


def stop_reason(error: OutOfTime | CheckFailed) -> str:
    """A round that runs out of time or fails a check is discarded, and the checked rounds before it stand."""
    return "time limit" if isinstance(error, OutOfTime) else "precision limit"


def carried_over(earlier: Optimum, mdp: Mdp) -> Floats:
    """A guess at T on new levels: the earlier T with each pair rounded down.

    A guess that errs high leads to a first policy that delivers; one that errs low invites loops.
    """
    below = np.append(earlier.mdp.levels.bracket(mdp.levels.array)[0], NO_PAIR).astype(np.int16)
    return earlier.values[earlier.mdp.states.index(below[mdp.states.pairs])]


def outputs_made(optimum: Optimum) -> tuple[Floats, Floats]:
    """The unrounded fidelities below the target that the policy's distillations make, and how often each is made."""
    mdp, taken = optimum.mdp, optimum.occupancy > 0
    success, output = couple_outcomes(mdp.problem, mdp.levels, optimum.policy._actions[taken])
    flow = success * optimum.occupancy[taken, None]
    stored = (flow > 0) & (output < mdp.problem.ft)
    fidelities, which = np.unique(output[stored], return_inverse=True)
    return fidelities, sum_by(which, flow[stored], len(fidelities))


def level_use(optimum: Optimum) -> Floats:
    """How often a run changes state with a pair stored at each level."""
    mdp, taken = optimum.mdp, optimum.occupancy > 0
    pairs = mdp.states.pairs[optimum.policy._actions.state[taken]]
    flow = np.broadcast_to((optimum.occupancy * optimum.policy._chain.table.leave)[taken, None], pairs.shape)
    return sum_by(pairs[pairs != NO_PAIR], flow[pairs != NO_PAIR], len(mdp.levels))


def work(size: Size) -> float:
    """About how many microseconds one solve takes."""
    sweeps = size.actions / 3 if size.factored else size.actions * size.outcomes / 2
    return 3e4 + sweeps + 3 * size.states * size.outcomes


@dataclass
class Rounds:
    """Solves one problem on a series of level sets, each warm-started from the last.

    Its seconds are nominal ones, from `work`. Only a deadline is judged by the clock, so a search that ends before
    its time limit gives the same result on any machine.
    """

    problem: Problem
    fits: Fits
    last: Optimum | None = None
    seconds: float = 0.0
    """Spent so far."""
    _pace: float = 1.0
    """Real seconds to a nominal one."""

    def solve(self, levels: Levels) -> Optimum:
        """The optimum on these levels."""
        return self._solve(self.problem, levels)

    def solve_nearest(self, levels: Levels) -> tuple[Optimum, BudgetConflict | None]:
        """The optimum; or, if these levels cannot meet a budget, that conflict and the optimum that comes nearest.

        Coarse levels may be all that stands in the way, and the nearest policy shows where to refine them.
        """
        problem, first = self.problem, None
        while True:
            try:
                return self._solve(problem, levels), first
            except BudgetConflict as conflict:
                loosened: dict[str, Any] = {conflict.name: conflict.attainable}
                problem, first = replace(problem, **loosened), first or conflict

    def _solve(self, problem: Problem, levels: Levels) -> Optimum:
        began, mdp = time.monotonic(), Mdp.of(problem, levels)
        guess = carried_over(self.last, mdp) if self.last and not self.problem.budgets else None
        self.seconds += self.duration(len(levels))
        self.last = generate(mdp, default_form(self.problem), guess)
        if work(mdp.size) > 3e5:  # quicker solves are mostly start-up
            self._pace = (time.monotonic() - began) / self.duration(len(levels))
        return self.last

    def size(self, levels: int) -> Size:
        """The size of the model on so many levels."""
        return size_of(levels, self.problem.m, Rules.of(self.problem))

    def duration(self, levels: int) -> float:
        """The expected seconds for a solve on so many levels."""
        return 1e-6 * work(self.size(levels))

    def obstacle(self, levels: int) -> str:
        """Why a solve on so many levels cannot be afforded."""
        return "time limit" if self.fits(levels) else "size limit"

    def affordable(self, least: int, most: int, seconds: float) -> int:
        """The most levels, from `least` to `most`, that fit the limits, `seconds` and the time left."""
        seconds = min(seconds, 0.7 * seconds_left() / self._pace)
        while least < most:
            middle = (least + most + 1) // 2
            within = self.fits(middle) and self.duration(middle) <= seconds
            least, most = (middle, most) if within else (least, middle - 1)
        return least

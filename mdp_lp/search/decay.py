"""Levels for decaying memories: an estimate that is refined until it settles, and a lower bound beside it.

A step's decay is usually smaller than the spacing of levels, so rounding one way is useless. A pair is split
between its two neighbouring levels instead. That keeps its mean fidelity and adds a variance, which is the error;
each round puts new levels where the occupancy meets the most of it.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from mdp_lp.api.policy import Policy
from mdp_lp.arrays import Floats, sum_by
from mdp_lp.core.chain import Chain
from mdp_lp.core.improvement import NoRoute
from mdp_lp.errors import CheckFailed, NoPolicyFound, NoSolution, OutOfTime
from mdp_lp.link.model import Mdp
from mdp_lp.link.states import NO_PAIR
from mdp_lp.link.transitions import couple_outcomes
from mdp_lp.lp.conflicts import BudgetConflict
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.distillation import age
from mdp_lp.physics.ladder import doubling
from mdp_lp.physics.levels import Levels, exact_levels
from mdp_lp.problem.effort import SEARCH_SECONDS, Effort
from mdp_lp.problem.problem import Problem
from mdp_lp.search.bounds import relaxed
from mdp_lp.search.refinement import Fits, Found, Rounds, outputs_made, stop_reason
from mdp_lp.watch import prefixed, seconds_left, watched

_SHARE = 0.5
"""Of the time allowed, this much goes to refining; the rest is for the lower bound and the simulation."""
_FEWEST_TO_SETTLE = 24


def estimate(problem: Problem, effort: Effort, fits: Fits) -> Found:
    """Refine until the estimate moves by less than ten times `rel_gap`, or a limit is reached."""
    search = _Search(Rounds(problem, fits))
    levels = Levels.of(problem, [0.25, max(2 * problem.f0 - problem.ft, 0.5), *doubling(problem)], "split")
    search.rounds.size(len(levels)).require(effort)
    _require_attainable(problem, fits, 0.5)
    try:
        with watched(_SHARE * (SEARCH_SECONDS if effort.time_limit is None else seconds_left())):
            stopped = search.run(levels, 10 * effort.rel_gap)
    except (OutOfTime, CheckFailed) as error:
        if search.optimum is None:
            raise
        stopped = stop_reason(error)
    except NoRoute:
        raise _undeliverable(problem, fits) from None
    if search.conflict is not None and stopped.endswith("limit"):
        raise NoPolicyFound(
            f"No policy was found that meets {search.conflict.statement} before the {stopped}; finer levels may give "
            f"one, so raise that limit. The tightest value known to be possible is about {search.conflict.tightest}."
        )
    if search.conflict is not None:
        raise NoSolution(
            f"No policy meets {search.conflict.statement}, by the estimate for decaying memories. The tightest value "
            f"that can be met is about {search.conflict.tightest}."
        )
    assert search.optimum is not None
    with prefixed("lower bound"):
        floor = _lower_bound(problem, search.optimum.mdp.levels, fits)
    change = 0.0 if stopped == "no rounding left" else _change(search.history)
    return Found(search.optimum.mdp, "estimate", search.optimum, floor, stopped, change)


@dataclass
class _Search:
    rounds: Rounds
    optimum: Optimum | None = None
    conflict: BudgetConflict | None = None
    history: list[tuple[int, float]] = field(default_factory=list)
    """(levels, the estimate); or, while a budget cannot be met, (levels, its tightest value)."""

    def run(self, levels: Levels, tolerance: float) -> str:
        """Returns why it stopped."""
        while True:
            with prefixed(f"{len(levels)} levels" + (f", estimate {self.optimum.time:.6g}" if self.optimum else "")):
                self.optimum, conflict = self.rounds.solve_nearest(levels)
            if (conflict is None) != (self.conflict is None):
                self.history.clear()
            self.conflict = conflict
            self.history.append((len(levels), conflict.attainable if conflict else self.optimum.time))
            wanted, change = _most_blurred(self.optimum), _change(self.history)
            settled = change is not None and abs(change) < tolerance and len(levels) >= _FEWEST_TO_SETTLE
            if settled or not len(wanted):
                return "settled" if len(wanted) else "no rounding left"
            count = self.rounds.affordable(len(levels), len(levels) + min(1 + len(levels) // 6, len(wanted)), math.inf)
            if count == len(levels):
                return self.rounds.obstacle(count + 1)
            levels = Levels.of(self.rounds.problem, [*levels.fidelities, *wanted[: count - len(levels)]], "split")


def _change(history: list[tuple[int, float]]) -> float | None:
    """The last estimate's largest relative move since there were two thirds as many levels."""
    count, time = history[-1]
    since = max((index for index, (levels, _) in enumerate(history) if levels <= count * 2 / 3), default=0)
    return max(((time - earlier) / (time or 1) for _, earlier in history[since:-1]), key=abs, default=None)


def _most_blurred(optimum: Optimum) -> Floats:
    """One new level for each interval in which pairs are split, those first that remove the most variance."""
    mdp, taken = optimum.mdp, optimum.occupancy > 0
    problem, levels = mdp.problem, mdp.levels
    idle = mdp.states.pairs[optimum.policy._actions.idle[taken]]
    aged = age(problem, levels.array[idle], optimum.policy._chain.table.quantities["elapsed"][taken, None])
    made, made_flow = outputs_made(optimum)
    fidelity, which = np.unique(np.append(made, aged[idle != NO_PAIR]), return_inverse=True)
    flow = sum_by(
        which, np.append(made_flow, np.broadcast_to(optimum.occupancy[taken, None], idle.shape)[idle != NO_PAIR])
    )

    below, above = levels.bracket(fidelity)
    gains, points = [], []
    for level in np.unique(above[above != below]).tolist():
        inside = (above == level) & (above != below)
        low, high, values = levels.array[below[inside][0]], levels.array[level], fidelity[inside, None]
        # A whole number of steps below a level keeps the ageing between the two exact, once the spacing is one step.
        steps = math.log((high - 0.25) / ((low + high) / 2 - 0.25)) * (problem.coherence_time or 0) / problem.t_gen
        # In a wide interval, a level one step below the last would only move the blur along by one step.
        exact = values.ravel() if steps < 2 else np.intersect1d(values, made)
        options = np.append(age(problem, high, round(steps) * problem.t_gen), exact)
        options = options[(options > low + 1e-10) & (options < high - 1e-10)]
        if len(options):
            saved = flow[inside] @ np.where(
                values < options, (values - low) * (high - options), (high - values) * (options - low)
            )
            gains.append(saved.max())
            points.append(options[saved.argmax()])
    return np.array(points)[np.argsort(gains)[::-1]]


def _lower_bound(problem: Problem, levels: Levels, fits: Fits) -> float:
    """The better of two bounds: the same levels rounded up, and perfect memories."""
    floor, perfect = 0.0, relaxed(problem).without("coherence_time")
    exact = exact_levels(perfect, len(levels))
    with contextlib.suppress(OutOfTime, CheckFailed):
        if exact is not None:
            floor = Rounds(perfect, fits).solve(exact).time
        try:
            floor = max(floor, Rounds(relaxed(problem), fits).solve(replace(levels, rounding="up")).time)
        except NoRoute:
            raise _undeliverable(problem, fits) from None
    return floor


def _require_attainable(problem: Problem, fits: Fits, seconds: float) -> None:
    """Raise `NoSolution` if the luckiest run cannot deliver, even with every fidelity rounded up on a fine grid.

    The ceiling in physics/ceiling.py lets no pair wait for its partner; this one counts every step.
    """
    lucky = replace(problem.without(*problem.budgets), p=1.0)
    count = Rounds(lucky, fits).affordable(2, 400, seconds)
    lowest = max(problem.f0 - (problem.ft - problem.f0) / 2, 0.25)
    grid = np.linspace(lowest, problem.ft, count - 1)[:-1]
    mdp = Mdp.of(lucky, Levels.of(lucky, grid, "up"))
    actions, table = mdp.listed
    taken = Chain(table).visited[table.owner]
    if not table.deliver[taken].any():
        success, output = couple_outcomes(lucky, mdp.levels, actions[taken])
        best = max(problem.f0, float(np.max(output, where=success > 0, initial=0.0)))
        raise NoSolution(
            f"The target {problem.ft:.10g} is unreachable: pairs decay while they wait, and the best fidelity that "
            f"this hardware allows with m={problem.m} is at most {best:.6f}. Lower the target, or raise `m`."
        )


def _undeliverable(problem: Problem, fits: Fits) -> NoPolicyFound:
    """The error for levels on which nothing delivers, unless a closer look proves the target unreachable."""
    _require_attainable(problem, fits, 10.0)
    return NoPolicyFound(
        "No policy was found, though the target is not proven unreachable: it lies at the edge of what these "
        "memories allow. Lower it a little, or raise `m`."
    )


def raw_cutoff(policy: Policy) -> tuple[float, float, float | None]:
    """For a raw pair that waits alone: the lowest level at which it is kept, its age there, and the next level down.

    The last is None if only the fully mixed level lies below, so that the levels do not resolve a cut-off.
    """
    problem = policy.problem
    falling = [level for level in reversed(policy.levels) if level <= problem.f0]
    kept, dropped = next(
        (above, level)
        for above, level in itertools.pairwise(falling)
        if level == falling[-1] or any(action.drop for _, action in policy.choices([level]))
    )
    stored_for = (problem.coherence_time or 0) * math.log((problem.f0 - 0.25) / (kept - 0.25))
    return kept, stored_for, None if dropped == falling[-1] else dropped
